"""The results of a sweep as a table."""

from collections.abc import Iterable, Sequence

from ..solvers.result import Result
from ..solvers.sweep import Sweep
from .outcome import result_row
from .text import Table


def sweep_table(sweep: Sweep) -> Table:
    """One row per value. A cell is None where a result lacks that figure."""
    rows = [{sweep.parameter: value} | result_row(result) for value, result in zip(sweep.values, sweep, strict=True)]
    headers = list(dict.fromkeys(name for row in rows for name in row))
    body = [[*map(row.get, headers), round(result.seconds, 4)] for row, result in zip(rows, sweep, strict=True)]
    return Table([*headers, "seconds"], body)


def sweep_notes(sweep: Sweep) -> list[str]:
    """Each note once, with the values at which it holds unless that is all of them."""
    return notes_by_place(f"{sweep.parameter} =", sweep.values, sweep)


def notes_by_place(name: str, values: Iterable[float], results: Sequence[Result]) -> list[str]:
    places: dict[str, list[str]] = {}
    for value, result in zip(values, results, strict=True):
        for note in dict.fromkeys(result.notes):
            places.setdefault(note, []).append(f"{value:.12g}")
    return [
        note if len(settings) == len(results) else f"at {name} {', '.join(settings)}: {note}"
        for note, settings in places.items()
    ]
