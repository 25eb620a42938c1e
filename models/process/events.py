"""The reduction behind `ever`: a flag in the state, and a reward of 1 at the step that raises it.

The mean of that reward, undiscounted, is the chance that the condition comes to hold after the start.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support import Floats, InputError, Ints, offsets, require_memory
from .flags import Event, flagged_states
from .mdp import MDP
from .stage import NO_ACTION, Stage

MOST_EVENTS = 6
"""Each doubles the states."""

_BYTES_PER_OUTCOME = 80.0


def with_events(mdp: MDP, names: Sequence[str]) -> MDP:
    """The model with flags for these conditions, which are named as the rewards that count them."""
    known = {event.condition for event in mdp.events}
    names = list(dict.fromkeys(names))
    if all(name[1:-1] in known for name in names):
        return mdp
    key = "events", *names
    if key not in mdp.twins:
        events = []
        for condition in map(mdp.condition, names):
            holds = tuple(map(condition.holds, mdp.times_of(condition)))
            events.append(Event(condition.text, mdp.states, mdp.actions, holds, condition.uses_action))
        mdp.twins[key] = remembering(mdp, events)
    return mdp.twins[key]


def remembering(mdp: MDP, events: Sequence[Event]) -> MDP:
    """The model with a flag for each of these events, unless it has just those already."""
    if [event.condition for event in events] == [event.condition for event in mdp.events] or not events:
        return mdp
    if mdp.events:
        raise InputError("this model has flags for other conditions already; give the model as it was loaded")
    if mdp.scale is not None:
        raise InputError("a model whose returns are labels takes no ever(…)")
    if len(events) > MOST_EVENTS:
        raise InputError(f"a problem may have {MOST_EVENTS} conditions in ever(…), and this has {len(events)}")
    events = tuple(event.among(mdp.states, mdp.actions) for event in events)
    copies, size = 2 ** len(events), len(mdp.states)
    count = max(len(mdp.stages), *(len(event.holds) for event in events))
    count = min(count, mdp.horizon or count)
    outcomes = copies * sum(len(mdp.stage(time).target) for time in range(count))
    require_memory(_BYTES_PER_OUTCOME * outcomes, f"a model with {len(events)} flags", "ask about fewer conditions")

    initial = np.zeros(copies * size)
    initial[_on_arrival(events, 0) * size + np.arange(size)] = mdp.initial
    names = [event.reward for event in events]
    discounts = {"": mdp.discount, **mdp.discounts, **dict.fromkeys(names, 1.0)}
    return replace(
        mdp,
        states=flagged_states(events),
        stages=tuple(_flagged_stage(mdp.stage(time), events, time) for time in range(count)),
        initial=initial,
        terminal_reward=np.tile(mdp.terminal_reward, copies),
        terminal_aside={name: np.tile(values, copies) for name, values in mdp.terminal_aside.items()},
        groups={name: _in_each_copy(states, size, copies) for name, states in mdp.groups.items()},
        uncertainty=None,
        discounts=discounts if set(discounts.values()) != {1.0} else {},
        derived={**mdp.derived, **{event.reward: any(map(np.any, event.holds)) for event in events}},
        events=events,
    )


def chance_at_start(mdp: MDP, reward: str) -> float:
    """That the event with this reward holds in the very first state, where no step pays for it."""
    bit = [event.reward for event in mdp.events].index(reward)
    copy = np.arange(len(mdp.states)) // len(mdp.events[bit].states)
    return float(mdp.initial[copy >> bit & 1 == 1].sum())


def _flagged_stage(stage: Stage, events: Sequence[Event], time: int) -> Stage:
    copies, size = 2 ** len(events), len(stage.first_pair) - 1
    action = stage.action[stage.pair]
    raised = _on_arrival(events, time + 1)[stage.target]
    for bit, event in enumerate(events):
        if event.by_action:
            raised |= event.at(time)[stage.source, action].astype(np.int64) << bit
    raised[action == NO_ACTION] = 0  # the run is over
    before = np.arange(copies)[:, None]
    after = before | raised

    def copied(rewards: dict[str, Floats]) -> dict[str, Floats]:
        return {name: np.tile(values, copies) for name, values in rewards.items()}

    raising = {event.reward: ((after ^ before) >> bit & 1).ravel().astype(float) for bit, event in enumerate(events)}
    return Stage(
        first_pair=offsets(np.tile(np.diff(stage.first_pair), copies)),
        action=np.tile(stage.action, copies),
        first_outcome=offsets(np.tile(np.diff(stage.first_outcome), copies)),
        target=(after * size + stage.target).ravel(),
        probability=np.tile(stage.probability, copies),
        rewards=copied(dict(stage.rewards)),
        set_aside=copied(dict(stage.set_aside)) | raising,
    )


def _on_arrival(events: Sequence[Event], time: int) -> Ints:
    """For each state, the bits of the events that coming to it raises."""
    bits = np.zeros(len(events[0].states), np.int64)
    for bit, event in enumerate(events):
        if not event.by_action:
            bits |= event.at(time)[:, 0].astype(np.int64) << bit
    return bits


def _in_each_copy(states: Ints, size: int, copies: int) -> Ints:
    return (size * np.arange(copies)[:, None] + states).ravel()
