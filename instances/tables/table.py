"""Reading the transition table."""

import dataclasses
import math
from contextlib import suppress
from functools import partial

import numpy as np

from ...models.process import COST_NOTE, MAIN_REWARD, MDP, Labels, Preference, Rows
from ...models.process.rates import TIME
from ...support import MAX_HORIZON, Floats, InputError, PathLike, check_number, listing, option, refuse_each, together
from . import uncertain_table
from .columns import NumberColumn
from .delimited import read_sheet
from .doubtful_labels import label_notes
from .log import counted
from .matrix_form import by_outcome
from .numerals import INFINITIES
from .reward_columns import (
    RATE,
    has_rates,
    main_signs,
    running_columns,
    running_rewards,
    terminal_columns,
    terminal_rewards,
    transition_rewards,
    with_reward_headings,
)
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
        if has_rates(with_reward_headings(sheet)):
            raise InputError(f"{path} has rates, and a prior is added to counts or to a log of transitions")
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
    if has_rates(with_reward_headings(sheet)):
        raise InputError(f"{path} has rates, and a model of rates takes no preference")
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
    sheet, targets = by_outcome(with_reward_headings(sheet))
    try:
        return _model(sheet, costs, prior)
    except InputError as error:
        if not targets:
            raise
        faults = "\n".join(dict.fromkeys(str(error).splitlines()))  # each outcome of a row repeats that row's faults
        raise type(error)(f"{faults}\nthese columns were read as next states: {listing(targets, 12)}") from error


def _model(sheet: Sheet, costs: bool, prior: float | None) -> MDP:
    share_column = _share_column(sheet)
    listed, terminal = sheet.columns["state"], terminal_rewards(sheet)
    if terminal:  # a row may give terminal rewards and nothing else
        terminal_only = ("state", *terminal_columns(sheet))
        blank = [column.blank() for name, column in sheet.columns.items() if name not in terminal_only]
        sheet.filled("state")
        sheet = sheet.select(np.flatnonzero(~np.all(blank, axis=0)))
    source, action, target, shares, rewards, times = together(
        *(partial(sheet.filled, name) for name in REQUIRED),
        lambda: sheet.numbers(share_column),
        lambda: _rewards(sheet),
        lambda: sheet.times(MAX_HORIZON),
    )
    state = source.coded_after(listed)[1] if terminal else source.codes
    states, following = target.coded_after(listed)
    outcomes = Labels(states), Labels(action.texts), times, state, action.codes, following, shares, rewards
    signs = main_signs(sheet)
    holds_costs = signs == {-1.0}
    if costs and len(signs) > 1:
        raise InputError(f"{sheet.path} itself says which columns are costs, so leave out {option('costs')}")
    rows = Rows(*outcomes, sheet.place, typed=True, barring=math.inf if costs and not holds_costs else -math.inf)
    if has_rates(sheet):
        _, pair = np.unique(state * len(action.texts) + action.codes, return_inverse=True)
        rows = dataclasses.replace(rows, running=running_rewards(sheet, pair))
    uncertain = _uncertain_columns(sheet)
    _, mdp = together(
        lambda: _check_near_twins(rows, len(listed.texts)),
        lambda: uncertain_table.uncertain_model(sheet, rows, prior) if uncertain else MDP.from_rows(rows),
    )
    if holds_costs and mdp.running:  # the time is then a cost too, as it is under the option `costs`
        mdp = mdp.with_stages(lambda stage: stage.repaying(lambda name, paid: 0.0 - paid if name == TIME else paid))
    mdp = _with_terminal(mdp, terminal, sheet)
    return dataclasses.replace(mdp, costs=holds_costs, notes=(*_notes(sheet, mdp), *mdp.notes))


def _share_column(sheet: Sheet) -> str:
    """The column that tells how likely each outcome is."""
    if has_rates(sheet):
        _check_rate_columns(sheet)
        return RATE
    for name in ("count", "probability"):
        if name in sheet.columns:
            return name
    raise InputError(
        f"{sheet.path}: the header lacks 'probability' (or 'rate', or 'count'); "
        f"if each row is one observation, give {option('prior')}"
    )


def _check_rate_columns(sheet: Sheet) -> None:
    if uncertain := _uncertain_columns(sheet):
        raise InputError(f"{sheet.path}: a table of rates cannot describe uncertainty, as {uncertain[0]!r} does")
    if "time" in sheet.columns:
        raise InputError(f"{sheet.path}: a table of rates takes no column 'time', which would count its jumps")
    for heading in (f"reward_{TIME}", f"running_{TIME}"):
        if heading in sheet.columns:
            raise InputError(
                f"{sheet.path}: a table of rates has the reward {TIME!r} already, which is the time that passes; "
                f"remove or rename the column {heading!r}"
            )


def _uncertain_columns(sheet: Sheet) -> list[str]:
    return [name for name in sheet.columns if name in uncertain_table.COLUMNS or _is_variance(sheet, name)]


def _with_terminal(mdp: MDP, terminal: dict[str, dict[str, float]], sheet: Sheet) -> MDP:
    """Alone, the column terminal_reward is for the only or main reward, or else for the first that is chosen."""
    if not terminal:
        return mdp
    if list(terminal) == [MAIN_REWARD]:
        return mdp.replace(terminal_reward=terminal[MAIN_REWARD])
    if MAIN_REWARD in terminal and MAIN_REWARD not in mdp.reward_names:
        raise InputError(
            f"{sheet.path}: beside a column terminal_NAME, terminal_reward must name its reward too, "
            f"as one of {listing(mdp.reward_names)}"
        )
    return mdp.replace(terminal_reward=terminal)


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
    rewards = transition_rewards(sheet)
    if rewards or (has_rates(sheet) and (running_columns(sheet) or not terminal_columns(sheet))):
        return rewards
    if "terminal_reward" not in sheet.columns:
        raise InputError(f"{sheet.path}: the header lacks 'reward' (or 'cost'); it has {listing(list(sheet.columns))}")
    return {MAIN_REWARD: np.zeros(sheet.size)}


def _notes(sheet: Sheet, mdp: MDP) -> list[str]:
    notes = label_notes(mdp)
    if -1.0 in main_signs(sheet):
        notes.append(COST_NOTE)
    read = (*REQUIRED, *_OPTIONAL, *sheet.figures)
    if unread := [
        name
        for name in sheet.columns
        if name not in read and not name.startswith("reward_") and not _is_variance(sheet, name)
    ]:
        notes.append(f"columns that were not read: {listing(unread)}")
    return notes
