"""Delimited text as a `Sheet`. Arrow reads a large, regular table; the csv module reads the rest, and finds faults."""

import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from ...support import InputError, PathLike, listing, refuse_each
from ..text import TITLE_LINES, read_utf8
from .columns import ArrowColumn, Column, tidy_cell
from .sheet import NUMERIC, Sheet, column_name
from .totals import is_total_row, note_total

_DELIMITERS = ",;\t|"
_LARGE_HEADER = 1_000_000
_LAST_LINES = 100_000  # bytes, in which the last row is looked for
_LARGE = 300_000  # bytes, below which importing Arrow takes longer than it saves


class _Header(NamedTuple):
    cells: list[str]
    delimiter: str
    line: int
    end: int

    @property
    def names(self) -> list[str]:
        return [column_name(cell) for cell in self.cells]


def read_sheet(path: PathLike, required: Collection[str], encoding: str | None = None) -> Sheet:
    return parse_sheet(read_utf8(path, encoding), path, required)


def parse_sheet(data: bytes, path: PathLike, required: Collection[str]) -> Sheet:
    """The table in this UTF-8. Its header must name the required columns, in any order and letter case."""
    header = _header(data[:_LARGE_HEADER].decode(errors="ignore"), path, required)
    data = _without_total(data, header, path)
    sheet = _with_arrow(data, header, path) if len(data) > _LARGE else None
    sheet = sheet or _with_csv(data, header, path)
    sheet.note_doubtful_point(header.delimiter == ";")
    return sheet


def _header(text: str, path: PathLike, required: Collection[str]) -> _Header:
    """Find the header: the first line that names the most required columns, under any of the delimiters."""
    candidates = []
    for line in itertools.islice(re.finditer(r"[^\s,;][^\r\n]*", text), TITLE_LINES + 1):
        start = max(text.rfind(end, 0, line.start()) for end in "\r\n") + 1
        number = _line_after(text[:start].encode())
        header_line = text[start : line.end()][:100_000]
        for delimiter in sorted(_DELIMITERS, key=header_line.count, reverse=True):
            (cells,) = csv.reader([header_line], delimiter=delimiter, skipinitialspace=True)
            candidates.append(_Header(cells, delimiter, number, len(text[: line.end()].encode())))
    if not candidates:
        raise InputError(f"{path} is empty")
    header = max(
        candidates, key=lambda candidate: (len({*candidate.names} & {*required}), "next_state" in candidate.names)
    )
    place, names = f"{path}, line {header.line}: ", header.names
    if missing := [name for name in required if name not in names]:
        raise InputError(
            f"{place}the header lacks {listing(missing)}; it has {listing([c[:40] for c in header.cells])}"
        )
    if repeated := [name for name, same in itertools.pairwise(sorted(names)) if name and name == same]:
        raise InputError(f"{place}the column {repeated[0]!r} appears twice")
    return header


def _line_after(data: bytes) -> int:
    return 1 + data.count(b"\n") + data.count(b"\r") - data.count(b"\r\n")


def _without_total(data: bytes, header: _Header, path: PathLike) -> bytes:
    """The table without a last row of totals, which neither engine then meets."""
    offset = max(header.end, len(data) - _LAST_LINES)
    tail = data[offset:].rstrip(b' \t\r\n"' + header.delimiter.encode())
    if not (start := max(tail.rfind(b"\n"), tail.rfind(b"\r")) + 1):
        return data
    line = data[offset + start :].splitlines()[0].decode()
    (cells,) = csv.reader([line], delimiter=header.delimiter, skipinitialspace=True)
    if not is_total_row(header.names, cells):
        return data
    note_total(f"{path}, line {_line_after(data[: offset + start])}: ")
    return data[: offset + start]


def _rows(data: bytes, header: _Header, path: PathLike) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with its line."""
    body = io.StringIO(data[header.end :].decode(), newline="")
    reader = csv.reader(body, delimiter=header.delimiter, skipinitialspace=True)
    try:
        yield from ((header.line + reader.line_num - 1, row) for row in reader if any(map(str.strip, row)))
    except csv.Error as error:
        raise InputError(f"{path}, line {header.line + reader.line_num - 1}: {error}") from error


def _with_csv(data: bytes, header: _Header, path: PathLike) -> Sheet:
    rows, names = list(_rows(data, header, path)), header.names
    if not rows:
        raise InputError(f"{path} has a header but no rows")

    def place(row: int) -> str:
        return f"{path}, line {rows[row][0]}: "

    def miscount(row: int) -> str:
        split = header.delimiter == "," and len(rows[row][1]) > width
        hint = "; one of its commas may be part of a number or a label" if split else ""
        if all(len(cells) == width + 1 for _, cells in rows[:100]):
            hint += "; if the first cell names the row, begin the header with an empty cell"
        return f"{place(row)}there are {len(rows[row][1])} cells, but the header has {width}{hint}"

    width = max(column for column, cell in enumerate(header.cells) if cell.strip()) + 1
    refuse_each(
        [n for n, (_, row) in enumerate(rows) if len(row) < width or any(map(str.strip, row[width:]))], miscount
    )
    columns = {name: Column([tidy_cell(row[n]) for _, row in rows]) for n, name in enumerate(names) if name}
    return Sheet(path, columns, len(rows), place)


def _with_arrow(data: bytes, header: _Header, path: PathLike) -> Sheet | None:
    """The table as Arrow reads it; or None if it has anything that the csv module might read differently."""
    import pyarrow
    from pyarrow import csv as engine

    names, quoted = header.names, b'"' in data
    if quoted and b' "' in data:
        return None
    keys, coded = (
        [str(position) for position in range(len(names))],
        pyarrow.dictionary(pyarrow.int32(), pyarrow.string()),
    )

    def read(numeric: Any) -> list[Any]:
        """The columns, with this type for the numeric ones; or none, if Arrow refuses the table."""
        types = {key: numeric if NUMERIC.fullmatch(name) else coded for key, name in zip(keys, names, strict=True)}
        try:
            return engine.read_csv(
                pyarrow.BufferReader(pyarrow.py_buffer(data)[header.end :]),
                engine.ReadOptions(column_names=keys, block_size=max(len(data) // 4, 1 << 20)),
                engine.ParseOptions(delimiter=header.delimiter, newlines_in_values=quoted),
                engine.ConvertOptions(column_types=types, null_values=[], check_utf8=False),
            ).columns
        except pyarrow.ArrowInvalid:
            return []

    as_text = cache(lambda: read(coded))
    if not (arrays := read(pyarrow.float64()) or as_text()):
        return None
    columns = [ArrowColumn(array, partial(lambda n: as_text()[n], n)) for n, array in enumerate(arrays)]
    named = {name: column for name, column in zip(names, columns, strict=True) if name}
    if not len(arrays[0]) or "" in named["state"].texts or (not names[-1] and columns[-1].texts != [""]):
        return None
    lines = cache(lambda: [line for line, _ in _rows(data, header, path)])
    return Sheet(path, named, len(arrays[0]), lambda row: f"{path}, line {lines()[row]}: ")
