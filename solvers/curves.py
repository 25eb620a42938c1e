"""The optimal quantile and the optimal CVaR for every level, each from one backward pass."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..formulations.criteria import CVaR, MultiQuantile
from ..models.evaluation import QuantileLevel, Side, Tail
from ..models.policies import MeanPlan
from ..models.process import MDP, NO_ACTION, Situation
from ..models.process.stays import require_distribution
from ..models.process.transformations import check_tail, without_dominated
from ..support import Clock, Floats, InputError, Ints, Progress, Tabular, check_integer
from ..support.tolerances import TIE
from .checks import check_problem, check_types
from .dp import Induction, Payoff
from .dp.indefinite import infinite_optimum
from .dp.wealth.induction import Layer
from .searches.accuracy import Request, on_one_grid
from .searches.cvar import IndefiniteTails, Tails, tails_for
from .searches.layer_curve import LayerCurve

_LEVELS = (0.0, 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1.0)
_Curve = TypeVar("_Curve", "QuantileCurve", "CVaRCurve")


@dataclass(frozen=True, eq=False, repr=False)
class QuantileCurve(Tabular):
    """The best τ-quantile as a function of τ. Each level has its own optimal policy, which `solve` gives.

    Attributes:
        error: 0 unless rewards were rounded down. Then each true optimum is at most this much higher.

    Examples:
        >>> curve = fr.quantile_curve(fr.load("gamble"))
        >>> curve.quantile(0.9, state="second"), curve.act(0.9, "second", time=1)
        (100.0, 'large')
    """

    mdp: MDP
    plan: MeanPlan
    error: float
    _request: Request
    _layers: tuple[Layer, Layer] | None  # by state, and from the start

    def quantile(self, tau: float, side: Side = "lower", state: Hashable = None) -> Any:
        """Give the best quantile at one level.

        Args:
            tau: The level, in [0, 1], counted from the bad end.
            side: Which quantile to take where the distribution is flat at that level.
            state: The state to start from at time 0. By default the model's own start.

        Returns:
            The greatest τ-quantile of the return that any policy has. In a preference-based model it is a label.

        Raises:
            InputError: If the level or the side is invalid, or the curve does not cover the state.
        """
        level = QuantileLevel(tau, side)
        check_tail(self.mdp, level.tau)
        if self.mdp.indefinite:
            return self.mdp.label(self._unending.quantile(level, self._start(state)))
        returns, shortfall = self.ranked_steps(state)
        return self.mdp.label(float(returns[level.passes_shortfall(shortfall)][-1]))

    def steps(self, state: Hashable = None) -> tuple[list[Any], Floats]:
        """Give the whole curve, which is a step function.

        Args:
            state: The state to start from at time 0. By default the model's own start.

        Returns:
            The returns on the curve in increasing order, and for each the least chance of falling below it. A return is
            the best lower quantile for τ above its own chance, up to that of the next return. Where there are
            infinitely many steps, the list ends within 10⁻⁶ of the last level that has a finite one.

        Raises:
            InputError: If the curve does not cover the state.

        Examples:
            >>> returns, chances = fr.quantile_curve(fr.load("gamble")).steps()
            >>> returns, chances.tolist()
            ([-70.0, 30.0, 50.0, 150.0], [0.0, 0.25, 0.5, 0.75])
        """
        returns, shortfall = self.ranked_steps(state)
        return [self.mdp.label(value) for value in returns.tolist()], shortfall

    def act(self, tau: float, state: Hashable, time: int = 0, side: Side = "lower") -> Hashable:
        """Give the first action of the best policy for a level, if it starts afresh in a state at a time.

        Its later actions depend on its wealth: `solve` gives the whole policy.

        Args:
            tau: The level, in [0, 1], counted from the bad end.
            state: The state to start from.
            time: The number of decisions already made.
            side: Which quantile to take where the distribution is flat at that level.

        Returns:
            The action, or None in a terminal state.

        Raises:
            InputError: If the level or the side is invalid, or the curve does not cover the state or the time.
        """
        if self.mdp.partial and time:
            raise InputError("the model was explored from its own start only, and not from later times")
        time = check_integer("the time", time, 0, (self.mdp.horizon or math.inf) - 1)
        if self.mdp.horizon is None:
            time = 0
        if time >= self.times:
            raise InputError(f"after time {self.times - 1} the discounted rewards are too small for this tolerance")
        action = self.first_actions(QuantileLevel(tau, side), time)[self._code(state)]
        return None if action == NO_ACTION else self.mdp.actions[action]

    @property
    def times(self) -> int:
        """The number of times, from 0 on, at which rounding costs a fresh start at most ten times `error`."""
        grid = self._request.discretised.grid
        return (
            grid.depth
            if grid.exact or self.mdp.indefinite
            else int((grid.discount ** np.arange(grid.depth) >= 0.1).sum())
        )

    def first_actions(self, level: QuantileLevel, time: int) -> Ints:
        if self.mdp.indefinite:
            return self._unending.first_actions(level)
        rules = self._by_level.by_level(time)
        passing = level.passes_shortfall(rules.wealth)
        return self.plan.mdp.stage(time).action[
            rules.choice[rules.first[1:] - 1 - np.add.reduceat(~passing, rules.first[:-1])]
        ]

    @cached_property
    def _by_level(self) -> Induction:
        return Induction(self._request.discretised, Payoff(-1.0), None, self._request.effort, Clock(), by_level=True)

    @cached_property
    def _unending(self) -> LayerCurve:
        return LayerCurve(self._request)

    def _start(self, state: Hashable) -> Floats:
        return self.mdp.initial if state is None else np.eye(1, len(self.mdp.states), self._code(state))[0]

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels to show by default."""
        return _LEVELS[1:-1] if self.mdp.truncated else _LEVELS

    def _code(self, state: Hashable) -> int:
        scale, foreign = self.mdp.scale, f"the model was explored from its own start only, and not from {state!r}"
        if scale is not None and scale.combined is not None and not isinstance(state, Situation):
            if state not in self.mdp.start_distribution():
                raise InputError(foreign)
            state = Situation(state, scale.start)
        code = self.mdp.states.code(state, "state")
        if self.mdp.partial and not self.mdp.initial[code]:
            raise InputError(foreign)
        return code

    def ranked_steps(self, state: Hashable = None) -> tuple[Floats, Floats]:
        """As `steps`, with any labels as their ranks."""
        if self._layers is None:
            return self._unending.steps(self._start(state))
        layer, code = (self._layers[1], 0) if state is None else (self._layers[0], self._code(state))
        needs, scores = layer.steps(code)
        needs, shortfall = np.append(layer.low[code] - 1, needs), np.append(0.0, -scores)
        rises = np.append(shortfall[1:] > shortfall[:-1] * (1 + TIE / 100), True)
        return self._request.discretised.grid.amount(needs[rises]), shortfall[rises]

    def __repr__(self) -> str:
        least, most = (self.quantile(self.levels[end]) for end in (0, -1))
        return f"<QuantileCurve: from {least} to {most}, error {self.error:g}>"


def quantile_curve(
    mdp: MDP, *, tolerance: float | None = None, time_limit: float | None = None, progress: Progress | None = None
) -> QuantileCurve:
    """Find the best quantile at every level and from every state, in one backward pass.

    This is Theorem 2 of Li, Zhong and Brandeau. It is exact if the rewards share a lattice or the totals are few.

    Args:
        mdp: The model.
        tolerance: The most that rounding may take off a return, where the curve cannot be exact. By default it is about
            1% of the best mean, or of the range of the return if that is less.
        time_limit: The seconds to allow for this call.
        progress: A function to call now and then with the current task and the share of it that is done.

    Returns:
        A curve, whose `quantile` gives the optimum at any level.

    Raises:
        InputError: If `Quantile` does not apply to the model, or the model is too large for the tolerance.
        TimeoutError: If the time limit passes.

    Examples:
        >>> curve = fr.quantile_curve(fr.load("gamble"))
        >>> [curve.quantile(tau) for tau in (0.25, 0.5, 0.75, 1)]
        [-70.0, 30.0, 50.0, 150.0]
    """
    clock = Clock.allowing(time_limit, progress)
    mdp = _checked(mdp, MultiQuantile([0.5]), tolerance)

    def build(request: Request) -> QuantileCurve:
        discretised = request.discretised
        if mdp.indefinite:
            return QuantileCurve(mdp, discretised.plan, LayerCurve(request, clock).error(), request, None)
        induction = Induction(discretised, Payoff(-1.0), None, request.effort, clock)
        return QuantileCurve(
            mdp, discretised.plan, discretised.error, request, (induction.by_state, induction.from_start)
        )

    return _within(mdp, tolerance, clock, build)


def _checked(mdp: MDP, at_one_level: MultiQuantile | CVaR, tolerance: float | None) -> MDP:
    """The model to work on, if the criterion applies to it."""
    check_types(mdp, at_one_level)
    require_distribution(mdp, "a curve")
    mdp, _ = check_problem(mdp, at_one_level, tolerance)
    return mdp


def _within(mdp: MDP, tolerance: float | None, clock: Clock, build: Callable[[Request], _Curve]) -> _Curve:
    """Without a horizon the error of a grid depends on the length of episodes, so it may take a finer one."""
    mdp = without_dominated(mdp)
    curve, asked = on_one_grid(mdp, tolerance, clock, build), tolerance
    while mdp.indefinite and asked and tolerance and curve.error > tolerance:
        curve = on_one_grid(mdp, asked := asked * max(0.7 * tolerance / curve.error, 0.01), clock, build)
    return curve


@dataclass(frozen=True, eq=False, repr=False)
class CVaRCurve(Tabular):
    """The best CVaR as a function of τ. Each level has its own optimal policy, which `solve` gives.

    Attributes:
        tail: "lower" or "upper", as in `CVaR`.
        error: 0 unless rewards were rounded down. Then each true optimum is at most this much higher.

    Examples:
        >>> curve = fr.cvar_curve(fr.load("gamble"))
        >>> curve.cvar(0.25), curve.tail, curve.error
        (-70.0, 'lower', 0.0)
    """

    mdp: MDP
    plan: MeanPlan
    tail: Tail
    error: float
    _request: Request
    _tails: Tails | IndefiniteTails

    def cvar(self, tau: float) -> float:
        """Give the best mean of the tail at one level.

        Args:
            tau: Where the tail begins, in [0, 1], counted from the bad end.

        Returns:
            The greatest CVaR that any policy has, from the model's start.

        Raises:
            InputError: If the level is outside [0, 1].
        """
        level = QuantileLevel(tau, self.tail)
        share = CVaR(level.tau, self.tail).measure.tail
        empty = share == 0
        check_tail(self.mdp, share / 2)
        if isinstance(self._tails, Tails):
            return self._tails.extreme() if empty else self._tails.solve(level.tau).claim
        if level.tau in (0, 1):
            return (
                LayerCurve(self._request).quantile(QuantileLevel(tau), self.mdp.initial) if empty else self.plan.value
            )
        infinite = infinite_optimum(self.mdp, level, Clock(), self.tail)
        return self._tails.solve(level.tau).claim if infinite is None else infinite.value

    @property
    def levels(self) -> tuple[float, ...]:
        """The levels to show by default."""
        return _LEVELS[1:-1] if self.mdp.truncated else _LEVELS

    def __repr__(self) -> str:
        return f"<CVaRCurve: {self.tail} tail, error {self.error:g}>"


def cvar_curve(
    mdp: MDP,
    tail: Tail = "lower",
    *,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> CVaRCurve:
    """Find the best CVaR at every level, from the model's start.

    One backward pass gives the whole lower tail. The upper tail takes a few more for each level that is asked for.

    Args:
        mdp: The model.
        tail: "lower" for the mean of the worst τ share of returns, or "upper" for that of the best 1 − τ share.
        tolerance: The most that rounding may take off a value, as in `quantile_curve`.
        time_limit: The seconds to allow for this call.
        progress: A function to call now and then with the current task and the share of it that is done.

    Returns:
        A curve, whose `cvar` gives the optimum at any level.

    Raises:
        InputError: If `CVaR` does not apply to the model, or the model is too large for the tolerance.
        TimeoutError: If the time limit passes.

    Examples:
        >>> fr.cvar_curve(fr.load("gamble")).cvar(0.5)
        -50.0
    """
    clock = Clock.allowing(time_limit, progress)
    mdp = _checked(mdp, CVaR(0.5, tail), tolerance)

    def build(request: Request) -> CVaRCurve:
        discretised = request.discretised
        unfinished = 0.0 if tail == "lower" or discretised.grid.exact else float(discretised.grid.step)
        (tails := tails_for(request, tail, clock)).prepare()
        error = LayerCurve(request, clock).error() if mdp.indefinite else discretised.error + unfinished
        return CVaRCurve(mdp, discretised.plan, tail, error, request, tails)

    curve = _within(mdp, tolerance and 0.9 * tolerance, clock, build)
    clock.lift()  # the levels that are asked for later take passes of their own
    return curve
