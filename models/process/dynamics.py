"""The one place where rows are validated and turned into stages."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...support import (
    MAX_HORIZON,
    Bools,
    Floats,
    InputError,
    Ints,
    as_typed,
    changes,
    expand,
    group,
    listing,
    owners,
    refuse_each,
    require_memory,
    together,
)
from .barring import barred_note, find_barred, without_barred
from .labels import Labels
from .residues import positive_residues, residue_note, without_negative_residues
from .rows import ANY_TIME, Rows
from .stage import NO_ACTION, Stage

LARGEST_REWARD = 1e100
_MOST_ROUNDING = 0.05


@dataclass(frozen=True)
class Dynamics:
    """Validated stages. The last one repeats, up to `max_horizon` if the data end there."""

    stages: tuple[Stage, ...]
    max_horizon: int | None
    notes: tuple[str, ...]


def build_dynamics(rows: Rows) -> Dynamics:
    if len(rows.state) == 0:
        raise InputError("the model has no transitions")
    rows = replace(rows, probability=without_negative_residues(rows.probability, rows.tolerance / 2))
    rows, barred = find_barred(rows)
    key = rows.state * len(rows.actions) + rows.action
    order = _in_order(rows.time, key)
    _, (probability, notes) = together(lambda: _check_entries(rows), lambda: _normalised(rows, order, key))
    order = order if probability.all() else order[probability[order] > 0]

    untimed, timed = np.split(order, [np.count_nonzero((rows.time == ANY_TIME) & (probability > 0))])
    idle = np.flatnonzero(np.bincount(rows.state, probability, minlength=len(rows.states)) == 0)
    notes += [f"terminal states, which have no actions: {_names(rows, idle)}"] if len(idle) else []
    notes += [*rows.notes, *([] if barred is None else [barred_note(rows, barred)])]

    def stage(chosen: Ints) -> Stage:
        return _stage(rows, chosen if barred is None else without_barred(rows, chosen, barred), probability)

    if len(timed) == 0:
        return Dynamics((stage(untimed),), None, tuple(notes))

    count = rows.times or int(rows.time.max()) + 1
    ends = not np.isin(rows.state[timed], rows.state[untimed]).all()
    first = group(rows.time[timed], count)
    if ends and rows.times is None and len(missing := np.flatnonzero(np.diff(first) == 0)):
        raise InputError(f"{rows.place(timed[0])}there are no rows for time {missing[0]}; time counts from 0")
    require_memory(count * 60.0 * (len(untimed) + len(rows.states)), f"a model with {count:,} time steps")
    stages: list[Stage] = []
    for stage_rows in np.split(timed, first[1:-1]):
        chosen = np.concatenate([stage_rows, untimed[~np.isin(key[untimed], key[stage_rows])]])
        built = stage(chosen[np.argsort(key[chosen], kind="stable")] if len(untimed) else chosen)
        stages.append(stages[-1].paying(built.rewards) if stages and built.moves_like(stages[-1]) else built)
    if not ends:
        stages.append(stage(untimed))
    return Dynamics(tuple(stages), count if ends else None, (*notes, *_waiting_note(rows, stages, idle)))


def _in_order(time: Ints, key: Ints) -> Ints:
    """The stable order by time and key. Rows mostly come in runs that agree in both, so the runs are sorted."""
    first = np.append(np.flatnonzero(changes(time, key)), len(key))
    return expand(first, np.lexsort((key[first[:-1]], time[first[:-1]])))[0]


def unpaid_note(states: Labels, moving: Ints, rewards: Iterable[Any]) -> tuple[str, ...]:
    """A note if a state that is not among the `moving` ones has a reward. Each matrix has a row for each state."""
    (terminal,) = np.nonzero(np.bincount(moving, minlength=len(states)) == 0)
    for table in rewards:
        amounts = as_typed(table[terminal])
        unpaid = (np.isfinite(amounts) & (amounts != 0)) | np.isinf(amounts).all(axis=1, keepdims=True)
        if len(which := terminal[unpaid.any(axis=1)]):
            more = ", …" if len(which) > 1 else ""
            return (
                f"a terminal state earns nothing, so the reward of {listing([states[state] for state in which])} "
                f"({amounts[unpaid][0]:g}{more}) is never paid. To pay a finite reward there once, "
                "as textbooks do, add one more terminal state, and let this state move to it",
            )
    return ()


def _names(rows: Rows, states: Ints) -> str:
    return listing([rows.states[state] for state in states.tolist()])


def _refuse(rows: Rows, bad: Ints, problem: Callable[[int], str]) -> None:
    refuse_each(np.sort(bad), lambda row: f"{rows.describe(row)}: {problem(row)}")


def _check_entries(rows: Rows) -> None:
    def require(valid: Bools, name: str, values: Floats | Ints, rule: str) -> Callable[[], None]:
        return lambda: _refuse(
            rows, np.flatnonzero(~valid), lambda row: f"{name} is {values[row]:g}, but must be {rule}"
        )

    probability, largest = rows.probability, f"a number within ±{LARGEST_REWARD:g}"
    largest += ", or inf to bar the action" if rows.barring > 0 else ", or -inf (a cost of inf) to bar the action"
    together(
        require(
            (probability >= 0) & (probability <= 1 + rows.tolerance), "the probability", probability, "between 0 and 1"
        ),
        require(rows.time < MAX_HORIZON, "the time", rows.time, f"below {MAX_HORIZON:,}"),
        *(require(np.abs(reward) <= LARGEST_REWARD, name, reward, largest) for name, reward in rows.rewards.items()),
    )


def merely_rounded(shares: Floats, starts: Ints) -> Bools:
    """For each run of shares, whether rounding them to two or more decimals explains why their sum is not 1."""
    decimals = 2 + sum(np.abs(np.round(shares, digits) - shares) > 1e-13 for digits in range(2, 12))
    finer = np.logical_or.reduceat(np.abs(np.round(shares, 1) - shares) > 1e-13, starts)
    slack = np.add.reduceat(shares > 0, starts) * 0.5 * 0.1 ** np.maximum.reduceat(decimals, starts)
    return finer & (np.abs(np.add.reduceat(shares, starts) - 1) < np.minimum(slack, _MOST_ROUNDING) - 1e-12)


def _normalised(rows: Rows, order: Ints, key: Ints) -> tuple[Floats, list[str]]:
    """The probabilities, with each pair's sum checked and brought to 1; and notes on what that took."""
    starts = np.flatnonzero(changes(rows.time[order], key[order]))
    shares, heads, notes = rows.probability[order].clip(-1e100, 1e100), order[starts], list[str]()
    sums = np.add.reduceat(shares, starts)
    if len(residues := order[positive_residues(shares, np.append(starts, len(order)))]):
        row = residues.min()
        others = f" (and {len(residues) - 1:,} more like this)" if len(residues) > 1 else ""
        place = f"{rows.describe(row)}, next state {rows.states[rows.target[row]]!r}"
        notes.append(f"{place}: {residue_note(rows.probability[row])}{others}")
    if np.abs(sums - 1).max() < 1e-15:
        return rows.probability, notes
    total = np.empty(len(order))
    total[order] = sums[owners(np.append(starts, len(order)))]
    wrong = np.abs(sums - 1) > rows.tolerance
    if rows.typed and wrong.any():
        rounded, absent = wrong & merely_rounded(shares, starts), (sums == 0) & (rows.time[heads] == ANY_TIME)
        for excused, excuse in (
            (rounded, "the probabilities sum to {:.10g}, which looks like rounding, so they were rescaled"),
            (absent & sums.any(), "every probability is 0, so the action is not available"),
        ):
            if count := int(excused.sum()):
                first = heads[excused].min()
                others = f" (and {count - 1:,} more like this)" if count > 1 else ""
                notes.append(f"{rows.describe(first)}: {excuse.format(total[first])}{others}")
                wrong &= ~excused
    _refuse(rows, heads[wrong], lambda row: f"the probabilities sum to {total[row]:.10g}, not 1{_case_hint(rows, row)}")
    return rows.probability / np.where((np.abs(total - 1) < 1e-15) | (total == 0), 1, total), notes


def _case_hint(rows: Rows, row: int) -> str:
    state, action = rows.states[rows.state[row]], rows.actions[rows.action[row]]
    return rows.states.case_hint(state) + rows.actions.case_hint(action)


def _stage(rows: Rows, chosen: Ints, probability: Floats) -> Stage:
    """The stage of the chosen rows, which are sorted by state and action."""
    taken = slice(None) if len(chosen) == len(rows.state) and (chosen[1:] > chosen[:-1]).all() else chosen
    idle = np.flatnonzero(np.bincount(rows.state[taken], minlength=len(rows.states)) == 0)
    slots = np.searchsorted(rows.state[taken], idle)

    def padded(values: Any, filling: Any) -> Any:
        return np.insert(values[taken], slots, filling) if len(idle) else np.ascontiguousarray(values[taken])

    state, action = padded(rows.state, idle), padded(rows.action, NO_ACTION)
    starts = np.flatnonzero(changes(state, action))
    return Stage(
        first_pair=group(state[starts], len(rows.states)),
        action=action[starts],
        first_outcome=np.append(starts, len(state)),
        target=padded(rows.target, idle),
        probability=padded(probability, 1.0),
        rewards={name: padded(reward, 0.0) for name, reward in rows.rewards.items()},
    )


def _waiting_note(rows: Rows, stages: list[Stage], terminal: Ints) -> list[str]:
    """Name the first states that are entered at a time for which they have no rows, though they have others."""
    for time, (before, stage) in enumerate(pairwise(stages[: rows.times]), start=1):
        entered, idle = np.zeros(len(rows.states), bool), stage.state[stage.action == NO_ACTION]
        entered[before.target[before.action[before.pair] != NO_ACTION]] = True
        waiting = np.setdiff1d(idle[entered[idle]], terminal)
        if len(waiting):
            return [f"no rows {rows.layer(time)} for {_names(rows, waiting)}: such a state waits and earns nothing"]
    return []
