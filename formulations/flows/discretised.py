"""An MDP whose rewards are counted on a grid: what every optimiser over wealth starts from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...models.evaluation.following.means import extreme_returns
from ...models.policies import Controller, Grid, MeanPlan, Policy, Rules
from ...models.process import MDP
from ...support import FAR, Ints, expand, kernel, read_only
from ...support.arrays import Floats


@dataclass(frozen=True, eq=False)
class DiscretisedMDP:
    """The first `grid.depth` decisions of an MDP. Whatever follows is left to the policy with the best mean."""

    plan: MeanPlan
    grid: Grid

    @property
    def mdp(self) -> MDP:
        return self.plan.mdp

    def gains(self, time: int) -> Ints:
        """The steps that each outcome adds to the wealth."""
        if self.mdp.discount == 1 and time >= len(self.mdp.stages) - 1:
            return self._lasting_gains
        return read_only(self.grid.count(self.mdp.stage(time).reward, time))

    @cached_property
    def _lasting_gains(self) -> Ints:
        return read_only(self.grid.count(self.mdp.stages[-1].reward, 0))

    @cached_property
    def closing(self) -> Ints:
        """The steps that each state adds when counting ends.

        At the horizon that is its terminal reward. Before, it is the least that the policy with the best mean
        will earn or, when rounding up, the most that any policy can.
        """
        mdp, depth = self.mdp, self.grid.depth
        if depth == mdp.horizon or self.grid.rounding == "up":
            return self.grid.count(extreme_returns(mdp, depth, np.maximum), depth)
        return self.grid.count(extreme_returns(mdp, depth, np.minimum, Controller(mdp, self.plan.policy)), depth)

    @cached_property
    def error(self) -> float:
        """The most by which the optimum of a quantile exceeds its optimum on this grid, which rounds down."""
        if self.grid.exact:
            return 0.0
        mdp, depth = self.mdp, self.grid.depth
        total = sum(
            (mdp.discount**time * mdp.stage(time).reward - self.grid.amount(self.gains(time))).max()
            for time in range(depth)
        )
        tail = mdp.discount**depth * extreme_returns(mdp, depth, np.maximum) - self.grid.amount(self.closing)
        return max(float(total + tail.max()), 0.0)

    @cached_property
    def wealth_ranges(self) -> list[tuple[Ints, Ints]]:
        """The least and greatest wealth of each state at each time; (FAR, −FAR) where it cannot be reached."""
        low = np.where(self.mdp.initial > 0, 0, FAR)
        ranges = [(low, -low)]
        for time in range(self.grid.depth):
            stage = self.mdp.stage(time)
            ranges.append(
                next_ranges(stage.first_pair, stage.first_outcome, stage.target, self.gains(time), *ranges[-1])
            )
        return ranges

    @cached_property
    def deviations(self) -> Floats:
        """At each time, a typical standard deviation of what the plan has still to earn, in steps."""
        return self.plan.deviations(self.grid.depth) / float(self.grid.step)

    def policy(self, stages: list[Rules], target: float | None) -> Policy:
        """The policy that follows these rules while wealth is counted."""
        mean = self.plan.policy
        later = mean.stages if mean.horizon is None else mean.stages[len(stages) :]
        return replace(mean, stages=(*stages, *later), target=target, grid=self.grid)

    def stationary_policy(self, rules: Rules, target: float | None) -> Policy:
        """The policy that follows these rules for ever."""
        if (scale := self.mdp.scale) is not None:  # each state has one wealth, so it needs one rule
            wealth = np.array([scale.wealth_of(state) for state in self.mdp.states])
            entry, state = expand(rules.first_entry, rules.find(np.arange(len(wealth)), wealth))
            rules = Rules.collect(
                len(wealth), state, np.zeros(len(state)), rules.choice[entry], rules.probability[entry]
            )
        return replace(self.plan.policy, stages=(rules,), target=target, grid=self.grid)


@kernel
def next_ranges(
    first_pair: Ints, first_outcome: Ints, target: Ints, gain: Ints, low: Ints, high: Ints
) -> tuple[Ints, Ints]:
    """The least and greatest wealth of each state one step later; (FAR, −FAR) where it cannot be reached."""
    least, most = np.full(len(low), FAR), np.full(len(low), -FAR)
    for state in range(len(low)):
        if low[state] <= high[state]:
            for outcome in range(first_outcome[first_pair[state]], first_outcome[first_pair[state + 1]]):
                least[target[outcome]] = min(least[target[outcome]], low[state] + gain[outcome])
                most[target[outcome]] = max(most[target[outcome]], high[state] + gain[outcome])
    return least, most
