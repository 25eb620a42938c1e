"""The best policy against nature, by backward induction or by policy iteration for both sides."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.evaluation.nature import Nature, noise_in
from ...models.policies import Policy, Rules, policy_for
from ...models.process import MDP, Stage
from ...support import Clock, Floats, Ints, first_maximum, offsets, require_memory
from .mean import best_mean

_MOST_ROUNDS = 200


class RobustPlan(NamedTuple):
    """Each state's value and pair at time 0, and the most by which any optimum exceeds its value."""

    policy: Policy
    values: Floats
    pairs: Ints
    excess: float


def best_against(mdp: MDP, nature: Nature, clock: Clock, rounds: int = _MOST_ROUNDS) -> RobustPlan:
    """Fewer `rounds` give only a good policy."""
    if mdp.horizon is None:
        return _iterate(mdp, nature, clock, rounds)
    require_memory(40.0 * mdp.horizon * len(mdp.states), f"a policy for {mdp.horizon:,} time steps")
    values, stages = mdp.terminal_reward, []
    for time in reversed(range(mdp.horizon)):
        clock.tick("backward induction", 1 - time / mdp.horizon)
        stage, scores = mdp.stage(time), nature.scores(mdp, time, values)[0]
        values = scores[pairs := first_maximum(stage.first_pair, scores)]
        stages.append(Rules.plain(stage.action[pairs]))
    return RobustPlan(policy_for(mdp, stages[::-1]), values, pairs, 0.0)


def _iterate(mdp: MDP, nature: Nature, clock: Clock, rounds: int) -> RobustPlan:
    nature.check_ends(mdp)
    stage, plan = mdp.stages[0], best_mean(mdp, clock)
    pairs, values, own = plan.pairs[0], None, np.arange(len(mdp.states) + 1)
    counted = mdp.within_reach[stage.first_pair[:-1]] | (mdp.discount < 1)
    for _ in range(rounds):
        weights = sparse.csr_array((np.ones(len(pairs)), pairs, own), (len(pairs), len(stage.action)))
        values, kept = nature.for_ever(mdp, weights, values, clock, rounds), pairs
        best = first_maximum(stage.first_pair, scores := nature.scores(mdp, 0, values)[0])
        better = (scores[best] - scores[pairs] > noise_in(mdp, values)) & counted
        if not better.any():
            break
        pairs = np.where(better, best, pairs)
    assert values is not None
    if mdp.indefinite:  # no policy does better against nature than the best one does against one of its choices
        reply = best_mean(_chosen(mdp, nature, values), clock)
        excess = reply.value + reply.excess - float(mdp.initial @ values)
    else:  # what one step can still gain, it can gain at every step
        excess = float((scores[best] - values).max()) / (1 - mdp.discount)
    return RobustPlan(policy_for(mdp, [Rules.plain(stage.action[kept])]), values, kept, max(excess, 0.0))


def _chosen(mdp: MDP, nature: Nature, values: Floats) -> MDP:
    """The model with nature's worst parameters for these values."""
    stage, chances = mdp.stages[0], nature.scores(mdp, 0, values)[1]
    rewards = {mdp.reward_names[0]: (stage.reward - nature.losses[0][stage.pair])[kept := chances > 0]}
    moves = offsets(kept)[stage.first_outcome], stage.target[kept], chances[kept]
    return replace(mdp, stages=(Stage(stage.first_pair, stage.action, *moves, rewards),), uncertainty=None)
