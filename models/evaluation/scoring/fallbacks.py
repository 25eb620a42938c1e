"""How many of a policy's decisions are made by its fallback, because it has no rule for them."""

import math
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ....support import Bools
from ...policies import Policy
from ...policies.fallback import with_fallback
from ...process import MDP
from ...process.events import remembering
from ...process.transformations import paid_on_arrival, truncated
from .facts import Evaluation, check_types

_COUNT = "\0"  # the name of the reward that counts decisions, which no reward of a user's has


def falling_back(mdp: MDP, policy: Policy, fallback: Hashable) -> tuple[Policy, float]:
    """The policy with its fallback, and the share of its decisions that this makes, discounted as the rewards are."""
    check_types(mdp, policy)
    mdp = remembering(paid_on_arrival(mdp), policy.events)
    if mdp.indefinite and policy.horizon:
        mdp = truncated(mdp, "the policy depends on time")
    completed, without_rule = with_fallback(mdp, policy, fallback)
    by_fallback = _expected_decisions(mdp, completed, without_rule)
    if not by_fallback:
        return completed, 0.0
    if math.isinf(by_fallback):
        return completed, 1.0
    everywhere = [np.ones_like(states) for states in without_rule]
    return completed, by_fallback / _expected_decisions(mdp, completed, everywhere)


def fallback_note(share: float) -> str:
    return f"the fallback makes {100 * share:.3g}% of the decisions"


def _expected_decisions(mdp: MDP, policy: Policy, states_by_time: list[Bools]) -> float:
    """The discounted number of decisions in these states: the mean of a reward of 1 for each."""
    if mdp.horizon is None:  # such a model has one stage
        states_by_time = states_by_time[-1:]
    stages = []
    for time, states in enumerate(states_by_time):
        stage = mdp.stage(time)
        counted = states[stage.state] & (stage.action >= 0)
        # The model's rewards are set aside, for the policy to steer by.
        stages.append(stage.paying({_COUNT: counted[stage.pair].astype(float)}, stage.all_rewards))
    counting = replace(mdp, stages=tuple(stages), terminal_reward=np.zeros(len(mdp.states)))
    return Evaluation(counting, policy).mean
