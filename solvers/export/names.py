"""Names for LP and MPS files: readable, legal in both, and never the same for two things."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...formulations.program import Block

_LONGEST_LABEL = 48
_LONGEST_NAME = 100  # if one name in an .lp file is longer, CBC renames all the columns or rows


def entry_names(blocks: Iterable[Block]) -> list[str]:
    """The name in a file of every entry of the blocks. One that is too long has `~position~` in place of its middle."""
    return [
        _shortened(name, position) for block in blocks for position, name in enumerate(full_names([block]), block.start)
    ]


def _shortened(name: str, position: int) -> str:
    if len(name) <= _LONGEST_NAME:
        return name
    mark = f"~{position}~"  # no label has a tilde, so no other name is the same
    kept = (_LONGEST_NAME - len(mark)) // 2
    return name[:kept] + mark + name[-kept:]


def full_names(blocks: Iterable[Block]) -> list[str]:
    """`block(label,label,…)` for every entry of the blocks."""
    names: list[str] = []
    for block in blocks:
        subscripts = [np.array(legal_labels(axis.labels), object)[axis.codes].tolist() for axis in block.axes]
        names += [f"{block.name}({','.join(entry)})" for entry in zip(*subscripts, strict=True)]
        names += [] if block.axes else [block.name]
    return names


def legal_labels(labels: Sequence[Hashable]) -> list[str]:
    """Labels in letters, digits, `_` and `.`. Where two would be the same, the later ones end in #2, #3, …."""
    seen: dict[str, int] = {}
    legal = []
    for label in labels:
        plain = _plain(label)
        seen[plain] = seen.get(plain, 0) + 1
        legal.append(plain if seen[plain] == 1 else f"{plain}#{seen[plain]}")
    return legal


def _plain(label: Hashable) -> str:
    if isinstance(label, tuple):
        return "_".join(_plain(part) for part in label)[:_LONGEST_LABEL]
    text = f"{label:.15g}".replace("+", "") if isinstance(label, float) else str(label)
    if re.fullmatch(r"-?[\d.]+(e-?\d+)?", text):
        text = text.replace("-", "m")
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_.]", "_", letters)[:_LONGEST_LABEL] or "_"
