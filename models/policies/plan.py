"""The policy with the best mean, with its values. Other criteria use it to break ties."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support import Floats, Ints
from ...support.arrays import expand, sums
from ..process import MDP
from .controller import policy_for
from .policy import Policy
from .rules import Rules


@dataclass(frozen=True, eq=False)
class MeanPlan:
    """The policy with the best mean: `values[t]` and `pairs[t]` by state. The last entries hold for ever.

    Without a horizon, the optimum may exceed `value` by `excess`, and `size` is the total with losses counted as gains.
    """

    mdp: MDP
    values: list[Floats]
    pairs: list[Ints]
    excess: float = 0.0
    size: float = 0.0

    @property
    def value(self) -> float:
        starts = self.mdp.initial > 0
        return float(self.mdp.initial[starts] @ self.values[0][starts])

    def scores(self, time: int) -> Floats:
        """The best mean that starts with each pair."""
        return self.mdp.stage(time).scores(self.mdp.discount, self.values[min(time + 1, len(self.values) - 1)])

    def actions(self, time: int) -> Ints:
        return self.mdp.stage(time).action[self.pairs[min(time, len(self.pairs) - 1)]]

    def deviations(self, depth: int) -> Floats:
        """For each time before the depth, the standard deviation of the return's part from then up to the depth.

        It is discounted to time 0, and taken around the mean of the state that the plan is then in.
        """
        mdp, here, variances = self.mdp, self.mdp.initial, []
        for time in range(depth):
            stage, pairs = mdp.stage(time), self.pairs[min(time, len(self.pairs) - 1)]
            outcome, state = expand(stage.first_outcome, pairs)
            now, later = (self.values[min(when, len(self.values) - 1)] for when in (time, time + 1))
            surprise = stage.reward[outcome] + mdp.discount * later[stage.target[outcome]] - now[state]
            mass = here[state] * stage.probability[outcome]
            variances.append(mdp.discount ** (2 * time) * (mass * surprise**2).sum())
            here = sums(stage.target[outcome], mass, len(here))
        return np.sqrt(np.cumsum(variances[::-1])[::-1])

    @cached_property
    def policy(self) -> Policy:
        return policy_for(self.mdp, [Rules.plain(self.actions(time)) for time in range(len(self.pairs))])
