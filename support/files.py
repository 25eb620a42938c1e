"""Reading and writing files, with errors that name them."""

import csv
import gzip
import io
import itertools
import lzma
import os
import re
import tarfile
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError, TooLargeError
from .limits import MAX_FILE_BYTES, OutOfTimeError, require_memory

PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_CHUNK = 1 << 24
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
_MOST_MEMBERS = 100
_WELL_KNOWN = frozenset(
    {".csv", ".tsv", ".json", ".toml", ".yaml", ".yml", ".xml", ".html", ".htm", ".md", ".tex", ".xlsx", ".xls", ".ods"}
    | {".parquet", ".pkl", ".npz", ".zip", ".bz2", ".png", ".svg", ".pdf"}
)


def read_bytes(path: PathLike) -> bytes:
    """The contents, unpacked if they are in gzip or xz, or the one file of a tar archive."""
    try:
        with Path(path).open("rb") as file:
            check_file_size(size := os.fstat(file.fileno()).st_size, path)
            opener = next(
                (decompress for magic, decompress in _OPENERS.items() if file.peek(6).startswith(magic)), None
            )
            source = opener(file) if opener else file
            chunks = []
            while chunk := source.read(max(size, _CHUNK)):
                chunks.append(chunk)
                check_file_size(sum(map(len, chunks)), path)
        data = b"".join(chunks)
        return _only_member(data, path) if data.startswith((b"ustar\0", b"ustar  \0"), 257) else data
    except (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def _only_member(data: bytes, path: PathLike) -> bytes:
    """The one file in a tar archive. Folders do not count, and nor do the ._ files that macOS adds."""
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        members = list(itertools.islice(archive, _MOST_MEMBERS))
        files = [member for member in members if member.isfile() and not Path(member.name).name.startswith("._")]
        if len(files) != 1 or len(members) == _MOST_MEMBERS:
            raise InputError(f"{path} is a tar archive that does not hold just one file; unpack it")
        check_file_size(files[0].size, path)  # a sparse member may be far larger than its archive
        return (archive.extractfile(files[0]) or io.BytesIO()).read()


def check_file_size(size: float, path: PathLike) -> None:
    if size > MAX_FILE_BYTES:
        raise TooLargeError(f"{path} holds more than the limit of {MAX_FILE_BYTES / 1e9:g} GB, once unpacked")
    require_memory(20 * size, f"reading {path}")


def format_suffix(path: PathLike) -> str:
    """The suffix in lower case, apart from any .gz."""
    return Path(Path(path).name.lower().removesuffix(".gz")).suffix


def unpacked_name(path: PathLike) -> str:
    """The file's name without any .gz or .xz."""
    return re.sub(r"(?i)\.[gx]z$", "", Path(path).name)


def model_suffix(path: PathLike) -> str:
    """The suffix of the file's name without any .gz or .xz, in lower case."""
    return Path(unpacked_name(path)).suffix.lower()


def write_text(path: Path, text: str, member: str | None = None) -> None:
    """Write UTF-8, compressed if the name ends in .gz or .xz; and then as this `member` of a tar archive, if given."""
    data = text.encode("utf-8", "backslashreplace")
    if member is not None and path.suffix in (".gz", ".xz"):
        entry, packed = tarfile.TarInfo(member), io.BytesIO()
        entry.size = len(data)
        with tarfile.open(fileobj=packed, mode="w") as archive:
            archive.addfile(entry, io.BytesIO(data))
        data = packed.getvalue()
    data = lzma.compress(data, preset=3) if path.suffix == ".xz" else data
    path.write_bytes(gzip.compress(data, 6, mtime=0) if path.suffix == ".gz" else data)


def numbered(path: Path, number: int) -> Path:
    """NAME-1.lp.gz for NAME.lp.gz, and so on."""
    stem = Path(unpacked_name(path)).stem
    return path.with_name(f"{stem}-{number}{path.name[len(stem) :]}")


def check_distinct(*paths: PathLike | None) -> None:
    """Refuse to write two outputs to one file."""
    places = [os.path.realpath(path) for path in paths if path is not None]
    if repeated := [place for place in places if places.count(place) > 1]:
        raise InputError(f"cannot write two things to {repeated[0]}")


def check_format_name(path: PathLike, *suffixes: str) -> None:
    """Refuse a name that promises a well-known format other than those that can be written."""
    if (suffix := model_suffix(path)) in _WELL_KNOWN and suffix not in suffixes:
        raise InputError(f"cannot write {path} in the format {suffix}; end its name in {' or '.join(suffixes)}")


def check_writable(path: PathLike, spare: PathLike | None = None) -> None:
    """Refuse early a path that a result could not be written to, or that is the input file `spare`."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file to write, not {type(path).__name__}")
    target = Path(path)
    if spare is not None and os.path.realpath(path) == os.path.realpath(spare):
        raise InputError(f"cannot write {path}: it is the input")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not target.resolve().parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path with the same suffix, and move it over `path` once the block has succeeded."""
    check_writable(path)
    target = Path(path).resolve()
    try:
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=".fractile-") as folder:
            scratch = Path(folder, "part" + Path(path).suffix.lower())
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
    except OSError as error:
        if isinstance(error, OutOfTimeError):
            raise
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def csv_text(headers: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(_as_text, row) for row in (headers, *rows)])
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from reading text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unguarded(cell: str) -> str:
    """A cell without the apostrophe that keeps a spreadsheet from reading it as a formula."""
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell
