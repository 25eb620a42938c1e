"""What may be rounded or cut, and what that costs the bound.

Three things make a pass cheaper than the exact one, and this file decides how much of each there may be.

| what | the policy's guarantee | the bound |
|---|---|---|
| rewards are rounded to a grid | holds, since they are rounded down | rewards rounded up, or `with_rounding` |
| wealth whose fate is all but decided is cut | is lowered by the `Cut`'s margins | is raised by them |
| a pricer leaves out luck of a `negligible` chance | holds, since the policy is followed | is raised by the pricer |
"""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from ...formulations.flows import DiscretisedMDP
from ...formulations.measures.term import Unit as MeasureUnit
from ...models.evaluation.following.means import return_spread
from ...models.policies import Grid, Policy
from ...models.policies.grid import INEXACT
from ...models.process import MDP
from ...support import Clock, TooLargeError, option, rounded_up
from ...support.tolerances import EXACT_SHARE, KEPT, OPTIMAL, TIE
from ..dp import Cut, best_mean
from ..notes import Note

Unit = MeasureUnit | Literal["blend"]
"""What a value is: that of one measure, or the optimum of a whole problem."""

DEFAULT_GAP = 0.01
"""The gap that is aimed at without a tolerance, as a share of the value."""

CHANCE_NOISE = 10 * TIE
"""Two passes give chances that differ by less than this share."""

SIDE_EFFORT = 0.02
"""The effort for an exact answer that the user has not asked for."""

_LOG = logging.getLogger(__name__)
_CUT_SHARE = 0.05  # of a grid's error: what a cut may add to it
_LARGEST_CUT = 0.003  # of the tail
_USUAL_TAIL = 0.01  # a wider tail is cut no more than this one
_MANY_STEPS = 10_000
_SECONDS_PER_STEP = 5e-4
_SECONDS_PER_CELL = 1e-7  # for each outcome and each wealth in a window
_NO_CUT = Cut()

_Built = TypeVar("_Built")


@dataclass(frozen=True)
class Request:
    """What to solve, and how much work that is worth.

    Attributes:
        effort: The work to spend at most, as a multiple of what the route affords by default. Past that, or
            past the memory, it raises TooLargeError.
        low, high: What is already known about the optimum on this grid.
        cut: How much may be cut off by probability.
    """

    discretised: DiscretisedMDP
    effort: float
    low: float = -math.inf
    high: float = math.inf
    cut: Cut = _NO_CUT


@dataclass(frozen=True, eq=False)
class GridAnswer:
    """The answer on one grid.

    Attributes:
        policy, claim: A way to get the policy, and what that is said to achieve.
        bound: The optimum on that grid; ∞ if nothing is proved of it.
        fell_short: Whether a solver that ran to its end fell short of that optimum.
        noise: By how much the solver's figures may be off.
        work: The multiply-adds that it took, if it can tell.
        cut: What was cut off by probability.
        is_loose: Whether the pass rounded some gains one step further than the grid does, to share work.
    """

    policy: Callable[[], Policy]
    claim: float
    bound: float
    notes: tuple[str, ...] = ()
    finished: bool = True
    fell_short: bool = False
    noise: float = 0.0
    work: float = math.inf
    cut: Cut = _NO_CUT
    is_loose: bool = False

    @property
    def is_guarantee(self) -> bool:
        """Whether the policy may achieve more than the claim."""
        return self.is_loose or self.cut.share > EXACT_SHARE


def exact_cut(tail: float) -> Cut:
    """The cut that changes no digit of an answer that hinges on this chance."""
    return Cut(EXACT_SHARE, _power_of_ten(tail))


def cut_beside(error: float, scale: float, tail: float, unit: Unit) -> Cut:
    """The cut that adds little to a grid's rounding error, where the return is spread over this scale."""
    share = float(np.clip(_CUT_SHARE * error / max(scale, error), 200 * EXACT_SHARE, _LARGEST_CUT))
    # What is cut off moves a quantile in proportion to the return's spread, and a mean to its whole range.
    return Cut(share if unit == "return" else share / 100, _power_of_ten(tail))


def negligible(tails: Iterable[float], is_exact: bool = True) -> float:
    """A chance that is lost beside the thinnest of these tails: in floating point, or else in what keeps a limit."""
    share = EXACT_SHARE if is_exact else KEPT / 10
    return share / 10 * min(_USUAL_TAIL / 10, *tails, 1.0)


def with_rounding(found: GridAnswer, lower: DiscretisedMDP) -> float:
    """A bound from the optimum on a grid that rounds down, for a measure that shifts with the return.

    Rounding takes no more than the grid's error off any return, and so no more than that off any policy's value.
    """
    lost = lower.error
    if found.is_loose:
        lost += lower.grid.depth * float(lower.grid.step)
    return found.bound + lost * (1 + OPTIMAL / 10)


def noise_of(unit: Unit, bound: float, grid: Grid, mdp: MDP) -> float:
    """By how much an exact pass and the evaluation of its policy may differ. A whole problem's search says its own."""
    if unit == "chance":
        return CHANCE_NOISE * bound
    if unit == "return":
        return grid.resolution + EXACT_SHARE * abs(bound)
    return 0.0 if unit == "blend" else grid.resolution + OPTIMAL / 10 * max(abs(bound), mdp.typical_reward)


def exact_effort(tolerance: float | None) -> float:
    if tolerance is None:
        return 1.0
    return SIDE_EFFORT if tolerance else math.inf


def on_one_grid(mdp: MDP, tolerance: float | None, clock: Clock, build: Callable[[Request], _Built]) -> _Built:
    """Build something on the exact grid or else on one that takes at most `tolerance` off a return.

    The default is 1% of the best mean, or of the range of the return where that is less or the other does not fit.
    """
    forewarn(mdp, clock)
    plan = best_mean(mdp, clock)
    spread = max(return_spread(mdp), mdp.typical_reward)  # the best return may be certain, but others are built too
    usual = DEFAULT_GAP * min(max(abs(plan.value), DEFAULT_GAP * spread), spread)
    grids = Grid.candidates(mdp, tolerance, usual)
    for grid in grids if tolerance == 0 else grids[:-1]:
        try:
            return build(Request(DiscretisedMDP(plan, grid), exact_effort(tolerance)))
        except TooLargeError as error:
            _LOG.info("a grid with the step %g is too fine: %s", grid.step, error)
    if tolerance == 0:
        raise TooLargeError(f"{INEXACT}; give a positive {option('tolerance')}")
    coarsest = max(grids[0], grids[-1], key=lambda grid: grid.step)  # a lattice may be coarser than was asked for
    try:
        return build(Request(DiscretisedMDP(plan, coarsest), math.inf))
    except TooLargeError as error:
        widest = DEFAULT_GAP * max(spread, float(mdp.reward_values[-1] - mdp.reward_values[0]))
        if tolerance is None and usual < widest:
            _LOG.info("the tolerance becomes 1%% of the range of the return, since %s", error)
            return on_one_grid(mdp, widest, clock, build)
        advice = f"give a {option('tolerance')} well above {tolerance or usual:.3g}, or {shorter(mdp)}"
        raise TooLargeError(f"{error}; {advice}") from error


def rounding_notes(discretised: DiscretisedMDP) -> list[str]:
    """How a program over this grid departs from the problem."""
    grid, step = discretised.grid, float(discretised.grid.step)
    if grid.exact:
        return []
    if discretised.mdp.indefinite:
        return [Note.ROUNDED_FOR_EVER(step=step)]
    note = Note.ROUNDED_PROGRAM if grid.depth == discretised.mdp.horizon else Note.TRUNCATED_PROGRAM
    return [note(step=step, depth=grid.depth, error=rounded_up(discretised.error))]


def forewarn(mdp: MDP, clock: Clock) -> None:
    """Warn of a very long horizon before any pass over it. Windows grow with the root of the steps that are left."""
    steps = min(mdp.horizon or math.inf, 10 / (1 - mdp.discount) if mdp.discount < 1 else math.inf)
    if _MANY_STEPS < steps < math.inf:
        cells = math.sqrt(steps) * len(mdp.stages[0].target)
        clock.forewarn(steps * (_SECONDS_PER_STEP + _SECONDS_PER_CELL * cells))


def shorter(mdp: MDP) -> str:
    return "shorten the horizon" if mdp.horizon else f"give a {option('horizon')} or a lower {option('discount')}"


def _power_of_ten(tail: float) -> float:
    """The tail rounded down, so that the levels of a sweep share one pass."""
    return 10.0 ** math.floor(math.log10(min(tail, _USUAL_TAIL))) if tail else 0.0
