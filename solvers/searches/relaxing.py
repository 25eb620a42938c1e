"""One objective and its constraints as linear functions of the flow, for a box of cut-offs."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any

import numpy as np

from ...formulations.flows.linear import Linear, Outcome, Penalty
from ...formulations.measures.blends import Blend, Constraint
from ...formulations.measures.posed import Achieved, PosedProblem
from ...formulations.measures.term import ANYWHERE, ChanceLimit, Span, Term
from ...models.evaluation.distributions.distribution import Distribution
from ...support.arrays import Bools, Floats
from ...support.tolerances import KEPT, MARGIN, SOLVER_SLIP, TIE
from ..backends.backend import SolverError
from ..dp.pricing.pricer import Priced, Pricer
from ..notes import Note

Box = dict[Term, range]
"""For each measure with a cut-off, the positions among the pricer's totals where that may lie."""


class Kind(Enum):
    """What a row limits. Rows are satisfied in this order, so that an inexact one never spoils a more exact one."""

    SURE = auto()  # a chance that must be 0, which dp keeps exactly
    CHANCE = auto()
    AMOUNT = auto()
    STRICT = auto()  # a chance that must stay below its limit
    OBJECTIVE = auto()


@dataclass(frozen=True, eq=False)
class Row:
    """A function that must not be negative, as a share of its `size`; or the objective.

    Attributes:
        noise: A value this close to 0 is 0.
        doubt: A bound proves that the row cannot hold only if it is below 0 by more than this.
    """

    function: Linear
    kind: Kind
    size: float = 1.0
    noise: float = 0.0
    doubt: float = 0.0


class Relaxation:
    """Attributes:
    held: Only the policies that are best for these functions, in turn, are allowed.
    whole: The box of all cut-offs.
    """

    def __init__(
        self,
        problem: PosedProblem,
        pricer: Pricer,
        objective: Blend,
        constraints: Sequence[Constraint],
        held: tuple[Linear, ...] = (),
    ) -> None:
        self.problem, self.pricer, self.held = problem, pricer, held
        self.objective, self.constraints = objective, constraints
        self.whole: Box = dict.fromkeys(problem.searched(objective, constraints), range(len(pricer.totals)))
        self._grid: Any = pricer.grid

    def linear(self, blend: Blend, box: Box) -> Linear:
        """At least the blend's value, for each policy whose cut-offs lie in the box."""
        parts = [(1.0, Linear(blend.constant))]
        for term, weight in blend.terms:
            if term.needs_wealth:
                function = term.linear(self._grid, self._span(box[term]) if term in box else ANYWHERE)
            else:
                function = Linear(means=((self.problem.mean_of(term, weight), 1.0),))
            parts.append((abs(weight), function))
        found = Linear.sum(parts)
        # No total lies below the one that stands for −∞, and its size must not count as that of anything.
        penalties = tuple(penalty for penalty in found.penalties if penalty.goal > -self.pricer.endless)
        return replace(found, penalties=penalties)

    def rows(self, box: Box) -> list[Row]:
        """A row for each constraint, and then those that keep each cut-off from lying below its range."""
        rows = [self._constraint_row(constraint, box) for constraint in self.constraints]
        for term, positions in box.items():
            least = self._span(positions).low
            condition = term.condition(float(self._grid.amount(least)))
            if condition is not None and least > -self.pricer.endless:
                rows.append(_chance_row(least, condition))
        return rows

    def achieved(self, outcome: Outcome) -> Achieved:
        """What a mixture really achieves on this grid, whatever the box."""

        def mean(position: int) -> float:
            return float(outcome.means[position])

        if self._grid is None:
            return Achieved.of(Distribution(np.zeros(1), np.ones(1), math.nan), mean)
        returns = np.where(outcome.totals > -self.pricer.endless, self._grid.amount(outcome.totals), -math.inf)
        return Achieved.of(Distribution(returns, outcome.chances, math.nan, resolution=self._grid.resolution), mean)

    def check_measures(self, outcome: Outcome) -> None:
        """Every bound rests on a measure without a cut-off being just what its linear form gives."""
        achieved = self.achieved(outcome)
        for term in self.problem.risky:
            if term.has_cutoff:
                continue
            alone = Blend.single(term)
            exact = achieved.measured(term.of)
            linear = self.linear(alone, {}).value(outcome)
            if not term.rises:
                linear = -linear
            if abs(exact - linear) > SOLVER_SLIP * self.problem.size(alone, exact):
                raise SolverError(Note.TWO_VALUES(measure=term, exact=exact, linear=linear))

    def box_of(self, outcome: Outcome) -> Box:
        """The box of just the cut-offs at which the relaxation is exact for this outcome."""
        in_steps = Distribution(outcome.totals.astype(float), outcome.chances, math.nan)
        levels = {term: term.cutoff_level for term in self.whole}
        return {term: self._position(in_steps.quantile(level.tau, level.side)) for term, level in levels.items()}

    def position_of(self, total: float) -> range:
        """Just the position of the first total that reaches this return, or else of the last."""
        return self._position(int(self._grid.at_least(total)))

    def _position(self, steps: float) -> range:
        position = min(bisect.bisect_left(self.pricer.totals, steps), len(self.pricer.totals) - 1)
        return range(position, position + 1)

    @cached_property
    def slides(self) -> bool:
        """Whether one pass prices every position of the cut-off at once.

        That takes a single cut-off, and no other penalty: moving the cut-off is then the same as starting with other
        wealth, which a pass over the lattice covers anyway.
        """
        if len(self.whole) != 1 or not self.pricer.shifts_goals or len(self.pricer.totals) < 2:
            return False
        ((term, _),) = self.whole.items()
        here, there = ({term: range(position, position + 1)} for position in (0, 1))
        if any(function.penalties for function in self.held) or any(row.kind is Kind.SURE for row in self.rows(here)):
            return False
        pairs = zip(self._functions(here), self._functions(there), strict=True)
        return all(second.penalties == first.moved(1).penalties for first, second in pairs)

    def shifts(self, box: Box) -> range:
        """The steps by which to move the goals of this box in pricing: to every position, if it `slides`."""
        if not self.slides:
            return range(1)
        ((position, *_),) = box.values()
        return range(-position, len(self.pricer.totals) - position)

    def best_sums(self, weights: Floats, priced: Priced, box: Box) -> Floats:
        """For each of the `shifts`, the best weighted sum of the objective and the rows."""
        if not self.slides:
            return np.array(priced.values[-1:])
        assert priced.shifted is not None
        return priced.shifted + float(weights @ self._drifts) * np.array(self.shifts(box))

    @cached_property
    def _drifts(self) -> Floats:
        """How the constant of the objective and of each row changes with each step of the one cut-off."""
        ((term, _),) = self.whole.items()
        steps = len(self.pricer.totals) - 1
        first, last = (self._functions({term: range(position, position + 1)}) for position in (0, steps))
        return np.array([(end.constant - begin.constant) / steps for begin, end in zip(first, last, strict=True)])

    def _functions(self, box: Box) -> list[Linear]:
        return [self.linear(self.objective, box), *(row.function for row in self.rows(box))]

    def _span(self, positions: range) -> Span:
        return Span(int(self.pricer.totals[positions[0]]), int(self.pricer.totals[positions[-1]]))

    def _constraint_row(self, constraint: Constraint, box: Box) -> Row:
        limit = self.problem.as_chance(constraint)
        if limit is not None:
            return _chance_row(self._grid.goal(limit.target), limit)
        size = self.problem.size(constraint.blend, constraint.limit)
        function = Linear.sum([(1 / size, self.linear(constraint.blend - constraint.limit, box))])
        # A pass adds up terms as large as the slopes times the totals, which cancel where a limit is just met.
        rounding = MARGIN * function.slope * self._furthest_total
        return Row(function, Kind.AMOUNT, size, noise=10 * TIE, doubt=KEPT / 4 + rounding)

    @cached_property
    def _furthest_total(self) -> float:
        totals = self.pricer.totals
        ends = [abs(int(end)) for end in (totals[0], totals[-1])] if len(totals) else []
        return max((end for end in ends if end < self.pricer.endless), default=0)


def rules_out(rows: Sequence[Row], weights: Floats, best: Floats) -> Bools:
    """Whether no policy keeps the rows, given the best that any has of their sum with these weights.

    A policy that kept them would make that sum at least 0, and above 0 if a strict row has any weight.
    """
    if any(row.kind is Kind.STRICT and weight for row, weight in zip(rows, weights, strict=True)):
        return best <= weights @ [row.doubt if row.kind is Kind.STRICT else row.noise for row in rows]
    return best < -(weights @ [row.doubt for row in rows])


def _chance_row(goal: int, limit: ChanceLimit) -> Row:
    """Chances are sums of positive terms, so they are precise, and the test of a quantile decides what is a tie."""
    function = Linear(limit.most / limit.size, penalties=(Penalty(goal, 1 / limit.size),))
    if limit.strict:
        return Row(function, Kind.STRICT, limit.size, noise=TIE / 4, doubt=2 * TIE)
    return Row(function, Kind.CHANCE if limit.most else Kind.SURE, limit.size, noise=TIE / 4, doubt=TIE)
