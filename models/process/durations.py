"""Averages per unit of time, where steps take different times: Schweitzer's (1971) transformation.

A pair that takes the time τ on average is replaced by one that pays r / τ, and that makes its move only with the chance
c / τ, for one small c, and else stays. Shares of the steps there are shares of the time here, so the averages agree.
"""

from dataclasses import replace

import numpy as np

from ...support import Floats, InputError, listing, offsets
from ...support.tolerances import TIE
from .graph import end_components
from .mdp import MDP
from .stage import NO_ACTION, Stage

_MOST_MOVING = 0.99  # the chance of a move under the quickest pair; every outcome must keep some chance
_INSTANT = 10 * TIE  # of the shortest time: what stands for a step that takes none


def mean_durations(mdp: MDP) -> Floats:
    """How long each pair takes on average, which is never 0."""
    stage, name = mdp.stages[0], mdp.duration
    if name not in stage.all_rewards:
        raise InputError(f"the duration {name!r} is none of the rewards {listing(list(stage.all_rewards))}")
    given = stage.all_rewards[name]
    if given.min() < 0 < given.max():
        raise InputError(f"the duration {name!r} has both signs")
    times = abs(_by_pair(stage, given))  # where rewards are costs, they are all negated
    is_over = stage.action == NO_ACTION
    frozen = end_components(stage, (times == 0) & ~is_over & mdp.within_reach)
    if frozen.any():
        state = mdp.states[stage.state[frozen.argmax()]]
        raise InputError(f"from state {state!r} a policy can go on for ever while no {name!r} passes")
    shortest = times.min(where=times > 0, initial=np.inf) if times.any() else 1.0
    return np.where(times > 0, times, np.where(is_over, shortest, _INSTANT * shortest))


def tick(mdp: MDP) -> float:
    """The time that one step of the uniformised model stands for."""
    return 1.0 if mdp.duration is None else _MOST_MOVING * float(mean_durations(mdp).min())


def uniformised(mdp: MDP) -> MDP:
    """The model with the same pairs whose average per step is this one's per unit of its duration, if it has one."""
    if mdp.duration is None:
        return mdp
    if "uniformised" not in mdp.twins:
        mdp.twins["uniformised"] = replace(mdp, stages=(_uniform_stage(mdp),), duration=None, running=())
    return mdp.twins["uniformised"]


def _uniform_stage(mdp: MDP) -> Stage:
    stage, times = mdp.stages[0], mean_durations(mdp)
    moving = tick(mdp) / times
    ends, sizes = stage.first_outcome[1:], np.diff(stage.first_outcome) + 1

    def per_time(rewards: dict[str, Floats]) -> dict[str, Floats]:
        return {name: np.repeat(_by_pair(stage, values) / times, sizes) for name, values in rewards.items()}

    return Stage(
        first_pair=stage.first_pair,
        action=stage.action,
        first_outcome=offsets(sizes),
        target=np.insert(stage.target, ends, stage.state),
        probability=np.insert(stage.probability * moving[stage.pair], ends, 1 - moving),
        rewards=per_time(dict(stage.rewards)),
        set_aside=per_time(dict(stage.set_aside)),
    )


def _by_pair(stage: Stage, values: Floats) -> Floats:
    return np.add.reduceat(stage.probability * values, stage.first_outcome[:-1])
