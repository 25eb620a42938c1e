"""A pandas DataFrame as a transition table."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.process import MDP, Labels
from ...support import InputError, as_typed, listing, number_as_typed
from ..tables.columns import Column, NumberColumn
from ..tables.sheet import NUMERIC, Sheet, column_name, is_reserved
from ..tables.table import REQUIRED, table_model
from ..tables.totals import is_total_row, note_total


def frame_model(frame: Any) -> MDP:
    if hasattr(frame, "columns") and hasattr(frame, "index"):
        levels = [level for level in frame.index.names if column_name(str(level)) in {*REQUIRED} - {*_names(frame)}]
        frame = frame.reset_index(levels) if levels else frame
    names = _names(frame)
    if "state" not in names or "action" not in names or len(set(names)) < len(names):
        raise InputError(f"expected a DataFrame with the distinct columns {listing(REQUIRED)}; it has {listing(names)}")
    frame = _without_total(frame, names)
    columns: dict[str, Column] = {}
    originals: dict[str, dict[str, Hashable]] = {"state": {}, "action": {}}
    for position, name in enumerate(names):
        series = frame.iloc[:, position]
        if (NUMERIC.fullmatch(name) or (name and not is_reserved(name))) and np.asarray(series).dtype.kind in "fiu":
            columns[name] = NumberColumn(as_typed(series))
        elif name:
            codes, uniques = series.factorize()
            labels = list(map(_label, uniques.tolist()))
            blank = [""] if (codes < 0).any() else []
            columns[name] = Column([*map(str, labels), *blank], codes)
            known = originals.get(name.removeprefix("next_"), {})
            if mixed := [label for label in labels if known.setdefault(str(label), label) != label]:
                raise InputError(f"the DataFrame has both {mixed[0]!r} and {known[str(mixed[0])]!r} as labels")
    sheet = Sheet("the DataFrame", columns, len(frame), lambda row: _place(frame, row))
    sheet.note_doubtful_point()
    mdp = table_model(sheet)
    known = dict(zip(names, map(_label, frame.columns.tolist()), strict=True)) | originals["state"]
    states = Labels(known[str(state)] for state in mdp.states)
    actions = Labels(originals["action"][str(action)] for action in mdp.actions)
    return replace(mdp, states=states, actions=actions)


def _label(cell: Any) -> Any:
    """A cell as a label. A whole number becomes an int, since pandas makes it a float beside an empty cell."""
    cell = number_as_typed(cell)
    return int(cell) if isinstance(cell, float) and cell.is_integer() else cell


def _names(frame: Any) -> list[str]:
    return [column_name(str(_label(name))) for name in getattr(frame, "columns", ())]


def _place(frame: Any, row: int) -> str:
    return f"the DataFrame, row {frame.index[row]}: "


def _without_total(frame: Any, names: list[str]) -> Any:
    if len(frame) < 2:
        return frame
    cells = ["" if empty else str(cell) for cell, empty in zip(frame.iloc[-1], frame.iloc[-1].isna(), strict=True)]
    if not is_total_row(["", *names], [str(frame.index[-1]), *cells]):
        return frame
    note_total(_place(frame, -1))
    return frame.iloc[:-1]
