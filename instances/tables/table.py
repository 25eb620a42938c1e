"""Reading the transition table."""

import dataclasses
import math
from contextlib import suppress
from functools import partial

import numpy as np

from ...models.process import COST_NOTE, MAIN_REWARD, MDP, Labels, Preference, Rows
from ...support import MAX_HORIZON, Floats, InputError, PathLike, check_number, listing, option, refuse_each, together
from . import uncertain_table
from .columns import NumberColumn
from .delimited import read_sheet
from .doubtful_labels import label_notes
from .log import counted
from .matrix_form import by_outcome
from .numerals import INFINITIES
from .sheet import Sheet

REQUIRED = ("state", "action", "next_state")
_OPTIONAL = ("probability", "time", "reward", "cost", "terminal_reward", *uncertain_table.COLUMNS)


def read_table(
    path: PathLike,
    encoding: str | None = None,
    costs: bool = False,
    prior: float | None = None,
    support: str | PathLike | None = None,
) -> MDP:
    """The model in a transition table's file. `costs` says that the caller will negate the rewards."""
    sheet = read_sheet(path, REQUIRED if prior is not None else REQUIRED[:2], encoding)
    if prior is not None and "count" not in sheet.columns:
        if "probability" in sheet.columns:
            raise InputError(f"{path} has probabilities, and a prior is added to counts or to a log of transitions")
        added = check_number("the prior", prior, 0)
        sheet, notes = counted(sheet, added, support or ("all" if added else "seen"), encoding, costs)
        mdp = table_model(sheet, costs, prior)
        return dataclasses.replace(mdp, notes=(*mdp.notes, *notes))
    if support is not None:
        raise InputError(f"{path} has counts, so its rows say what is possible; {option('support')} is for a log")
    return table_model(sheet, costs, prior)


def read_ranked_table(
    path: PathLike, encoding: str | None, costs: bool, preference: Preference
) -> tuple[MDP, Labels | None]:
    """A table for a preference. If its rewards are labels, the model holds their positions among those returned."""
    sheet = read_sheet(path, REQUIRED[:2], encoding)
    labels, codes = None, np.zeros(sheet.size)
    if preference.combine is not None:
        if "reward" not in sheet.columns or preference.combine in ("sum", "product"):
            return table_model(sheet, costs), None
        if preference.ranking is None and not callable(preference.combine):
            try:
                sheet.numbers("reward", infinite=INFINITIES)
            except InputError as error:
                raise InputError(
                    f"{error}; if rewards are labels, give their order with {option('ranking')}"
                ) from error
        if preference.listed is None or callable(preference.combine):
            with suppress(InputError):
                return table_model(sheet, costs), None
        labels, codes = Labels(sheet.filled("reward").texts), sheet.columns["reward"].codes.astype(float)
    else:
        with suppress(InputError):  # rewards play no part, except to bar an action
            paid = _rewards(sheet).get(MAIN_REWARD, codes)
            codes = np.where(np.isinf(paid), paid, np.where(sheet.columns["action"].blank(), np.nan, 0.0))
    columns = {name: column for name, column in sheet.columns.items() if name != "cost"}
    columns["reward"] = NumberColumn(codes)
    return table_model(dataclasses.replace(sheet, columns=columns), costs), labels


def table_model(sheet: Sheet, costs: bool = False, prior: float | None = None) -> MDP:
    """The model in a table with a row for each outcome, or with a column for each next state."""
    sheet, targets = by_outcome(sheet)
    try:
        return _model(sheet, costs, prior)
    except InputError as error:
        if not targets:
            raise
        faults = "\n".join(dict.fromkeys(str(error).splitlines()))  # each outcome of a row repeats that row's faults
        raise type(error)(f"{faults}\nthese columns were read as next states: {listing(targets, 12)}") from error


def _model(sheet: Sheet, costs: bool, prior: float | None) -> MDP:
    if "probability" not in sheet.columns and "count" not in sheet.columns:
        raise InputError(
            f"{sheet.path}: the header lacks 'probability' (or 'count'); "
            f"if each row is one observation, give {option('prior')}"
        )
    listed, terminal_reward = sheet.columns["state"], _terminal_rewards(sheet)
    if terminal_reward:  # a row may give a terminal reward and nothing else
        blank = [column.blank() for name, column in sheet.columns.items() if name not in ("state", "terminal_reward")]
        sheet.filled("state")
        sheet = sheet.select(np.flatnonzero(~np.all(blank, axis=0)))
    source, action, target, shares, rewards, times = together(
        *(partial(sheet.filled, name) for name in REQUIRED),
        lambda: sheet.numbers("count" if "count" in sheet.columns else "probability"),
        lambda: _rewards(sheet),
        lambda: sheet.times(MAX_HORIZON),
    )
    state = source.coded_after(listed)[1] if terminal_reward else source.codes
    states, following = target.coded_after(listed)
    outcomes = Labels(states), Labels(action.texts), times, state, action.codes, following, shares, rewards
    barring = math.inf if costs and "cost" not in sheet.columns else -math.inf
    rows = Rows(*outcomes, sheet.place, typed=True, barring=barring)
    uncertain = any(name in uncertain_table.COLUMNS or _is_variance(sheet, name) for name in sheet.columns)
    _, mdp = together(
        lambda: _check_near_twins(rows, len(listed.texts)),
        lambda: uncertain_table.uncertain_model(sheet, rows, prior) if uncertain else MDP.from_rows(rows),
    )
    mdp = mdp.replace(terminal_reward=terminal_reward or None)
    return dataclasses.replace(mdp, costs="cost" in sheet.columns, notes=(*_notes(sheet, mdp), *mdp.notes))


def _is_variance(sheet: Sheet, name: str) -> bool:
    return name in uncertain_table.variance_columns(sheet)


def _check_near_twins(rows: Rows, listed: int) -> None:
    """Refuse a state without rows whose name is almost that of another. Only the first `listed` states have rows."""
    if listed == len(rows.states):
        return
    first: dict[str, int] = {}
    twins = [first.setdefault(str(state).casefold().removesuffix(".0"), code) for code, state in enumerate(rows.states)]
    refuse_each(
        [code for code in range(listed, len(twins)) if twins[code] != code],
        lambda code: (
            f"{rows.place(int(np.argmax(rows.target == code)))}{rows.states[code]!r} has no rows of its own, "
            f"and differs from {rows.states[twins[code]]!r} only in letter case or a final .0"
        ),
    )


def _rewards(sheet: Sheet) -> dict[str, Floats]:
    columns = sheet.columns
    if "reward" in columns and "cost" in columns:
        raise InputError(f"{sheet.path} has both reward and cost; keep one, or name them reward_NAME")
    read = [name for name in ("reward", "cost") if name in columns]
    read += [name for name in columns if name.startswith("reward_") and name not in _OPTIONAL]
    rewards = {
        MAIN_REWARD if name == "cost" else name.removeprefix("reward_"): 0.0 - amounts if name == "cost" else amounts
        for name, amounts in zip(
            read, together(*(partial(sheet.numbers, name, None, INFINITIES) for name in read)), strict=True
        )
    }
    if len(rewards) < len(read):
        raise InputError(f"{sheet.path}: the column reward_reward names the main reward a second time")
    if not rewards and "terminal_reward" not in columns:
        raise InputError(f"{sheet.path}: the header lacks 'reward' (or 'cost'); it has {listing(list(columns))}")
    return rewards or {MAIN_REWARD: np.zeros(sheet.size)}


def _terminal_rewards(sheet: Sheet) -> dict[str, float]:
    rewards: dict[str, float] = {}
    values, states = sheet.numbers("terminal_reward", blank=math.nan), sheet.columns["state"]
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        state = states.texts[states.codes[row]]
        if rewards.setdefault(state, values[row]) != values[row]:
            raise InputError(f"{sheet.place(row)}state {state!r} already has the terminal reward {rewards[state]:g}")
    return rewards


def _notes(sheet: Sheet, mdp: MDP) -> list[str]:
    notes = label_notes(mdp)
    if "cost" in sheet.columns:
        notes.append(COST_NOTE)
    if unread := [
        name
        for name in sheet.columns
        if name not in REQUIRED + _OPTIONAL and not name.startswith("reward_") and not _is_variance(sheet, name)
    ]:
        notes.append(f"columns that were not read: {listing(unread)}")
    return notes
