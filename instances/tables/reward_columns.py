"""The columns of a transition table that pay: at a transition, for each unit of time, and at the end."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.process import MAIN_REWARD
from ...support import Floats, InputError, Ints, together
from .numerals import INFINITIES
from .sheet import Sheet

RATE = "rate"
_RUNNING, _TERMINAL = "running_", "terminal_"
_PREFIXED = re.compile(r"(running|terminal)[\s_-]+(.+)", re.IGNORECASE)


class Payment(NamedTuple):
    """The `reward` that a column adds to, with the `sign` −1 for a cost."""

    reward: str
    sign: float = 1.0


def has_rates(sheet: Sheet) -> bool:
    return RATE in sheet.figures


def with_reward_headings(sheet: Sheet) -> Sheet:
    """The table with `rate`, `running_NAME` and `terminal_NAME` so spelled, and as its `figures`.

    They mean something only beside certain other columns. Elsewhere such a heading may be a state's name, or a remark.
    """
    renamed = {}
    if "next_state" in sheet.columns and "probability" not in sheet.columns:
        renamed = {heading: RATE for heading in sheet.columns if heading.lower() == RATE}
    names = [payment.reward for payment in _at_transitions(sheet).values()]
    if renamed:
        running = _prefixed(sheet.columns, _RUNNING, names)
        renamed |= {heading: _RUNNING + name for heading, name in running.items()}
        names += running.values()
    states = () if "next_state" in sheet.columns else sheet.columns["state"].texts
    for heading, name in _prefixed(sheet.columns, _TERMINAL, names).items():
        is_known = name in names or name == MAIN_REWARD or (name == "cost" and MAIN_REWARD in names)
        if is_known and heading not in states:
            renamed[heading] = _TERMINAL + name
    columns = {}
    for heading, column in sheet.columns.items():
        if (name := renamed.get(heading, heading)) in columns:
            raise InputError(f"{sheet.path}: the header has {name!r} twice")
        columns[name] = column
    return replace(sheet, columns=columns, figures=tuple(renamed.values())) if renamed else sheet


def _prefixed(headings: Iterable[str], prefix: str, known: Collection[str]) -> dict[str, str]:
    """The NAME of each heading with the prefix. It may be in any letter case, where that leaves no doubt."""
    found = {}
    for heading in headings:
        match = _PREFIXED.fullmatch(heading)
        if match is None or f"{match[1].lower()}_" != prefix:
            continue
        name = match[2]
        alike = {other for other in known if other.casefold() == name.casefold()}
        if len(alike) == 1:
            name = alike.pop()
        elif name.lower() in (MAIN_REWARD, "cost") and name not in alike:
            name = name.lower()
        found[heading] = name
    return found


def _at_transitions(sheet: Sheet) -> dict[str, Payment]:
    main = {"reward": Payment(MAIN_REWARD), "cost": Payment(MAIN_REWARD, -1.0)}
    payments = {heading: payment for heading, payment in main.items() if heading in sheet.columns}
    for heading in sheet.columns:
        if heading.startswith("reward_") and heading != "reward_variance":
            payments[heading] = Payment(heading.removeprefix("reward_"))
    return payments


def _with_prefix(sheet: Sheet, prefix: str) -> dict[str, Payment]:
    """A cost is the main reward negated, unless a reward has the name cost."""
    payments = {}
    for heading in sheet.figures:
        if heading.startswith(prefix):
            name = heading.removeprefix(prefix)
            is_cost = name == "cost" and "reward_cost" not in sheet.columns
            payments[heading] = Payment(MAIN_REWARD, -1.0) if is_cost else Payment(name)
    return payments


def main_signs(sheet: Sheet) -> set[float]:
    """The signs of the columns that pay the main reward on the way."""
    payments = _at_transitions(sheet) | _with_prefix(sheet, _RUNNING)
    return {payment.sign for payment in payments.values() if payment.reward == MAIN_REWARD}


def running_columns(sheet: Sheet) -> list[str]:
    return list(_with_prefix(sheet, _RUNNING))


def terminal_columns(sheet: Sheet) -> list[str]:
    return list(_with_prefix(sheet, _TERMINAL))


def transition_rewards(sheet: Sheet) -> dict[str, Floats]:
    """By row. Most jumps pay nothing, so in a table of rates a cell may be empty."""
    if "reward" in sheet.columns and "cost" in sheet.columns:
        raise InputError(f"{sheet.path} has both reward and cost; keep one, or name them reward_NAME")
    payments = _at_transitions(sheet)
    if len({payment.reward for payment in payments.values()}) < len(payments):
        raise InputError(f"{sheet.path}: the column reward_reward names the main reward a second time")
    blank = 0.0 if has_rates(sheet) else None
    columns = together(*(partial(sheet.numbers, heading, blank, INFINITIES) for heading in payments))
    return {
        payment.reward: amounts if payment.sign > 0 else 0.0 - amounts
        for payment, amounts in zip(payments.values(), columns, strict=True)
    }


def running_rewards(sheet: Sheet, pair: Ints) -> dict[str, Floats]:
    """By row, what its state and action earn for each unit of time. `pair` numbers those."""
    rewards: dict[str, Floats] = {}
    for heading, (name, sign) in _with_prefix(sheet, _RUNNING).items():
        by_pair = sheet.agreed(heading, sheet.numbers(heading, math.nan, INFINITIES), pair, "state and action")
        by_pair[np.isnan(by_pair)] = 0.0
        rewards[name] = rewards.get(name, 0.0) + sign * by_pair[pair]
    return rewards


def terminal_rewards(sheet: Sheet) -> dict[str, dict[str, float]]:
    """By reward and then by state, for each reward that has any."""
    rewards: dict[str, dict[str, float]] = {}
    states = sheet.columns["state"]
    for heading, (name, sign) in _with_prefix(sheet, _TERMINAL).items():
        values, by_state = sheet.numbers(heading, blank=math.nan), dict[str, float]()
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            state = states.texts[states.codes[row]]
            if by_state.setdefault(state, values[row]) != values[row]:
                what = heading.replace("_", " ", 1)
                raise InputError(f"{sheet.place(row)}state {state!r} already has the {what} {by_state[state]:g}")
        for state, value in by_state.items():
            paid = rewards.setdefault(name, {})
            paid[state] = paid.get(state, 0.0) + sign * value
    return rewards
