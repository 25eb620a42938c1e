"""Choosing how to count wealth: exactly if that is affordable, else on ever finer grids around the optimum.

Rewards rounded down give a policy with a guarantee, and rewards rounded up give a bound. For a quantile or a CVaR, so
does the first optimum plus the most that rounding takes off, which saves the second pass where that gains little.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...formulations.criteria import ReturnCriterion
from ...formulations.criteria.criterion import Unit
from ...formulations.flows import DiscretisedMDP
from ...models.evaluation import Evaluation
from ...models.evaluation.means import extreme_returns, return_spread
from ...models.evaluation.outliers import edge, uncapped
from ...models.policies import Grid, Policy
from ...models.policies.grid import INEXACT
from ...models.process import MDP
from ...models.process.transformations import capped, without_dominated
from ...support import Clock, OutOfTimeError, TooLargeError, option, rounded_up
from ...support.tolerances import EXACT_SHARE, RESOLVED
from ..answer import Answer, Settings
from ..dp import UNPROVED, Cut, best_mean

DEFAULT_GAP = 0.01
"""The gap that is aimed at without a tolerance, as a share of the value."""

SPREAD_GAP = 0.02
"""The closer gap that is aimed at where that is affordable, as a share of the return's standard deviation."""

CHANCE_NOISE = 1e-11
"""Probabilities that differ by less than this share are equal but for floating-point noise."""

_SHORTFALL = "the solver fell short of the optimum, as when its tolerances hide a rare event; dp is not affected"

_SIDE_EFFORT = 0.02  # for an exact answer that the user has not asked for
_MOST_ROUNDS = 12
_LONG = 2000  # steps
_MANY_OUTCOMES = 5e6  # over all the steps
_SPARE_WORK = (2e10, 1e4, 1e11)  # multiply-adds for a round within 1%: at least, for each outcome and step, and at most
_ATOM_COST = 8  # multiply-adds
_WORTH_SAVING = 1e8  # multiply-adds
_WORTH_A_BOUND = 0.6  # of the most that rounding takes off: a second pass must bring the gap below this
_CUT_SHARE = 0.05  # of a grid's error
_LARGEST_CUT = 3e-3  # of the tail
_FIRST_LOOK = 0.002  # of the range of the return: a rounding error that often shows a gain already
_NO_CUT = Cut()
_WIDER_CAP = 10**6  # so that a tail mean shuns even a small chance of a penalty
_FIRST_STEPS = 50_000  # across the range of the return, at most, on the first grid

_Built = TypeVar("_Built")


class TooCoarseError(Exception):
    """On this grid no policy keeps the constraints, though on a finer one some may."""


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
        short: Whether a solver that ran to its end fell short of that optimum.
        noise: By how much the solver's figures may be off.
        work: The multiply-adds that it took, if it can tell.
        cut: What was cut off by probability.
        modest: Whether the claim is only the least that the policy achieves, whatever was cut off.
    """

    policy: Callable[[], Policy]
    claim: float
    bound: float
    notes: tuple[str, ...] = ()
    finished: bool = True
    short: bool = False
    noise: float = 0.0
    work: float = math.inf
    cut: Cut = _NO_CUT
    modest: bool = False


@dataclass(frozen=True)
class GridSolver:
    """A way to solve a criterion on any one grid.

    Attributes:
        bound: The bound alone, if there is a cheaper way to that than `answer`.
        coarseness: The first rounding error to try, as a share of the range of the return.
        tail: The chance that the answer hinges on, if the solver can cut off what is far smaller.
        alternative: Another way out of a problem that is too large.
        shifts: Whether adding an amount to every return adds just that to the value.
    """

    answer: Callable[[Request], GridAnswer]
    bound: Callable[[Request], float] | None = None
    coarseness: float = 0.004
    alternative: str = ""
    tail: float = 0.0
    shifts: bool = False


def bracket(criterion: ReturnCriterion, mdp: MDP, settings: Settings, solver: GridSolver) -> Answer:
    """The best policy, with a bound. Huge rewards are first counted under a cap.

    A cap on penalties can only raise the optimum, so its answer stands if the policy really achieves it. A cap on
    prizes changes no quantile or target that lies short of it.
    """
    mdp, score = without_dominated(mdp), criterion.score
    for widened in (1, _WIDER_CAP) if criterion.unit == "mean" else (1,):
        near = capped(mdp, widened)
        if near is mdp or near.cap is None or (near.cap > 0 and criterion.unit == "mean"):
            break
        if widened > 1 and extreme_returns(mdp, 0, np.minimum)[mdp.initial > 0].min() < edge(near.cap):
            break  # no policy can avoid the penalty
        with suppress(TooLargeError):
            found = refine(near, criterion.unit, solver, settings)
            policy, returns = found.evaluation.policy, () if criterion.unit == "chance" else (found.claim, found.bound)
            if all((own or 0) / edge(near.cap) < 1 for own in (policy.target, *returns)):
                evaluation = Evaluation(mdp, uncapped(policy, near.cap))
                if score(evaluation) >= score(found.evaluation) - found.noise:
                    return replace(found, evaluation=evaluation)
    return _beside_the_mean(refine(mdp, criterion.unit, solver, settings), criterion, settings.clock)


def _beside_the_mean(answer: Answer, criterion: ReturnCriterion, clock: Clock) -> Answer:
    """With a note if the gap leaves it open whether the policy beats the one with the best mean."""
    mdp, gap = answer.evaluation.mdp, _gap(answer)
    if (
        criterion.unit == "chance"
        or mdp.indefinite
        or not answer.finished
        or not 1e-6 * abs(answer.claim) + answer.noise < gap < math.inf
    ):
        return answer
    try:
        plan, rough = best_mean(mdp, clock), _FIRST_LOOK * return_spread(mdp)
        look_first = rough > 10 * gap and Grid.within(mdp, gap).depth <= _LONG
        for allowed in (rough, 3 * gap) if look_first else (3 * gap,):
            policy = replace(plan.policy, grid=Grid.within(mdp, allowed))
            usual = Evaluation(mdp, policy, clock, neglect=answer.evaluation.neglect)
            least, error = criterion.score(usual), usual.measured(lambda own: own.error)
            # Rounding takes off about half of the most that it can.
            if criterion.score(answer.evaluation) > least + (error / 2 if allowed == 3 * gap else error):
                return answer
    except (OutOfTimeError, TooLargeError):
        return answer
    note = f"the gap hides any gain over the policy with the best mean; a smaller {option('tolerance')} may show one"
    return replace(answer, notes=(*answer.notes, note))


def forewarn(mdp: MDP, clock: Clock) -> None:
    """Warn of a very long horizon before any pass over it. Windows grow with the root of the steps that are left."""
    steps = min(mdp.horizon or math.inf, 10 / (1 - mdp.discount) if mdp.discount < 1 else math.inf)
    if 10_000 < steps < math.inf:
        clock.forewarn(steps * (5e-4 + 1e-7 * math.sqrt(steps) * len(mdp.stages[0].target)))


def refine(mdp: MDP, unit: Unit, solver: GridSolver, settings: Settings) -> Answer:
    """The same for the model as it is, whatever its rewards."""
    return _Refinement(mdp, unit, solver, settings).run()


def on_one_grid(
    mdp: MDP, tolerance: float | None, clock: Clock, build: Callable[[Request], _Built], prune: bool = True
) -> _Built:
    """Build something on the exact grid or else on one that takes at most `tolerance` off a return.

    The default is 1% of the best mean, or of the range of the return where that is less.
    """
    forewarn(mdp := without_dominated(mdp) if prune else mdp, clock)
    plan, spread = best_mean(mdp, clock), return_spread(mdp)
    usual = DEFAULT_GAP * min(max(abs(plan.value), DEFAULT_GAP * spread), spread)
    grids = Grid.candidates(mdp, tolerance, usual)
    for grid in grids if tolerance == 0 else grids[:-1]:
        with suppress(TooLargeError):
            return build(Request(DiscretisedMDP(plan, grid), _exact_effort(tolerance)))
    if tolerance == 0:
        raise TooLargeError(f"{INEXACT}; give a positive {option('tolerance')}")
    coarsest = max(grids[0], grids[-1], key=lambda grid: grid.step)  # a lattice may be coarser than was asked for
    try:
        return build(Request(DiscretisedMDP(plan, coarsest), math.inf))
    except TooLargeError as problem:
        raise TooLargeError(
            f"{problem}; give a {option('tolerance')} well above {tolerance or usual:.3g}, or {_shorter(mdp)}"
        ) from problem


def rounding_notes(discretised: DiscretisedMDP) -> list[str]:
    """How a program over this grid departs from the problem."""
    grid = discretised.grid
    if grid.exact:
        return []
    if discretised.mdp.indefinite:
        return [f"each reward is rounded down to a multiple of {float(grid.step):g}"]
    cut = "" if grid.depth == discretised.mdp.horizon else f", and the horizon is truncated after {grid.depth} steps"
    return [
        f"rewards are rounded down to multiples of {float(grid.step):g}{cut}, "
        f"which takes at most {rounded_up(discretised.error)} off a return"
    ]


def _shorter(mdp: MDP) -> str:
    return "shorten the horizon" if mdp.horizon else f"give a {option('horizon')} or a lower {option('discount')}"


def _exact_effort(tolerance: float | None) -> float:
    return 1.0 if tolerance is None else _SIDE_EFFORT if tolerance else math.inf


class _Refinement:
    """The search over grids for one model."""

    def __init__(self, mdp: MDP, unit: Unit, solver: GridSolver, settings: Settings) -> None:
        forewarn(mdp, settings.clock)
        self._mdp, self._unit, self._solver = mdp, unit, solver
        self._tail = 10.0 ** math.floor(math.log10(min(solver.tail, 0.01))) if solver.tail else 0.0  # so sweeps share
        self._work, self._depth, self._one_pass, self._lost = math.inf, 0, False, 0.0
        self._tolerance, self._clock, self._plan = settings.tolerance, settings.clock, best_mean(mdp, settings.clock)
        self._exact, self._fell_short = Grid.exact_for(mdp), False

    def run(self) -> Answer:
        mdp = self._mdp
        try:
            return self._exactly(_exact_effort(self._tolerance))
        except TooLargeError as error:
            if self._tolerance == 0:
                raise TooLargeError(f"{error}; give a positive {option('tolerance')}, or {_shorter(mdp)}") from error
        if self._exact is None and mdp.horizon is not None:  # rewards far apart in size may still have few totals
            with suppress(TooLargeError, TooCoarseError):
                answer = self._rounded(Grid.finest(mdp), _SIDE_EFFORT, None)
                if self._is_close(answer) and answer.evaluation.distribution:
                    return answer
        return self._refine()

    def _exactly(self, effort: float) -> Answer:
        if self._exact is None:
            raise TooLargeError(INEXACT)
        request = Request(DiscretisedMDP(self._plan, self._exact), effort, cut=Cut(EXACT_SHARE, self._tail))
        found = self._solver.answer(request)
        clock = self._clock if found.finished and self._unit != "blend" else replace(self._clock, deadline=math.inf)
        evaluation = Evaluation(self._mdp, found.policy(), clock, neglect=found.cut.chance)
        if evaluation.measured(lambda own: own.error):
            raise TooLargeError(INEXACT)
        return self._answer(evaluation, found, self._exact)

    def _rounded(self, grid: Grid, effort: float, known: Answer | None, share: float = EXACT_SHARE) -> Answer:
        solver, request = (
            self._solver,
            Request(DiscretisedMDP(self._plan, grid.upward()), effort, cut=Cut(share, self._tail)),
        )
        if known is not None and known.bound is not None and self._unit == "return":
            error = 4 * float(grid.step) * (grid.depth + 1)  # more than the grid and its cut tail can move a return
            request = replace(request, low=known.claim - error, high=known.bound + error)
        upward, lower = solver.bound or (lambda own: solver.answer(own).bound), DiscretisedMDP(self._plan, grid)
        bound = None if self._one_pass else upward(request)
        found = solver.answer(replace(request, discretised=lower))
        evaluation = Evaluation(
            self._mdp, found.policy(), replace(self._clock, deadline=math.inf), neglect=found.cut.chance
        )
        self._work, self._depth = 2 * found.work, grid.depth
        if solver.shifts and self._mdp.cap is None and not self._mdp.indefinite and found.work > _WORTH_SAVING:
            lost = lower.error + found.modest * grid.depth * float(grid.step)  # a loose pass rounds one step further
            bound = min(found.bound + lost * (1 + 1e-9), math.inf if bound is None else bound)
            self._one_pass = bound - found.claim >= _WORTH_A_BOUND * lost
            self._work, self._lost = self._work / (1 + self._one_pass), found.bound + lost - found.claim
        bound = upward(request) if bound is None else bound
        note = f"rewards were rounded to multiples of {float(grid.step):g}: down for the value, up for the bound"
        return self._answer(evaluation, replace(found, bound=bound, notes=(*found.notes, note)), grid)

    def _answer(self, evaluation: Evaluation, found: GridAnswer, grid: Grid) -> Answer:
        bound, notes, self._fell_short = found.bound, (_SHORTFALL,) * found.short + found.notes, found.short
        if bound == math.inf:
            reason = UNPROVED if self._mdp.indefinite and found.finished else "the solver proved no bound"
            return Answer(evaluation, found.claim, None, found.noise, (*notes, reason), found.finished)
        if self._unit == "chance" and 0 < bound < RESOLVED:
            note = (
                f"the target may be within reach, but with a chance below {RESOLVED:g}, which is too small to work out"
            )
            return Answer(evaluation, 0.0, RESOLVED, 0.0, (*notes, note), found.finished)
        noise = {
            "chance": CHANCE_NOISE * bound,
            "blend": 0.0,
            "return": grid.resolution + 1e-14 * abs(bound),
            "mean": grid.resolution + 1e-9 * max(abs(bound), self._mdp.typical_reward),
        }[self._unit]
        modest = found.modest or found.cut.share > EXACT_SHARE
        return Answer(evaluation, found.claim, bound, noise + found.noise, notes, found.finished, modest=modest)

    def _refine(self) -> Answer:
        mdp, tolerance, exact = self._mdp, self._tolerance, self._exact
        effort, spread = 1.0 if tolerance is None else math.inf, return_spread(mdp)
        error, done_error = self._solver.coarseness * spread, 2 * spread
        if not mdp.indefinite:  # errors add up over the steps, so the first grid for a long episode must be coarser
            error = max(error, spread * min(Grid.within(mdp, error).depth / _FIRST_STEPS, 0.25))
            if self._tail and Grid.within(mdp, error).depth > _LONG:  # then no round is cheap, so aim at once
                error = min(error, max(0.97 * DEFAULT_GAP * abs(self._plan.value), error / 1000))
                self._one_pass = True
            elif self._solver.shifts and len(mdp.stages[0].target) * (mdp.horizon or 0) > _MANY_OUTCOMES:
                error *= 3  # the first round only finds out how fine the next must be
        if tolerance and self._unit not in ("chance", "blend"):
            error = max(error, tolerance)
        best: Answer | None = None
        coarse = False
        obstacle, gaps = "finer grids do not narrow it, as when a likely return equals the target", []
        for _ in range(_MOST_ROUNDS):
            try:
                grid = Grid.within(mdp, error)
                if exact is not None and exact.rounding == "none" and 3 * exact.step >= grid.step:
                    with suppress(*[TooLargeError] * (exact.step < grid.step)):
                        return self._exactly(effort)
                # What is cut off moves a quantile in proportion to the return's spread, and a mean to its whole range.
                scale = best.evaluation.distribution.deviation if best and self._unit == "return" else spread / 10
                share = np.clip(_CUT_SHARE * error / max(scale, error), 200 * EXACT_SHARE, _LARGEST_CUT)
                share *= 1 if self._unit == "return" else 0.01
                best, done_error = self._rounded(grid, effort, best, share), error
                gaps.append(_gap(best))
            except OutOfTimeError:
                if best is None:
                    raise
                return replace(best, finished=_gap(best) <= self._usual_goal(best))
            except TooCoarseError:
                coarse, done_error, error = True, error, error / 8
                continue
            except TooLargeError as problem:
                obstacle, error = str(problem), 4 * error
                if tolerance or error > done_error / 2:
                    break
                continue
            if best.bound is None or not best.finished or self._fell_short or self._is_close(best):
                return best
            if self._unit in ("chance", "blend") and len(gaps) > 1 and gaps[-1] > 0.99 * gaps[-2]:
                break
            # The gap is about proportional to the error. Without a tolerance the goal itself is still uncertain.
            shrink = 0.95 * self._goal(best) / (self._lost if self._one_pass else _gap(best))
            error = min(0.7 * error, grid.allowance(mdp, error) * max(shrink, 1e-4 if tolerance else 0.03))

        ways = f"{_shorter(mdp)}{self._solver.alternative}"
        if best is None and coarse:
            raise TooCoarseError
        if best is None:
            raise TooLargeError(f"even with coarsely rounded rewards, {obstacle}; {ways}")
        if _gap(best) <= self._usual_goal(best) and not tolerance:
            return best
        if tolerance:
            raise TooLargeError(
                f"the gap cannot be brought to {tolerance:g}: {obstacle}; "
                f"give a larger {option('tolerance')} ({rounded_up(1.01 * _gap(best))} was within reach), or {ways}"
            )
        return replace(best, notes=(*best.notes, f"the gap is wider than the usual 1%: {obstacle}"))

    def _is_close(self, answer: Answer) -> bool:
        """Whether the gap is small enough, with room for the noise between the claim and the evaluation."""
        return _gap(answer) <= max(self._goal(answer) - answer.noise, answer.noise)

    def _goal(self, answer: Answer) -> float:
        """The usual goal or, without a tolerance, a share of the return's spread as far as that is affordable."""
        usual = self._usual_goal(answer)
        if self._tolerance or self._unit == "chance" or self._work == math.inf:
            return usual
        depth, (least, each, most) = self._depth, _SPARE_WORK
        usual_spread = self._plan.deviations(depth)[0] / 10  # since the best policy's return may be certain
        closer = max(SPREAD_GAP * max(answer.evaluation.distribution.deviation, usual_spread), usual / 100)
        spare = np.clip(each * depth * len(self._mdp.stages[0].target), least, most)
        closer = float(max(closer, _gap(answer) * (self._work + _ATOM_COST * answer.evaluation.work) / spare))
        return min(usual, closer) if closer < _gap(answer) / 1.5 else usual

    def _usual_goal(self, answer: Answer) -> float:
        """The tolerance; or 1% of the value; or, while the value may be 0, a small part of its scale."""
        low, high = answer.claim, answer.claim + _gap(answer)
        if self._tolerance or low * high > 0:
            return self._tolerance or DEFAULT_GAP * min(abs(low), abs(high))
        return 1e-6 if self._unit == "chance" else 1e-3 * self._mdp.typical_reward


def _gap(answer: Answer) -> float:
    return math.inf if answer.bound is None else answer.bound - answer.claim
