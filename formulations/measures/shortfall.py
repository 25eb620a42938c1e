"""The expected shortfall below a target W: E[(W − X)⁺], which is linear in the flow.

Less of it is better. Sums of shortfalls give any concave piecewise-linear utility, and limits on them second-order
stochastic dominance.
"""

import numpy as np

from ...models.evaluation.distributions.distribution import Distribution
from ...models.policies.grid import Grid
from ..flows.linear import Linear, Penalty
from .term import Span, Term, Voice, Words


class Shortfall(Term):
    name = "shortfall"
    rises = False
    is_concave = True

    def of(self, distribution: Distribution) -> float:
        # Asking for the chance makes a distribution that is listed only in part say so, if the target lies beyond it.
        if distribution.chance_below(self.level) == 0:
            return 0.0
        return float(distribution.probabilities @ np.maximum(self.level - distribution.values, 0))

    def linear(self, grid: Grid, span: Span) -> Linear:
        # The target may lie between two totals. A total below it falls short of the lower of those by whole steps,
        # and of the target by the rest.
        goal = int(grid.at_least(self.level))
        rest = Penalty(goal, jump=self.level - float(grid.amount(goal - 1)))
        return Linear(penalties=(rest, Penalty(goal - 1, jump=0.0, slope=float(grid.step))))

    @property
    def mathematics(self) -> str:
        return f"−Σ_v ({self.level:.12g} − v)⁺ p[v]"

    def words(self, voice: Voice) -> Words:
        miss = "overrun of the {} above" if voice.is_cost else "shortfall of the {} below"
        return Words(f"mean {miss.format(voice.total)} {voice.amount(self.level)}")
