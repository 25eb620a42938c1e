"""Criteria that are a recursion over states.

They are not on the engine, since the best action needs no wealth, so one backward pass over the states is exact.
"""

import logging

import numpy as np

from ...formulations.criteria import Entropic
from ...formulations.criteria.recursive import Recursive
from ...models.evaluation import Evaluation
from ...models.policies import Rules, policy_for
from ...models.process import MDP
from ...support import Clock, Floats, Ints, first_maximum
from ...support.tolerances import TIE
from ..answer import Answer, Settings
from ..dp import best_mean
from .route import route

_LOG = logging.getLogger(__name__)
_ENTROPIC_NOISE = 1e-9  # of the value: each step takes exponentials and a logarithm, which lose more than a sum does


@route(Recursive, "dp")
def by_dp(criterion: Recursive, mdp: MDP, settings: Settings) -> Answer:
    """Solve a recursion whose measure does not depend on time, so that an infinite horizon has a stationary policy."""
    _LOG.info("using a backward recursion over the states")
    value, stages = _best(criterion, mdp, mdp.terminal_reward, settings.clock)
    noise = 0.0
    if not mdp.horizon:
        stages = stages[:1]  # the rules of time 0 look furthest ahead, and hold for ever
        noise = TIE * np.abs(mdp.reward_values).max() / (1 - mdp.discount)
    # The measure is monotone, so the best action at each state and time is best overall: the value is its own bound.
    return Answer(Evaluation(mdp, policy_for(mdp, stages)), claim=value, bound=value, noise=noise)


@route(Entropic, "dp")
def entropic_by_dp(criterion: Entropic, mdp: MDP, settings: Settings) -> Answer:
    """Without a horizon, the policy with the best mean takes over once the aversion has faded."""
    if mdp.horizon:
        _LOG.info("using a backward recursion over the states")
        value, stages = _best(criterion, mdp, mdp.terminal_reward, settings.clock)
    else:
        _LOG.info("using a backward recursion until the aversion has faded, and the best mean from then on")
        plan = best_mean(mdp, settings.clock)
        value, early_stages = _best(criterion, mdp, plan.values[0], settings.clock)
        stages = [*early_stages, *plan.policy.stages]
    noise = _ENTROPIC_NOISE * max(abs(value), mdp.typical_reward)
    return Answer(Evaluation(mdp, policy_for(mdp, stages)), claim=value, bound=value, noise=noise)


def _best(criterion: Recursive, mdp: MDP, final: Floats, clock: Clock) -> tuple[float, list[Rules]]:
    """The best value and the rules of each time, working back from the `final` value of each state."""

    def best_pairs(time: int, scores: Floats) -> Ints:
        return first_maximum(mdp.stage(time).first_pair, scores)

    return criterion.recurse(mdp, final, clock, best_pairs)
