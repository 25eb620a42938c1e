"""The best quantile at every level over an indefinite horizon, where the curve may have infinitely many steps.

All rewards have one sign, so a sweep's layers are returns ever further from 0: upwards for gains, and downwards for
costs.
"""

import logging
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

_LOG = logging.getLogger(__name__)
_LAST_STEP = 1e-6  # a sweep ends once its chance is this close to the limit, which it may never reach
_LEAST_RISE = TIE / 100  # of a chance: a step of the curve that is no higher is only rounding


class LayerCurve:
    """Each question takes a sweep of its own, only as far as it needs."""

    def __init__(self, request: Request, clock: Clock | None = None) -> None:
        self._request = request
        self._clock = clock or Clock()
        self._mdp = request.discretised.mdp
        self._grid = request.discretised.grid
        self._iteration = ValueIteration(request.discretised, request.effort, self._clock)
        self._has_gains = self._iteration.sign > 0

    def quantile(self, level: QuantileLevel, start: Floats) -> float:
        mdp = self._mdp if start is self._mdp.initial else replace(self._mdp, initial=read_only(start))
        self._check_sign(mdp)
        infinite = infinite_optimum(mdp, level, self._clock)
        if infinite is not None:
            _LOG.info("the best quantile is infinite, so no sweep is needed")
            return infinite.value
        return float(self._grid.amount(self._iteration.quantile(level, start)))

    def steps(self, start: Floats) -> tuple[Floats, Floats]:
        """The returns in increasing order, and the least chance of falling below each."""
        self._check_sign(replace(self._mdp, initial=read_only(start)))
        limit = float(start @ self._limits)
        chances = []
        for _, values, _ in self._iteration.sweep(self._iteration.step(-1.0)):
            chance = -float(start @ values)  # falling short scores −1
            chances.append(chance)
            if abs(chance - limit) <= _LAST_STEP:
                break
        if self._has_gains:
            returns = np.append(np.arange(len(chances) + 1), np.inf)
            shortfall = np.array([0.0, *chances, limit])
        else:
            returns = np.append(-np.inf, np.arange(1 - len(chances), 1))
            shortfall = np.array([0.0, *reversed(chances)])
        # A return is the best quantile at some level only if the next one is harder to reach.
        next_shortfall = np.append(shortfall[1:], 1.0)
        is_step = next_shortfall > shortfall * (1 + _LEAST_RISE)
        if not self._has_gains and limit <= 0:
            is_step[0] = False  # an endless cost can be avoided, so −∞ only stands for the steps that are not listed
        return self._grid.amount(returns[is_step]), shortfall[is_step] + 0.0  # which turns −0 into 0

    def first_actions(self, level: QuantileLevel) -> Ints:
        """Each state's first action. Where its best quantile is infinite, it is the best for the last step listed."""
        iteration = self._iteration
        pairs = self._request.discretised.plan.pairs[0].copy()
        limit_passes = level.passes_shortfall(self._limits)
        is_infinite = limit_passes if self._has_gains else ~limit_passes
        is_tied = np.abs(self._limits - level.tau) <= TIE
        may_never_end = is_infinite | is_tied
        searching = np.ones(len(pairs), bool)
        for _, values, choice in iteration.sweep(iteration.step(level.miss)):
            passes = level.passes(values)
            if self._has_gains:  # the quantile is the last layer that passes
                updated = searching & passes
                searching = updated
            else:  # it is the first
                updated = searching
                searching = searching & ~passes
            pairs[updated] = iteration.arcs.pair[choice[updated]]
            shortfall = 1 + level.miss - values
            is_at_limit = np.abs(shortfall - self._limits) <= _LAST_STEP
            searching = searching & ~(is_at_limit & may_never_end)
            if not searching.any():
                break
        return self._mdp.stages[0].action[pairs]

    def error(self) -> float:
        """The most that rounding takes off the listed steps."""
        if self._grid.exact:
            return 0.0
        returns, _ = self.steps(self._mdp.initial)
        return rounding_error(self._mdp.reward_values, self._grid, returns)

    @cached_property
    def _limits(self) -> Floats:
        """Each state's least chance of falling below a return that is ever further from 0."""
        return -limit_scores(self._mdp, -1.0, self._clock)

    def _check_sign(self, mdp: MDP) -> None:
        """The sweep goes one way, so it cannot serve a start whose rewards go the other."""
        if reward_sign(mdp) == self._iteration.sign:
            return
        stage = mdp.stages[0]
        if stage.reward[mdp.within_reach[stage.pair]].any():
            raise InputError("the rewards from that state have another sign than from the start; make it the start")
