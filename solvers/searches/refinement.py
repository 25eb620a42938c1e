"""Choosing how to count wealth: exactly if that is affordable, else on ever finer grids around the optimum.

Rewards rounded down give a policy with a guarantee, and rewards rounded up give a bound. For a quantile or a CVaR, so
does the first optimum plus the most that rounding takes off, which saves the second pass where that gains little.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...formulations.flows import DiscretisedMDP
from ...models.evaluation import Evaluation
from ...models.evaluation.following.means import return_spread
from ...models.policies import Grid
from ...models.policies.grid import INEXACT
from ...models.process import MDP
from ...support import OutOfTimeError, TooLargeError, option, rounded_up
from ...support.errors import NotFoundError
from ...support.tolerances import RESOLVED
from ..answer import Answer, Settings
from ..dp import UNPROVED, Cut, best_mean
from ..notes import Note
from . import accuracy
from .accuracy import DEFAULT_GAP, GridAnswer, Request, Unit

LONG = 2000
"""Steps. Over more than these, no pass is cheap."""

_LOG = logging.getLogger(__name__)
_SPREAD_GAP = 0.02  # of the return's standard deviation: the closer gap that is aimed at where that is affordable
_SMALL_CHANCE = 1e-6  # the gap that is aimed at while a chance may be 0
_SMALL_AMOUNT = 1e-3  # of a typical reward: likewise for an amount
_EARLY_ERROR = 0.02  # of the range of the return
_MOST_ROUNDS = 12
_FIRST_STEPS = 50_000  # across the range of the return, at most, on the first grid
_MANY_OUTCOMES = 5e6  # over all the steps
_LEAST_SPARE_WORK = 2e10  # multiply-adds for one more round once the gap is within 1%
_SPARE_WORK_PER_OUTCOME = 1e4
_MOST_SPARE_WORK = 1e11
_ATOM_COST = 8  # multiply-adds, for each atom that an evaluation moves
_WORTH_SAVING = 1e8  # multiply-adds
_WORTH_A_BOUND = 0.6  # of the most that rounding takes off: a second pass must bring the gap below this
_STALLED = "finer grids do not narrow it, as when a likely return equals the target"


@dataclass(frozen=True)
class GridSolver:
    """A way to solve a problem on any one grid. It raises NotFoundError where the grid hides every policy that may do.

    Attributes:
        bound: The bound alone, if there is a cheaper way to that than `answer`.
        coarseness: The first rounding error to try, as a share of the range of the return.
        fineness: The least, unless the user's tolerance asks for more.
        alternative: Another way out of a problem that is too large.
        tail: The chance that the answer hinges on, if the solver can cut off what is far smaller.
        shifts: Whether adding an amount to every return adds just that to the value.
    """

    answer: Callable[[Request], GridAnswer]
    bound: Callable[[Request], float] | None = None
    coarseness: float = 0.004
    fineness: float = 0.0
    alternative: str = ""
    tail: float = 0.0
    shifts: bool = False


def refine(mdp: MDP, unit: Unit, solver: GridSolver, settings: Settings) -> Answer:
    """The best policy, with a bound."""
    return _Refinement(mdp, unit, solver, settings).run()


class _Refinement:
    def __init__(self, mdp: MDP, unit: Unit, solver: GridSolver, settings: Settings) -> None:
        accuracy.forewarn(mdp, settings.clock)
        self._mdp, self._unit, self._solver = mdp, unit, solver
        self._tolerance, self._clock = settings.tolerance, settings.clock
        self._by_programs = settings.by_programs
        self._plan, self._exact = best_mean(mdp, settings.clock), Grid.exact_for(mdp)
        # What the last round showed:
        self._work, self._depth = math.inf, 0
        self._fell_short = False
        self._skips_upward_pass = False
        self._gap_of_one_pass = 0.0

    @property
    def _jumps(self) -> bool:
        """Whether the value can jump as the rewards change, so that the gap need not shrink with the grid's step."""
        return self._unit in ("chance", "blend")

    def run(self) -> Answer:
        early = self._early()
        try:
            return self._as_fine_as_needed()
        except OutOfTimeError:
            if early is None:
                raise
            return replace(early, finished=False)

    def _early(self) -> Answer | None:
        """Under a time limit, a first answer on a coarse grid, if the model is large enough for that to matter."""
        mdp = self._mdp
        is_large = len(mdp.stages[0].target) * (mdp.horizon or 0) > _MANY_OUTCOMES
        if math.isinf(self._clock.deadline) or not is_large or self._by_programs or self._unit == "blend":
            return None
        spread = return_spread(mdp)
        cut = accuracy.cut_beside(_EARLY_ERROR * spread, spread / 10, self._solver.tail, self._unit)
        try:
            return self._rounded(Grid.within(mdp, _EARLY_ERROR * spread), 1.0, None, cut)
        except TooLargeError:
            return None
        finally:  # a grid this coarse says little of whether the finer ones need their second pass
            self._skips_upward_pass = False

    def _as_fine_as_needed(self) -> Answer:
        mdp = self._mdp
        try:
            return self._exactly(accuracy.exact_effort(self._tolerance))
        except TooLargeError as error:
            if self._tolerance == 0:
                advice = f"give a positive {option('tolerance')}, or {accuracy.shorter(mdp)}"
                raise TooLargeError(f"{error}; {advice}") from error
            _LOG.info("rewards will be rounded, since %s", error)
        if self._exact is None and mdp.horizon is not None:  # rewards far apart in size may still have few totals
            try:
                answer = self._rounded(
                    Grid.finest(mdp), accuracy.SIDE_EFFORT, None, accuracy.exact_cut(self._solver.tail)
                )
                if self._is_close(answer) and answer.evaluation.distribution:
                    return answer
            except (TooLargeError, NotFoundError) as error:
                _LOG.info("the finest grid does not serve: %s", error)
        return self._refine()

    def _exactly(self, effort: float) -> Answer:
        if self._exact is None:
            raise TooLargeError(INEXACT)
        _LOG.info("counting wealth exactly, in steps of %g", self._exact.step)
        request = Request(DiscretisedMDP(self._plan, self._exact), effort, cut=accuracy.exact_cut(self._solver.tail))
        found = self._solver.answer(request)
        clock = self._clock if found.finished and self._unit != "blend" else replace(self._clock, deadline=math.inf)
        evaluation = Evaluation(self._mdp, found.policy(), clock, neglect=found.cut.chance)
        # A policy from no grid is a witness, whose value is exact even where its distribution is not.
        if evaluation.policy.grid is not None and evaluation.measured(lambda distribution: distribution.error):
            raise TooLargeError(INEXACT)
        return self._answer(evaluation, found, self._exact)

    def _rounded(self, grid: Grid, effort: float, known: Answer | None, cut: Cut) -> Answer:
        _LOG.info("rounding rewards to multiples of %g, for %d steps", grid.step, grid.depth)
        solver, lower = self._solver, DiscretisedMDP(self._plan, grid)
        upward = Request(DiscretisedMDP(self._plan, grid.upward()), effort, cut=cut)
        if known is not None and known.bound is not None and self._unit == "return":
            error = 4 * float(grid.step) * (grid.depth + 1)  # more than the grid and its cut tail can move a return
            upward = replace(upward, low=known.claim - error, high=known.bound + error)
        bound = None if self._skips_upward_pass else self._bound(upward)
        found = solver.answer(replace(upward, discretised=lower))
        clock = replace(self._clock, deadline=math.inf)
        evaluation = Evaluation(self._mdp, found.policy(), clock, neglect=found.cut.chance)
        self._work, self._depth = 2 * found.work, grid.depth
        if solver.shifts and self._mdp.cap is None and not self._mdp.indefinite and found.work > _WORTH_SAVING:
            from_one_pass = accuracy.with_rounding(found, lower)
            bound = from_one_pass if bound is None else min(bound, from_one_pass)
            self._gap_of_one_pass = from_one_pass - found.claim
            self._skips_upward_pass = bound - found.claim >= _WORTH_A_BOUND * (from_one_pass - found.bound)
            self._work = found.work if self._skips_upward_pass else self._work
        if bound is None:
            bound = self._bound(upward)
        notes = *found.notes, Note.ROUNDED(step=float(grid.step))
        return self._answer(evaluation, replace(found, bound=bound, notes=notes), grid)

    def _bound(self, upward: Request) -> float:
        return self._solver.answer(upward).bound if self._solver.bound is None else self._solver.bound(upward)

    def _answer(self, evaluation: Evaluation, found: GridAnswer, grid: Grid) -> Answer:
        self._fell_short = found.fell_short
        notes = (Note.FELL_SHORT(), *found.notes) if found.fell_short else found.notes
        answer = Answer(evaluation, found.claim, found.bound, found.noise, notes, found.finished)
        if found.bound == math.inf:
            reason = UNPROVED if self._mdp.indefinite and found.finished else Note.NO_BOUND()
            return replace(answer, bound=None).noting(reason)
        if self._unit == "chance" and 0 < found.bound < RESOLVED:
            return replace(answer, claim=0.0, bound=RESOLVED, noise=0.0).noting(Note.TINY_CHANCE(least=RESOLVED))
        noise = found.noise + accuracy.noise_of(self._unit, found.bound, grid, self._mdp)
        # A policy that ignores its wealth is also credited with the return that it is sure of, unrounded.
        may_do_better = found.is_guarantee or not (grid.exact or evaluation.policy.depends_on_wealth)
        return replace(answer, noise=noise, is_guarantee=may_do_better)

    def _refine(self) -> Answer:
        mdp, spread = self._mdp, return_spread(self._mdp)
        # Limits may rule out the best policies, however little their returns are spread, and a program has them all.
        if self._unit == "blend" or self._by_programs:
            spread = max(spread, mdp.typical_reward)
        effort = 1.0 if self._tolerance is None else math.inf
        error, affordable_error = self._first_error(spread), 2 * spread
        least_error = 0.0 if self._tolerance else self._solver.fineness * spread
        best: Answer | None = None
        obstacle, nothing_found = _STALLED, None
        for _ in range(_MOST_ROUNDS):
            last_gap = math.inf if best is None else best.gap
            try:
                grid = Grid.within(mdp, error)
                if (exact := self._exactly_in_place_of(grid, effort)) is not None:
                    return exact
                scale = best.evaluation.distribution.deviation if best and self._unit == "return" else spread / 10
                best = self._rounded(
                    grid, effort, best, accuracy.cut_beside(error, scale, self._solver.tail, self._unit)
                )
            except OutOfTimeError:
                if best is None:
                    raise
                return replace(best, finished=best.gap <= self._usual_goal(best))
            except NotFoundError as missed:
                _LOG.info("on this grid no policy is seen to keep the limits")
                nothing_found, affordable_error = missed, error
                if error <= least_error:
                    break
                error = max(error / 8, least_error)
                continue
            except TooLargeError as problem:
                _LOG.info("this grid is too fine: %s", problem)
                obstacle, error = str(problem), 4 * error
                if self._tolerance or error > affordable_error / 2:
                    break
                continue
            if best.bound is None or not best.finished or self._fell_short or self._is_close(best):
                return best
            if error <= least_error or (self._jumps and best.gap > 0.99 * last_gap):
                break
            affordable_error, error = error, max(self._next_error(best, grid, error), least_error)
        if best is None and nothing_found is not None:
            raise nothing_found
        return self._short_of_the_goal(best, obstacle)

    def _first_error(self, spread: float) -> float:
        mdp, error = self._mdp, self._solver.coarseness * spread
        if not mdp.indefinite:  # errors add up over the steps, so the first grid for a long episode must be coarser
            error = max(error, spread * min(Grid.within(mdp, error).depth / _FIRST_STEPS, 0.25))
            if self._solver.tail and Grid.within(mdp, error).depth > LONG:  # then no round is cheap, so aim at once
                error = min(error, max(0.97 * DEFAULT_GAP * abs(self._plan.value), error / 1000))
                self._skips_upward_pass = True
            elif self._solver.shifts and len(mdp.stages[0].target) * (mdp.horizon or 0) > _MANY_OUTCOMES:
                error *= 3  # the first round only finds out how fine the next must be
        return max(error, self._tolerance) if self._tolerance and not self._jumps else error

    def _next_error(self, last: Answer, grid: Grid, error: float) -> float:
        """The gap is about proportional to the error. Without a tolerance the goal itself is still uncertain."""
        gap = self._gap_of_one_pass if self._skips_upward_pass else last.gap
        shrink = max(0.95 * self._goal(last) / gap, 0.0001 if self._tolerance else 0.01)
        return min(0.7 * error, grid.allowance(self._mdp, error) * shrink)

    def _exactly_in_place_of(self, grid: Grid, effort: float) -> Answer | None:
        """The exact answer, if the rewards' own lattice is not much finer than the grid."""
        exact = self._exact
        if exact is None or exact.rounding != "none" or 3 * exact.step < grid.step:
            return None
        try:
            return self._exactly(effort)
        except TooLargeError:
            if exact.step >= grid.step:  # then the grid is no cheaper
                raise
            return None

    def _short_of_the_goal(self, best: Answer | None, obstacle: str) -> Answer:
        ways = f"{accuracy.shorter(self._mdp)}{self._solver.alternative}"
        if best is None:
            raise TooLargeError(f"even with coarsely rounded rewards, {obstacle}; {ways}")
        if self._tolerance:
            raise TooLargeError(
                f"the gap cannot be brought to {self._tolerance:g}: {obstacle}; "
                f"give a larger {option('tolerance')} ({rounded_up(1.01 * best.gap)} was within reach), or {ways}"
            )
        return best if best.gap <= self._usual_goal(best) else best.noting(Note.WIDE_GAP(obstacle=obstacle))

    def _is_close(self, answer: Answer) -> bool:
        """Whether the gap is small enough, with room for the noise between the claim and the evaluation."""
        return answer.gap <= max(self._goal(answer) - answer.noise, answer.noise)

    def _goal(self, answer: Answer) -> float:
        """The usual goal or, without a tolerance, a share of the return's spread as far as that is affordable."""
        usual = self._usual_goal(answer)
        if self._tolerance or self._unit == "chance" or self._work == math.inf:
            return usual
        least_spread = self._plan.deviations(self._depth)[0] / 10  # since the best policy's return may be certain
        wanted = max(_SPREAD_GAP * max(answer.evaluation.distribution.deviation, least_spread), usual / 100)
        outcomes = self._depth * len(self._mdp.stages[0].target)
        spare_work = np.clip(_SPARE_WORK_PER_OUTCOME * outcomes, _LEAST_SPARE_WORK, _MOST_SPARE_WORK)
        affordable = answer.gap * (self._work + _ATOM_COST * answer.evaluation.work) / spare_work
        closer = float(max(wanted, affordable))
        return min(usual, closer) if closer < answer.gap / 1.5 else usual

    def _usual_goal(self, answer: Answer) -> float:
        """The tolerance; or 1% of the value; or, while the value may be 0, a small part of its scale."""
        low, high = answer.claim, answer.claim + answer.gap
        if self._tolerance or low * high > 0:
            return self._tolerance or DEFAULT_GAP * min(abs(low), abs(high))
        return _SMALL_CHANCE if self._unit == "chance" else _SMALL_AMOUNT * self._mdp.typical_reward
