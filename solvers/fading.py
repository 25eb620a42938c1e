"""`ever` beside discounted measures, without a horizon.

The chance of an event is not discounted, so the best policy is not stationary. But after some steps the discounted
measures have faded to nothing, and from there on only the event matters. So the model gets that horizon, at which each
state pays the best chance that is left.
"""

import math
from dataclasses import replace

import numpy as np

from ..formulations.criteria.spelling import Spelling
from ..formulations.measures.posed import SignedReward
from ..models.process import MDP
from ..models.process.transformations import with_reward
from ..support import MAX_HORIZON, Clock, InputError, TooLargeError, option
from ..support.tolerances import OPTIMAL
from .dp import best_mean

_FADED = OPTIMAL / 1000  # of the greatest reward: what is left of a discounted total when it counts as nothing


def until_faded(mdp: MDP, criterion: Spelling) -> MDP:
    """The model with that horizon, or as it is if the problem needs none."""
    if mdp.horizon is not None or not mdp.events or mdp.discount == 1:
        return mdp
    problem, events = criterion.pose(mdp).without_tie_break(), {event.reward for event in mdp.events}
    wanted = [reward for reward in problem.means if reward.name in events]
    if len(wanted) == len(problem.means) and not problem.risky:
        return mdp
    if len(wanted) > 1:
        raise InputError(
            "beside discounted measures and without a horizon, a problem can have one ever(…), which it wants either "
            f"high or low; give {option('horizon', 'N')}"
        )
    key = "faded", *wanted
    if wanted and key not in mdp.twins:
        mdp.twins[key] = _with_horizon(mdp, *wanted)
    return mdp.twins.get(key, mdp)


def _with_horizon(mdp: MDP, wanted: SignedReward) -> MDP:
    discount = mdp.discount
    horizon = math.ceil(math.log(_FADED * (1 - discount), discount)) if discount else 1
    if horizon > MAX_HORIZON:
        raise TooLargeError(f"at this discount more than {MAX_HORIZON:,} steps matter; give {option('horizon', 'N')}")
    plan = best_mean(with_reward(mdp, *wanted), Clock())
    events = tuple(replace(event, afterwards=plan.actions(0)) for event in mdp.events)
    chances = np.where(np.isfinite(plan.values[0]), plan.values[0], 0.0)  # a state that no run reaches has none
    left = {wanted.name: wanted.sign * chances}
    return replace(mdp, horizon=horizon, events=events, terminal_aside={**mdp.terminal_aside, **left})
