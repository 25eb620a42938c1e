"""The totals that one measure tells apart, so that its program can leave out the rest."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...formulations.flows.fates import DECIDED, Fates
from ...models.evaluation import QuantileLevel, Tail
from ...support import Clock, Floats
from ..dp import Cut, Induction, Payoff, ValueIteration
from .accuracy import Request
from .tails import ALL_TARGETS, best_cutoff

_NEARBY = 8  # steps on either side of the optimum that the program still tells apart
_USUAL_CHANCE = 0.01  # for a target, whose chance is not known beforehand


class Focus(NamedTuple):
    """Attributes:
    reach: Without a horizon, gives the total in steps past which wealth does not matter.
    fates: With one, gives where the fate of an episode is decided before its end; if anywhere.
    tail: The tail whose mean matters, if one does.
    """

    reach: Callable[[ValueIteration], int]
    fates: Callable[[Request, Clock], Fates] | None = None
    tail: str = ""


def on_target(target: float) -> Focus:
    def fates(request: Request, clock: Clock) -> Fates:
        goal = request.discretised.grid.goal(target)
        return _fates(_induction(request, clock, Payoff(), (goal, goal), _USUAL_CHANCE), goal - 1, goal)

    return Focus(lambda iteration: iteration.discretised.grid.goal(target), fates)


def on_quantile(level: QuantileLevel) -> Focus:
    def fates(request: Request, clock: Clock) -> Fates:
        induction = _induction(request, clock, Payoff(level.miss), ALL_TARGETS, min(level.tau, 1 - level.tau))
        _, goal = induction.quantile(level)
        return _fates(induction, goal - _NEARBY, goal + _NEARBY)

    return Focus(lambda iteration: iteration.quantile(level), fates)


def on_tail(tau: float, tail: Tail) -> Focus:
    def fates(request: Request, clock: Clock) -> Fates:
        induction = _induction(request, clock, Payoff(ramp="lower"), ALL_TARGETS, tau)
        goal = best_cutoff(induction, tau, "lower").goal
        means = {time: induction.mean(time) for time in range(request.discretised.grid.depth + 1)}
        return _fates(induction, goal - _NEARBY, goal + _NEARBY, means)

    return Focus(partial(ValueIteration.tail_reach, tau=tau, tail=tail), fates if tail == "lower" else None, tail)


def _induction(request: Request, clock: Clock, payoff: Payoff, targets: tuple[int, int], tail: float) -> Induction:
    cut = Cut(DECIDED, tail)
    return Induction(request.discretised, payoff, targets, request.effort, clock, cut=cut, thorough=True)


def _fates(induction: Induction, low: int, high: int, means: dict[int, Floats] | None = None) -> Fates:
    policy = induction.policy(high, None)  # this runs the pass, which is what decides the fates
    return Fates(low, high, induction.decided, means, policy)
