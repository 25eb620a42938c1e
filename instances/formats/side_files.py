"""A .tra file and those beside it: which they are, and their lines."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...support import InputError, PathLike
from ...support.files import unpacked_name
from ..text import read_lines
from .explicit import Cursor, index

COMPANIONS = (".sta", ".lab", ".srew", ".trew", ".rews", ".rewt", ".rew")

_PRISM = r"(\d{0,4})(?i:(\.sta|\.lab|\.srew|\.trew|\.rews|\.rewt))"
_STORM = r"(?:\.([\w-]+?))??(?i:((?:\.state|\.trans|\.tra)?\.rew))"


class Companion(NamedTuple):
    """A file beside a .tra file. `structure` is the number or name that its name gives to its rewards, if any."""

    path: Path
    structure: str
    suffix: str


class ExplicitFile(Cursor):
    """A model checker's file, as its first line and its `body`, without the comments."""

    def __init__(self, path: PathLike, encoding: str | None) -> None:
        super().__init__(path)
        lines = [(number, line.strip()) for number, line in enumerate(read_lines(path, encoding), 1) if line.strip()]
        self.comments = {number: line for number, line in lines if line.startswith("#")}
        self._lines = [(number, line) for number, line in lines if not line.startswith("#")]
        if not lines:
            raise InputError(f"{path} is empty")
        self.line, self.first = (self._lines or [(1, "")])[0]

    def stated(self, pattern: str) -> str | None:
        """What the first comment that has this pattern holds in its group."""
        return next((found[1] for line in self.comments.values() if (found := re.search(pattern, line))), None)

    def body(self, count: str | None = None, skip: int = 1) -> Iterator[str]:
        """The lines after the first `skip`. `count` is how many the first line promises."""
        if count is not None and index(count, np.inf, "line") != len(self._lines) - 1:
            raise InputError(f"it promises {count} more lines, and there are {len(self._lines) - 1}")
        for self.line, line in self._lines[skip:]:  # noqa: B020
            yield line


def companions(path: Path, storm: bool) -> list[Companion]:
    """The files that belong to a .tra file.

    NAME2.srew does not belong to NAME.tra if there is a NAME2.tra, nor NAME.big.state.rew if there is a NAME.big.tra.
    """
    stem, others = Path(unpacked_name(path)).stem, sorted(path.parent.iterdir(), reverse=True)
    taken, kept = {unpacked_name(other).lower() for other in others}, {}
    namings = [(_PRISM, ""), (_STORM, ".")] if storm else [(_PRISM, "")]
    for other in others:
        for pattern, joint in namings:
            if match := re.fullmatch(re.escape(stem) + pattern, unpacked_name(other)):
                structure, suffix = match[1] or "", match[2].lower()
                if not structure or ("rew" in suffix and f"{stem}{joint}{structure}.tra".lower() not in taken):
                    kept[structure.zfill(4), suffix] = Companion(other, structure, suffix)
    return [kept[key] for key in sorted(kept)]
