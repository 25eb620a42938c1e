"""A transition table with a column for each next state, turned into one with a row for each outcome."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.process import SUM_TOLERANCE
from ...support import Floats, InputError, listing, together
from .columns import Column, NumberColumn
from .numerals import is_number
from .sheet import Sheet, column_name, is_reserved
from .totals import says_total


def by_outcome(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """The table with the columns `next_state` and `probability`, and the columns that became next states for that."""
    if "next_state" in sheet.columns:
        return sheet, []
    states = set(sheet.columns["state"].texts)
    sheet = _in_the_case_of(states, sheet)
    others = [name for name in sheet.columns if not is_reserved(name) and name not in sheet.figures]
    candidates = [name for name in others if name in states or _holds_numbers(sheet.columns[name])]
    lacking = InputError(
        f"{sheet.path}: the header lacks 'next_state', or else a column for each next state; "
        f"it has {listing([name[:40] for name in sheet.columns])}"
    )
    if not candidates or "probability" in sheet.columns or "count" in sheet.columns:
        raise lacking
    if clash := sorted(
        state for state in states if is_reserved(heading := column_name(state)) and heading in sheet.columns
    ):
        raise InputError(
            f"{sheet.path}: {clash[0]!r} is a state, and as a column it has a meaning of its own; rename the state"
        )
    figures = sheet.figures
    sheet = replace(sheet, figures=(*figures, *candidates))
    numbers = together(*(partial(sheet.numbers, name, np.nan) for name in candidates))
    shares = dict(zip(candidates, numbers, strict=True))
    if not (targets := _next_states(shares, states)):
        raise lacking
    spread = _spread(sheet, targets, np.column_stack([shares[name] for name in targets]))
    return replace(spread, figures=figures), targets


def _in_the_case_of(states: set[str], sheet: Sheet) -> Sheet:
    """A header may be in any letter case, where that leaves no doubt about its state."""
    unmatched, unclaimed = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for state in states - set(sheet.columns):
        unmatched[state.casefold()].append(state)
    for name in sheet.columns:
        if name not in states and not is_reserved(name):
            unclaimed[name.casefold()].append(name)
    renamed = {
        names[0]: unmatched[key][0] for key, names in unclaimed.items() if len(names) == len(unmatched[key]) == 1
    }
    return replace(sheet, columns={renamed.get(name, name): column for name, column in sheet.columns.items()})


def _holds_numbers(column: Column) -> bool:
    """Whether most of its texts are numbers, so that the rest are slips."""
    texts = [text for text in column.texts[:100] if text]
    return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)


def _next_states(shares: dict[str, Floats], states: set[str]) -> list[str]:
    """A column that names no state with rows is a terminal state.

    It is left out if it holds totals or numbers above 1, and the rows sum to 1 only without it.
    """
    likely = [
        name for name, column in shares.items() if name in states or not (np.abs(column) > 1 + SUM_TOLERANCE).any()
    ]
    parts = [name for name in shares if name in states or not says_total(name)]
    empty = ~np.nan_to_num(list(shares.values())).any(axis=0)
    for names in (list(shares), likely, [name for name in likely if name in parts]):
        sums = np.nansum([shares[name] for name in names], axis=0)
        if np.any(sums) and np.all((np.abs(sums - 1) <= SUM_TOLERANCE) | empty):
            return names
    return parts if likely else []


def _spread(sheet: Sheet, targets: list[str], shares: Floats) -> Sheet:
    """Every row keeps an entry, and so does every column, even if all of its own are 0 or empty."""
    moving = ~sheet.columns["action"].blank() | ~np.isnan(shares).all(axis=1)  # the rest give a terminal reward
    shares = np.where(np.isnan(shares) & moving[:, None], 0.0, shares)
    kept = (shares != 0) & moving[:, None]
    kept[moving.argmax()] = moving.any()
    kept[~kept.any(axis=1), 0] = True
    row, column = np.nonzero(kept)
    rest = {name: cells for name, cells in sheet.columns.items() if name not in targets}
    spread = replace(sheet, columns=rest).select(row)
    added = {
        "next_state": Column([*targets, ""], np.where(moving[row], column, len(targets))).take(np.arange(len(row))),
        "probability": NumberColumn(shares[row, column]),
    }
    return replace(spread, columns={**spread.columns, **added}, whole=sheet)
