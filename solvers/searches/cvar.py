"""The best CVaR of one tail on one grid, at any level, by dp."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...models.evaluation import Distribution, Evaluation, Tail
from ...models.policies import Policy
from ...support import Clock, Floats, Ints, TooLargeError
from ..dp import Induction, Payoff, ValueIteration
from ..dp.mixture import mix
from .accuracy import GridAnswer, Request
from .focus import on_tail
from .tails import ALL_TARGETS, Mixture, best_cutoff, best_upper_tail, lower_cutoffs
from .wealth_flow import SolvableFlow

_LOG = logging.getLogger(__name__)
_QUICK_PASS = 1e8  # multiply-adds: an exact pass of more than these may be slower than listing the totals
_SLOW_PASS = 1e11  # multiply-adds: likewise for any pass
_LEAST_NETWORK_EFFORT = 1e-3  # a network of this part of the affordable size is built in no time
_MOST_NETWORK_EFFORT = 0.1


def shortfall_utility(flow: SolvableFlow, z: float) -> Floats:
    return np.minimum(flow.returns - z, 0)


class LowerOptimum(NamedTuple):
    value: float
    z: float


def lower_by_flow(flow: SolvableFlow, tau: float) -> LowerOptimum:
    """By backward induction."""
    (z,) = lower_cutoffs(flow.returns, tau, lambda z: flow.best(shortfall_utility(flow, z)))
    return LowerOptimum(z + flow.best(shortfall_utility(flow, z)) / tau, z)


def upper_by_flow(flow: SolvableFlow, tau: float) -> Mixture[Ints]:
    """The upper tail's optimum as a mixture of two choices of arcs, by backward induction."""

    def best_at(z: float) -> tuple[Distribution, Ints]:
        _, choice = flow.induct(np.maximum(flow.returns - z, 0))
        totals, chances = flow.network.outcome(flow.network.occupancy(choice))
        returns = flow.discretised.grid.amount(totals)
        return Distribution(returns, chances, float(chances @ returns)), choice

    return best_upper_tail(tau, best_at, flow.returns[0])


def _over_flow(flow: SolvableFlow, tau: float, tail: Tail) -> GridAnswer:
    if tail == "lower":
        best, z = lower_by_flow(flow, tau)
        _, choice = flow.induct(shortfall_utility(flow, z))
        return _exactly(best, lambda: flow.policy(choice, z), flow.proved)
    arcs, occupancy = upper_by_flow(flow, tau), flow.network.occupancy
    mixed = arcs.weight * occupancy(arcs.first) + (1 - arcs.weight) * occupancy(arcs.second)
    return _exactly(arcs.value, lambda: flow.randomised_policy(mixed, arcs.first, 0.0), flow.proved)


def _exactly(best: float, policy: Callable[[], Policy], is_proved: bool = True) -> GridAnswer:
    return GridAnswer(policy, best, best if is_proved else math.inf)


def tails_for(request: Request, tail: Tail, clock: Clock) -> "Tails | IndefiniteTails":
    return (IndefiniteTails if request.discretised.mdp.indefinite else Tails)(request, tail, clock)


class IndefiniteTails:
    """The same as `Tails` over an indefinite horizon, at the levels where the optimum is finite."""

    def __init__(self, request: Request, tail: Tail, clock: Clock) -> None:
        self._request, self._tail, self._clock = request, tail, clock

    def prepare(self) -> None:
        """Each level takes only as much of a sweep as it needs."""

    def solve(self, tau: float) -> GridAnswer:
        if self._tail == "upper":
            return _over_flow(SolvableFlow.build(self._request, self._clock, on_tail(tau, "upper")), tau, "upper")
        grid, iteration = self._request.discretised.grid, self._iteration
        best, goal = iteration.lower_tail(tau)
        return _exactly(
            best * float(grid.step), lambda: iteration.policy(goal, float(grid.amount(goal))), iteration.proved
        )

    def guaranteed(self, tau: float) -> GridAnswer:
        return self.solve(tau)

    @cached_property
    def _iteration(self) -> ValueIteration:
        return ValueIteration(self._request.discretised, self._request.effort, self._clock, "lower")


class Tails:
    """It works on the lattice, or else on a network of the few totals."""

    def __init__(self, request: Request, tail: Tail, clock: Clock) -> None:
        self._request, self._tail, self._clock, self._grid = request, tail, clock, request.discretised.grid
        self._pass = Induction(
            request.discretised, Payoff(ramp=tail), ALL_TARGETS, request.effort, clock, cut=request.cut
        )
        self._flow = self._few_totals()
        if self._flow is None:
            self._pass.check_size()

    def _few_totals(self) -> SolvableFlow | None:
        """The network, if the lattice is wide and the network is small beside it."""
        request, work = self._request, self._pass.whole_work
        if work <= _QUICK_PASS or not (self._grid.exact or work > _SLOW_PASS):
            return None
        effort = work / _SLOW_PASS
        if self._pass.cut.chance and work <= _SLOW_PASS:  # the cuts may make the lattice quick, so only take a look
            effort = _LEAST_NETWORK_EFFORT
        if request.effort < math.inf:
            effort = min(effort, request.effort, _MOST_NETWORK_EFFORT)
        try:
            flow = SolvableFlow.build(Request(request.discretised, effort), self._clock)
        except TooLargeError:
            return None
        _LOG.info("the totals are few and far apart, so they are listed in place of the lattice")
        return flow

    def prepare(self) -> None:
        """Do the pass that serves all levels."""
        if self._flow is None:
            _ = self._pass.from_start

    def extreme(self) -> float:
        """The limit as the tail shrinks to nothing: the best sure return, or the best possible one."""
        sure, possible = self._pass.extremes
        return float(self._grid.amount(sure if self._tail == "lower" else possible))

    def solve(self, tau: float) -> GridAnswer:
        """If the grid rounds up, the optimum is a bound and there is no policy."""
        if self._flow is not None:
            return _over_flow(self._flow, tau, self._tail)
        mdp, grid = self._request.discretised.mdp, self._grid
        cutoff = best_cutoff(self._pass, tau, self._tail)
        z = float(grid.amount(cutoff.goal))
        if self._tail == "lower" or grid.rounding == "up":
            return _exactly(float(cutoff.value * grid.step), lambda: self._pass.policy(cutoff.goal, z))
        found = best_upper_tail(tau, self._best_at, z, 0.0 if grid.exact else float(grid.step))
        parts = [(found.weight, found.first), (1 - found.weight, found.second)]
        return _exactly(found.value, lambda: mix(mdp, grid, parts))

    def guaranteed(self, tau: float) -> GridAnswer:
        """The same, with what it took and what was cut off. Cuts only raise a ramp, so the bound stands."""
        found = self.solve(tau)
        if self._flow is not None:
            return found
        lost = 0.0 if self._grid.exact else 2 * self._pass.ramp_error * float(self._grid.step) / (tau or 1)
        return replace(
            found, claim=found.claim - lost, work=self._pass.effort, cut=self._pass.cut, is_loose=self._pass.loose
        )

    def _best_at(self, z: float) -> tuple[Distribution, Policy]:
        discretised, steps = self._request.discretised, z / float(self._grid.step)
        goal = math.floor(steps)
        payoff = Payoff(ramp="upper", offset=steps - goal)
        policy = Induction(discretised, payoff, (goal, goal), self._request.effort, self._clock).policy(goal, None)
        return Evaluation(discretised.mdp, policy, self._clock).distribution, policy
