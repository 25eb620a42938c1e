"""The text in a file, whatever its encoding, and even if it is a workbook."""

import csv
import io
import re
import zipfile
from typing import Any

from ..support import InputError, PathLike, listing
from ..support.files import check_file_size, read_bytes
from ..support.muting import muted
from .encodings import decode

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LAST_ROW = 1_048_576
TITLE_LINES = 20
"""A header may stand below this many lines of other text."""


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """The text in a file. `encoding` is used if the file does not show itself to be Unicode."""
    return _text(read_bytes(path), path, encoding)


def read_utf8(path: PathLike, encoding: str | None = None) -> bytes:
    """The text in a file, encoded as UTF-8. Most large files need no copy for that."""
    data = read_bytes(path)
    plain = encoding is None and data.isascii() and b"\0" not in data and not data.endswith(b"\x1a")
    return data if plain else _text(data, path, encoding).encode()


def _text(data: bytes, path: PathLike, encoding: str | None) -> str:
    if data.startswith(_OLD_EXCEL):
        raise InputError(f"{path} is an .xls or an encrypted workbook; save it as .xlsx or CSV")
    return _workbook(data, path) if data.startswith(_ZIP) else decode(data, path, encoding)


def read_lines(path: PathLike, encoding: str | None = None) -> list[str]:
    return read_plain(path, encoding).split("\n")


def read_plain(path: PathLike, encoding: str | None = None) -> str:
    """The text in a file, with a newline wherever an editor ends a line, and the Unicode minus as a plain one."""
    return read_text(path, encoding).replace("−", "-").replace("\r\n", "\n").replace("\r", "\n")


def _workbook(data: bytes, path: PathLike) -> str:
    """The one sheet that has a column of states, as CSV with a line for each of its rows."""
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_file_size(sum(part.file_size for part in parts), path)
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{path} is a zip archive, but no .xlsx workbook; unpack it, or save it as CSV")
        with muted():  # they are about styles
            book, typed = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
                for computed in (True, False)
            )
            tables = [sheet for sheet in book.worksheets if _has_states(sheet)]
            if len(tables) != 1:
                which = (
                    f"the sheets {listing([sheet.title for sheet in tables])} each have" if tables else "no sheet has"
                )
                raise InputError(f"{path}: {which} a column 'state'; keep one table in a workbook")
            text = io.StringIO()
            (formulas := typed[tables[0].title]).reset_dimensions()
            for number, cells in enumerate(zip(tables[0].iter_rows(), formulas.iter_rows(), strict=True)):
                check_file_size(text.tell() if number < _LAST_ROW else float("inf"), path)
                csv.writer(text).writerow(_value(*both, path) for both in zip(*cells, strict=True))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, in the XML parser or in openpyxl
        raise InputError(f"{path} cannot be read as an .xlsx workbook: {error}") from error
    return text.getvalue()


def _value(saved: Any, typed: Any, path: PathLike) -> Any:
    if saved.data_type == "e":
        raise InputError(f"{path}, cell {typed.coordinate}: it holds the error {saved.value}")
    if typed.data_type == "f" and saved.value is None and saved.data_type == "n":
        raise InputError(
            f"{path}, cell {typed.coordinate}: its formula has no saved value; save it in a spreadsheet program"
        )
    return saved.value


def _has_states(sheet: Any) -> bool:
    sheet.reset_dimensions()  # the stated ones may be wrong
    cells = (cell for row in sheet.iter_rows(max_row=TITLE_LINES + 1, values_only=True) for cell in row)
    return any(re.fullmatch(r"\s*(id)?state(from)?\s*", str(cell), re.IGNORECASE) for cell in cells)
