"""The best mean, by backward induction or policy iteration."""

import numpy as np

from ...models.evaluation.chains.backups import DIRECT_SOLVE, iterate
from ...models.evaluation.following.means import mean_backup
from ...models.policies import MeanPlan
from ...models.process import MDP
from ...support import Clock, Floats, Ints, first_maximum, require_memory
from .indefinite import best_totals
from .policy_iteration import Arcs, Fixpoint

_CHEAP_ROUNDS = 10  # of modified policy iteration: they only find a start, so a few will do
_SWEEPS_PER_ROUND = 5


def best_mean(mdp: MDP, clock: Clock) -> MeanPlan:
    """The policy with the best mean, by backward induction, or by policy iteration if the horizon is infinite."""
    mdp.check_horizon()
    if mdp.indefinite:
        values, pairs, proof = best_totals(mdp, clock)
        return _plan(mdp, values, pairs, proof)
    if mdp.horizon is None:
        return _policy_iteration(mdp, clock)
    return _backward_induction(mdp, mdp.horizon, clock)


def _backward_induction(mdp: MDP, horizon: int, clock: Clock) -> MeanPlan:
    size = horizon * (100.0 * len(mdp.states) + 2000)
    require_memory(size, f"a policy for {horizon:,} time steps", "shorten the horizon")
    values = [mdp.terminal_reward]
    pairs = []
    for time in reversed(range(horizon)):
        clock.tick("best mean", 1 - time / horizon)
        means, chosen = mean_backup(mdp, time, values[-1])
        values.append(means)
        pairs.append(chosen)
    return MeanPlan(mdp, values[::-1], pairs[::-1])


def _policy_iteration(mdp: MDP, clock: Clock) -> MeanPlan:
    stage = mdp.stages[0]
    values = np.zeros(len(mdp.states))
    pairs = first_maximum(stage.first_pair, stage.mean_reward)
    if len(mdp.states) > DIRECT_SOLVE:  # exact rounds are dear, so get close to the best policy first
        for _ in range(_CHEAP_ROUNDS):
            clock.tick("policy iteration", 0.0)
            values, _ = iterate(stage.matrix[pairs], stage.mean_reward[pairs], mdp.discount, values, _SWEEPS_PER_ROUND)
            earlier_pairs = pairs
            values, pairs = mean_backup(mdp, 0, values)
            if (pairs == earlier_pairs).all():
                break
    arcs = Arcs(stage.first_pair, stage.matrix, 1 - mdp.discount, float(mdp.discount))
    found = arcs.optimize(stage.mean_reward, pairs, clock, guess=values)
    return _plan(mdp, found.values, found.choice, found)


def _plan(mdp: MDP, values: Floats, pairs: Ints, proof: Fixpoint) -> MeanPlan:
    return MeanPlan(mdp, [values], [pairs], proof.excess(mdp.initial), float(mdp.initial @ proof.sizes))
