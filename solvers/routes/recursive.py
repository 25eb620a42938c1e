"""Criteria that are a recursion over states."""

import numpy as np

from ...formulations.criteria import Entropic
from ...formulations.criteria.recursive import Recursive
from ...models.evaluation import Evaluation
from ...models.policies import Rules, policy_for
from ...models.process import MDP
from ...support import Clock, Floats, first_maximum
from ..answer import Answer, Settings
from ..dp import best_mean
from .route import route


@route(Recursive, "dp")
def by_dp(criterion: Recursive, mdp: MDP, settings: Settings) -> Answer:
    """Solve a recursion whose measure does not depend on time, so that an infinite horizon has a stationary policy."""
    value, stages = _best(criterion, mdp, mdp.terminal_reward, settings.clock)
    noise = 0.0 if mdp.horizon else 1e-12 * np.abs(mdp.reward_values).max() / (1 - mdp.discount)
    return Answer(Evaluation(mdp, policy_for(mdp, stages if mdp.horizon else stages[:1])), value, value, noise)


@route(Entropic, "dp")
def entropic_by_dp(criterion: Entropic, mdp: MDP, settings: Settings) -> Answer:
    """Without a horizon, the policy with the best mean takes over once the aversion has faded."""
    plan = None if mdp.horizon else best_mean(mdp, settings.clock)
    value, stages = _best(criterion, mdp, plan.values[0] if plan else mdp.terminal_reward, settings.clock)
    policy = policy_for(mdp, [*stages, *(plan.policy.stages if plan else ())])
    return Answer(Evaluation(mdp, policy), value, value, 1e-9 * max(abs(value), mdp.typical_reward))


def _best(criterion: Recursive, mdp: MDP, final: Floats, clock: Clock) -> tuple[float, list[Rules]]:
    return criterion.recurse(mdp, final, clock, lambda time, scores: first_maximum(mdp.stage(time).first_pair, scores))
