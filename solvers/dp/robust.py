"""The best policy against nature, by backward induction or by policy iteration for both sides."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...models.evaluation.parameters.nature import Nature, noise_in
from ...models.policies import Policy, Rules, policy_for
from ...models.process import MDP, Stage
from ...support import Clock, Floats, Ints, OutOfTimeError, first_maximum, offsets, require_memory
from .mean import best_mean

_MOST_ROUNDS = 200  # of policy iteration, whose bound holds wherever it stops


class RobustPlan(NamedTuple):
    """Each state's value and pair at time 0, and the most by which any optimum exceeds its value."""

    policy: Policy
    values: Floats
    pairs: Ints
    excess: float
    finished: bool = True


def best_against(mdp: MDP, nature: Nature, clock: Clock, rounds: int = _MOST_ROUNDS) -> RobustPlan:
    """Fewer `rounds` give only a good policy."""
    if mdp.horizon is None:
        return _iterate(mdp, nature, clock, rounds)
    require_memory(40.0 * mdp.horizon * len(mdp.states), f"a policy for {mdp.horizon:,} time steps")
    values = mdp.terminal_reward
    stages = []
    for time in reversed(range(mdp.horizon)):
        clock.tick("backward induction", 1 - time / mdp.horizon)
        stage = mdp.stage(time)
        scores, _ = nature.scores(mdp, time, values)
        pairs = first_maximum(stage.first_pair, scores)
        values = scores[pairs]
        stages.append(Rules.plain(stage.action[pairs]))
    return RobustPlan(policy_for(mdp, stages[::-1]), values, pairs, 0.0)


def _iterate(mdp: MDP, nature: Nature, clock: Clock, rounds: int) -> RobustPlan:
    nature.check_ends(mdp)
    stage = mdp.stages[0]
    states = len(mdp.states)
    # Without a discount, a state that is never reached may have no finite value to improve.
    matters = mdp.within_reach[stage.first_pair[:-1]] | (mdp.discount < 1)
    improved = best_mean(mdp, clock).pairs[0]
    values = None
    finished = True
    for _ in range(rounds):
        weights = sparse.csr_array((np.ones(states), improved, np.arange(states + 1)), (states, len(stage.action)))
        try:
            values = nature.for_ever(mdp, weights, values, clock, rounds)
        except OutOfTimeError:
            if values is None:
                raise
            finished = False
            break
        pairs = improved
        scores, chances = nature.scores(mdp, 0, values)
        best = first_maximum(stage.first_pair, scores)
        better = (scores[best] - scores[pairs] > noise_in(mdp, values)) & matters
        if not better.any():
            break
        improved = np.where(better, best, pairs)
    assert values is not None
    if mdp.indefinite:  # no policy does better against nature than the best one does against one of its choices
        reply = best_mean(_as_nature_chose(mdp, nature, chances), clock if finished else Clock())
        excess = reply.value + reply.excess - float(mdp.initial @ values)
    else:  # what one step can still gain, it can gain at every step
        excess = float((scores[best] - values).max()) / (1 - mdp.discount)
    return RobustPlan(policy_for(mdp, [Rules.plain(stage.action[pairs])]), values, pairs, max(excess, 0.0), finished)


def _as_nature_chose(mdp: MDP, nature: Nature, chances: Floats) -> MDP:
    """The model with these chances of its outcomes, and nature's worst rewards."""
    stage = mdp.stages[0]
    possible = chances > 0
    reward = stage.reward - nature.losses[0][stage.pair]
    first_outcome = offsets(possible)[stage.first_outcome]
    rewards = {mdp.reward_names[0]: reward[possible]}
    chosen = Stage(stage.first_pair, stage.action, first_outcome, stage.target[possible], chances[possible], rewards)
    return replace(mdp, stages=(chosen,), uncertainty=None)
