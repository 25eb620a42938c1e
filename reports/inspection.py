"""A closer look at a program: the ranges of its numbers, and single rows."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..formulations.program import Program
from ..solvers.export.names import entry_names
from ..solvers.formulation import ProgramSolution
from ..support import InputError, listing
from .text import Facts, Table, number, plain

_WIDEST_RANGE = 1e9
_EXTREMES = (1e-9, 1e9)


def ranges(program: Program) -> dict[str, tuple[float, float]]:
    """The least and greatest size of the numbers that are neither 0 nor infinite."""
    parts = {
        "matrix": program.matrix().data,
        "objective": program.costs(),
        "right-hand side": np.append(*program.row_bounds()),
        "bounds": np.append(*program.column_bounds()),
    }
    sizes = {name: np.abs(values[(values != 0) & np.isfinite(values)]) for name, values in parts.items()}
    return {name: (float(size.min()), float(size.max())) for name, size in sizes.items() if len(size)}


def scaling_warnings(program: Program) -> list[str]:
    return [
        f"badly scaled: the {name} has numbers from {low:.1g} to {high:.1g}, so solvers may stall or lose precision"
        for name, (low, high) in ranges(program).items()
        if high / low > _WIDEST_RANGE or low < _EXTREMES[0] or high > _EXTREMES[1]
    ]


def ranges_table(program: Program) -> Table:
    return Table(
        ("numbers in the", "from", "to"),
        [(name, f"{low:.3g}", f"{high:.3g}") for name, (low, high) in ranges(program).items()],
    )


def rows_data(program: Program, patterns: Sequence[str], solved: ProgramSolution | None) -> list[dict[str, Any]]:
    """The rows whose name, or whose block's name, matches a pattern. A * stands for anything."""
    if not patterns:
        return []
    names, blocks = entry_names(program.constraints.values()), list(program.constraints.values())
    owner, chosen = np.repeat(np.arange(len(blocks)), [block.size for block in blocks]), set[int]()
    for pattern in patterns:
        matches = re.compile(".*".join(map(re.escape, pattern.replace(" ", "").split("*")))).fullmatch
        found = [row for row, name in enumerate(names) if matches(name) or matches(blocks[owner[row]].name)]
        if not found:
            raise InputError(
                f"no row matches {pattern!r}; names look like {listing([names[b.start] for b in blocks if b.size])}"
            )
        chosen.update(found)
    columns, matrix, figures = entry_names(program.variables.values()), program.matrix(), {}
    if solved is not None and solved.objective is not None:
        figures = {"slack": solved.row_slacks()} | ({} if program.kind == "MILP" else {"dual": solved.row_duals()})
    rows = []
    for row in sorted(chosen):
        block, entries = blocks[owner[row]], slice(matrix.indptr[row], matrix.indptr[row + 1])
        terms = {
            columns[column]: value
            for column, value in zip(matrix.indices[entries], matrix.data[entries].tolist(), strict=True)
            if value
        }
        relation = {"terms": terms, "sense": block.sense, "bound": float(block.bound[row - block.start])}
        labels = {axis.name: label for axis, label in zip(block.axes, block.label(row - block.start), strict=True)}
        rows.append(
            {
                "name": names[row],
                "labels": labels,
                **relation,
                **{key: float(values[row]) for key, values in figures.items()},
            }
        )
    return rows


def rows_text(rows: list[dict[str, Any]]) -> Any:
    lines = []
    for row in rows:
        body = " ".join(f"{value:+.10g} {name}" for name, value in row["terms"].items()) or "0"
        figures = ", ".join(f"{key} {number(row[key])}" for key in ("slack", "dual") if key in row)
        relation = f"{body} {row['sense'].replace('==', '=')} {number(row['bound'])}"
        lines.append(f"{row['name']}: {relation}" + (f"   [{figures}]" if figures else ""))
    return plain("\n".join(lines))


def solution_data(solved: ProgramSolution) -> dict[str, Any]:
    return {name: getattr(solved, name) for name in ("status", "solver", "objective", "residual")}


def solution_facts(solved: ProgramSolution) -> Facts:
    return Facts((name, number(fact)) for name, fact in solution_data(solved).items())
