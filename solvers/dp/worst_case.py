"""The policy with the best sure return, by the same recursion as for the mean with the worst outcome in its place."""

import numpy as np

from ...models.policies.controller import policy_for
from ...models.policies.policy import Policy
from ...models.policies.rules import Rules
from ...models.process.mdp import MDP
from ...support.arrays import Floats, first_maximum
from ...support.limits import Clock

_MOST_SWEEPS = 300  # without a horizon. Any policy will do as a witness, so this one need not be proved best


def safest_policy(mdp: MDP, clock: Clock) -> Policy:
    values, stages = mdp.terminal_reward, []
    for time in reversed(range(mdp.horizon or _MOST_SWEEPS)):
        clock.tick("the best worst case", 0.0)
        earlier, rules = _step_back(mdp, time, values)
        stages.append(rules)
        if mdp.horizon is None and np.array_equal(earlier, values):
            break
        values = earlier
    return policy_for(mdp, stages[::-1] if mdp.horizon else stages[-1:])


def _step_back(mdp: MDP, time: int, values: Floats) -> tuple[Floats, Rules]:
    stage = mdp.stage(time)
    worst = np.minimum.reduceat(stage.reward + mdp.discount * values[stage.target], stage.first_outcome[:-1])
    pairs = first_maximum(stage.first_pair, worst)
    return worst[pairs], Rules.plain(stage.action[pairs])
