"""A stationary policy that draws at each decision, and the same in shares of the time, for a uniformised model."""

from dataclasses import replace

from ...support import Floats
from ...support.arrays import sums
from ..process import MDP
from ..process.durations import mean_durations
from .controller import Controller, policy_for
from .policy import Policy
from .rules import Rules


def by_time(mdp: MDP, policy: Policy) -> Policy:
    """An action that takes twice as long has twice the share of the time."""
    return policy if mdp.duration is None else _reweighted(mdp, policy, mean_durations(mdp))


def by_decision(mdp: MDP, policy: Policy) -> Policy:
    return policy if mdp.duration is None else _reweighted(mdp, policy, 1 / mean_durations(mdp))


def _reweighted(mdp: MDP, policy: Policy, by_pair: Floats) -> Policy:
    rules = Controller(mdp, policy).rules(0)
    weight = rules.probability * by_pair[rules.choice]
    share = weight / sums(rules.state, weight)[rules.state]
    actions = mdp.stages[0].action[rules.choice]
    reweighted = policy_for(mdp, [Rules.collect(len(mdp.states), rules.state, rules.wealth, actions, share)])
    return replace(reweighted, reward=policy.reward, costs=policy.costs)
