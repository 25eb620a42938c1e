"""The best quantile at every level over an indefinite horizon, where the curve may have infinitely many steps."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...models.evaluation import QuantileLevel
from ...models.evaluation.goals.absorption import rounding_error
from ...models.process.mdp import MDP
from ...models.process.stopping import reward_sign
from ...support import Clock, Floats, Ints, read_only
from ...support.errors import InputError
from ...support.tolerances import TIE
from ..dp import ValueIteration
from ..dp.indefinite import infinite_optimum, limit_scores
from .accuracy import Request

_LAST_STEP = 1e-6


class LayerCurve:
    """Each question takes a sweep of its own, only as far as it needs."""

    def __init__(self, request: Request, clock: Clock | None = None) -> None:
        self._request, self._clock, self._mdp = request, clock or Clock(), request.discretised.mdp
        self._iteration, self._grid = (
            ValueIteration(request.discretised, request.effort, self._clock),
            request.discretised.grid,
        )

    def quantile(self, level: QuantileLevel, start: Floats) -> float:
        mdp = self._mdp if start is self._mdp.initial else replace(self._mdp, initial=read_only(start))
        if (infinite := infinite_optimum(self._checked(mdp), level, self._clock)) is not None:
            return infinite[1]
        return float(self._grid.amount(self._iteration.quantile(level, start)))

    def steps(self, start: Floats) -> tuple[Floats, Floats]:
        """The returns in increasing order, and the least chance of falling below each."""
        self._checked(replace(self._mdp, initial=read_only(start)))
        sign, limit, chances = self._iteration.sign, float(start @ self._limits), []
        for _, values, _ in self._iteration.sweep(self._iteration.step(-1.0)):
            chances.append(-float(start @ values))
            if abs(chances[-1] - limit) <= _LAST_STEP:
                break
        if sign < 0:
            returns, shortfall = np.append(-np.inf, np.arange(1 - len(chances), 1)), np.array([0.0, *chances[::-1]])
        else:
            returns, shortfall = np.append(np.arange(len(chances) + 1), np.inf), np.array([0.0, *chances, limit])
        rises = np.append(shortfall[1:], 1.0) > shortfall * (1 + TIE / 100)
        rises[0] &= sign > 0 or limit > 0
        return self._grid.amount(returns[rises]), shortfall[rises] + 0.0

    def first_actions(self, level: QuantileLevel) -> Ints:
        """Each state's first action. Where its best quantile is infinite, it is the best for the last step listed."""
        iteration, pairs = self._iteration, self._request.discretised.plan.pairs[0].copy()
        searching, infinite = np.ones(len(pairs), bool), level.passes_shortfall(self._limits) == (iteration.sign > 0)
        for _, values, choice in iteration.sweep(iteration.step(level.miss)):
            passing = level.passes(values)
            chosen = searching & (passing | (iteration.sign < 0))
            pairs[chosen] = iteration.arcs.pair[choice[chosen]]
            converged = np.abs(1 + level.miss - values - self._limits) <= _LAST_STEP
            tied = np.abs(self._limits - level.tau) <= TIE
            searching &= (passing == (iteration.sign > 0)) & ~(converged & (infinite | tied))
            if not searching.any():
                break
        return self._mdp.stages[0].action[pairs]

    def error(self) -> float:
        """The most that rounding takes off the listed steps."""
        if self._grid.exact:
            return 0.0
        return rounding_error(self._mdp.reward_values, self._grid, self.steps(self._mdp.initial)[0])

    @cached_property
    def _limits(self) -> Floats:
        """Each state's least chance of falling below a return that is ever further from 0."""
        return -limit_scores(self._mdp, -1.0, self._clock)

    def _checked(self, mdp: MDP) -> MDP:
        if (
            reward_sign(mdp) != self._iteration.sign
            and mdp.stages[0].reward[mdp.within_reach[mdp.stages[0].pair]].any()
        ):
            raise InputError("the rewards from that state have another sign than from the start; make it the start")
        return mdp
