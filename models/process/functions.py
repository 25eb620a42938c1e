"""Rows from a transition function, explored breadth first from the start."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...support import Floats, InputError, Ints, TooLargeError, as_typed, changes, number_as_typed
from .labels import Labels
from .residues import LARGEST_RESIDUE
from .rows import ANY_TIME, Rows
from .stage import MAIN_REWARD

Transition = Callable[..., Iterable[tuple[Any, float, Any]]]
Actions = Iterable[Hashable] | Callable[..., Iterable[Hashable]]
Running = Callable[[Any, Any], float | Mapping[str, float]]

_PLAIN = frozenset((float, int, np.float64))
_BATCH = 50_000


def explore(
    transition: Transition,
    actions: Actions,
    starts: Iterable[Hashable],
    horizon: int | None,
    by_time: bool,
    max_states: int,
    reward_codes: dict[Hashable, int] | None = None,
    barring: bool = True,
    rates: bool = False,
) -> tuple[Rows, bool]:
    """The rows, and whether the horizon cut the exploration short.

    With `reward_codes`, rewards are labels: each is entered there, and the rows hold its code. Without `barring`,
    −∞ is a label like any other. With `rates`, the function gives those in place of probabilities.
    """
    if by_time and horizon is None:
        raise InputError("a transition function that varies with time needs a horizon")
    fixed_actions = () if callable(actions) else tuple(actions)
    states = {state: code for code, state in enumerate(dict.fromkeys(starts))}
    action_codes: dict[Hashable, int] = {}
    heads: list[tuple[int, int, int, int]] = []  # the time, state and action of each pair, and its number of outcomes
    columns = _Columns()

    frontier = dict.fromkeys(states)
    for time in itertools.count() if horizon is None else range(horizon):
        when = (time,) if by_time else ()
        current, frontier = frontier, {}
        for state in current:
            available = tuple(actions(state, *when)) if callable(actions) else fixed_actions
            if by_time and not available:  # it waits, and may have actions later
                frontier[state] = None
            for action in available:
                returned = transition(state, action, *when)
                targets, probabilities, rewards = _outcomes(returned, state, action, reward_codes, barring, rates)
                codes: list[Any] = list(map(states.get, targets))
                if None in codes:
                    frontier.update((target, None) for target in targets if by_time or target not in states)
                    codes = [states.setdefault(target, len(states)) for target in targets]
                elif by_time and len(frontier) < len(states):
                    frontier.update(dict.fromkeys(targets))
                code = action_codes.setdefault(action, len(action_codes))
                heads.append((time if by_time else ANY_TIME, states[state], code, len(codes)))
                columns.add(codes, probabilities, rewards)
            if len(states) > max_states:
                raise TooLargeError(
                    f"the transition function reaches more than {max_states:,} states; "
                    "bound the state, give a shorter horizon, or raise max_states"
                )
        if not frontier:
            break

    *by_pair, counts = np.array(heads, np.int64).reshape(-1, 4).T
    (times, state_codes, chosen), outcomes = (column.repeat(counts) for column in by_pair), columns.whole()
    labels, steps = (Labels(states), Labels(action_codes)), horizon if by_time else None
    rows = Rows(*labels, times, state_codes, chosen, outcomes[0], outcomes[1], outcomes[2], times=steps)
    return rows, by_time or bool(frontier)


def with_running(rows: Rows, running: Running | None) -> Rows:
    """The explored rows as rows of rates, with what each state and action earn for each unit of time."""
    if running is None:
        return replace(rows, running={})
    if not callable(running):
        raise InputError(f"running must be a function of the state and the action, not {running!r}")
    is_first = changes(rows.state, rows.action)
    earned = []
    for state_code, action_code in zip(rows.state[is_first].tolist(), rows.action[is_first].tolist(), strict=True):
        state, action = rows.states[state_code], rows.actions[action_code]
        given = running(state, action)
        named = given if isinstance(given, Mapping) else {MAIN_REWARD: given}
        try:
            earned.append({name: _number(amount) for name, amount in named.items()})
        except (TypeError, ValueError) as error:
            raise InputError(
                f"state {state!r}, action {action!r}: running must return a number, or numbers by name, not {given!r}"
            ) from error
    pair = np.cumsum(is_first) - 1
    names = dict.fromkeys(itertools.chain(*earned))
    by_row = {name: as_typed([amounts.get(name, 0.0) for amounts in earned])[pair] for name in names}
    # A plain 0 at each transition only fills that place, and is no reward beside the named ones.
    paid = {name: amounts for name, amounts in rows.rewards.items() if name != MAIN_REWARD or amounts.any()}
    return replace(rows, rewards=paid, running=by_row)


class _Columns:
    """The targets, probabilities and rewards so far. They become arrays batch by batch, which frees the numbers."""

    def __init__(self) -> None:
        self._batches: list[tuple[Ints, Floats, dict[str, Floats]]] = []
        self._open: tuple[list[int], list[Any], dict[str, list[Any]]] = [], [], {}

    def add(self, targets: list[int], probabilities: Sequence[Any], rewards: Mapping[str, Sequence[Any]]) -> None:
        all_targets, all_probabilities, all_rewards = self._open
        for name, amounts in rewards.items():
            column = all_rewards.setdefault(name, [])
            column += [0.0] * (len(all_targets) - len(column))
            column += amounts
        all_targets += targets
        all_probabilities += probabilities
        if len(all_targets) > _BATCH:
            self._close()

    def whole(self) -> tuple[Ints, Floats, dict[str, Floats]]:
        self._close()
        targets, probabilities, rewards = zip(*self._batches, strict=True)
        names = dict.fromkeys(name for by_name in rewards for name in by_name)
        parts = {
            name: [by_name.get(name, 0.0 * at) for by_name, at in zip(rewards, targets, strict=True)] for name in names
        }
        return (
            np.concatenate(targets),
            np.concatenate(probabilities),
            {n: np.concatenate(pieces) for n, pieces in parts.items()},
        )

    def _close(self) -> None:
        (targets, probabilities, rewards), self._open = self._open, ([], [], {})
        paid = {name: as_typed(amounts + [0.0] * (len(targets) - len(amounts))) for name, amounts in rewards.items()}
        self._batches.append((np.array(targets, np.int64), as_typed(probabilities), paid))


def _outcomes(
    returned: Any,
    state: Hashable,
    action: Hashable,
    reward_codes: dict[Hashable, int] | None,
    barring: bool,
    rates: bool,
) -> tuple[Sequence[Hashable], Sequence[Any], Mapping[str, Sequence[Any]]]:
    """What the function returned for one state and action, checked, without the impossible outcomes.

    A barred action stays in its state, so that where it would lead is not explored.
    """
    returned = list(returned) if isinstance(returned, Iterable) else returned
    if reward_codes is None:
        try:  # most are plain numbers that need nothing more
            targets, probabilities, rewards = zip(*returned, strict=True)
            if (
                _PLAIN.issuperset(map(type, probabilities + rewards))
                and min(probabilities) > 0
                and -math.inf < sum(rewards)
            ):
                hash(targets)
                return targets, probabilities, {MAIN_REWARD: rewards}
        except (TypeError, ValueError):
            pass
    place = f"state {state!r}, action {action!r}"
    form = f"the transition function must return (next state, {'rate' if rates else 'probability'}, reward) triples"
    if not isinstance(returned, Iterable):
        raise InputError(f"{place}: {form}, not {returned!r}")
    outcomes, barred = [], 0
    for outcome in returned:
        try:
            target, probability, reward = outcome
            hash(target)
            if reward_codes is not None and not (barring and reward == -math.inf):
                reward = reward_codes.setdefault(number_as_typed(reward), len(reward_codes))
            named = reward if isinstance(reward, Mapping) else {MAIN_REWARD: reward}
            if not -LARGEST_RESIDUE <= float(probability := _number(probability)) <= 0:
                outcomes.append((target, probability, paid := {name: _number(named[name]) for name in named}))
                barred += -math.inf in paid.values()
        except (TypeError, ValueError) as error:
            raise InputError(f"{place}: {form}, not {outcome!r} ({error})") from error
    if not outcomes and rates:
        return [state], [0.0], {}
    if not outcomes:
        raise InputError(f"{place}: the probabilities sum to 0, not 1")
    targets, probabilities, rewards = zip(
        *([(state, 1.0, outcomes[0][2])] if barred == len(outcomes) else outcomes), strict=True
    )
    return (
        targets,
        probabilities,
        {name: [by_name.get(name, 0.0) for by_name in rewards] for name in dict.fromkeys(itertools.chain(*rewards))},
    )


def _number(given: Any) -> Any:
    """A float. One of NumPy's keeps its type, so that all can be read as typed at once."""
    if type(given) in (float, int):
        return float(given)
    scalar = given[()] if isinstance(given, np.ndarray) else given
    return scalar if isinstance(scalar, np.floating) else float(scalar)
