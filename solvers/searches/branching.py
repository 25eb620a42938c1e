"""The search over cut-offs: the best value of one objective under constraints, on one grid.

With each cut-off fixed, all is linear in the flow, and a master solves that. So this is a branch and bound over boxes
of cut-offs, each of which relaxes the measures to linear functions. Where one pass prices every position of a single
cut-off, it keeps a bound for each position in place of boxes.
"""

import heapq
import itertools
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...formulations.flows.linear import Linear, Outcome
from ...formulations.measures.blends import Blend
from ...formulations.measures.term import Term
from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.distributions.level import QuantileLevel
from ...support.arrays import Floats
from ...support.tolerances import KEPT, OPTIMAL, TIE
from .certificates import Refutation
from .masters import Goal, Master, Mixture, Point, outcome_of
from .relaxing import Box, Kind, Relaxation, Row, rules_out

_LOG = logging.getLogger(__name__)
_STRICT_MARGIN = 10 * TIE  # by which a strict row is kept, so that the test of a quantile sees no tie
_HINT_SPREAD = 0.03  # of a price: about how much it differs from one grid to the next
_BREACH_COST = 1e3  # sizes of the objective for each size of a limit, in guessing which box to try first


@dataclass(frozen=True, eq=False)
class Best:
    """A mixture that keeps the constraints.

    Attributes:
        prices: The rate at which its value changes with each constraint's floor.
        is_rough: Whether it was found on the way, so that its prices may not be those of the optimum.
        is_limit: Whether it stops just short of a strict row, so that it only approaches the best value.
    """

    mixture: Mixture
    value: float
    prices: list[float]
    is_rough: bool = True
    is_limit: bool = False

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.mixture)


class Hint(NamedTuple):
    """Where a search ended, for the same search on another grid: each cut-off as a return, and the `Best` prices."""

    cutoffs: dict[Term, float]
    prices: list[float]


@dataclass(order=True)
class _Node:
    """Of the open boxes, the most promising comes first, and then the newest."""

    priority: tuple[float, int]
    bound: float = field(compare=False)
    box: Box = field(compare=False)


class _Relaxed(NamedTuple):
    """What the work on a box gave: a bound, the last mixture unless the box is empty, and whether it is settled."""

    bound: float
    point: Point | None = None
    is_settled: bool = True


class Branching:
    """`best` and `bound` hold at any time, so the search may be cut short.

    Attributes:
        last_goal: The goal that gave the best mixture, or else the first one for the objective.
        refutations: Once the bound is −∞, the proof that no policy keeps the constraints.
        sole: A box that is proved to hold every optimal policy, and on which the objective is linear; if there is one.
    """

    def __init__(self, master: Master, relaxation: Relaxation, gap: float = 0.0) -> None:
        """The search ends when no policy can beat the best by more than the `gap`, or than noise."""
        self._master, self.relaxation, self._gap = master, relaxation, gap
        self._problem, self._order = relaxation.problem, itertools.count()
        self.best: Best | None = None
        self.last_goal: Goal | None = None
        self.refutations: list[Refutation] = []
        self.sole: Box | None = None if relaxation.whole else {}
        self._open = [_Node((0.0, 0), math.inf, relaxation.whole)]
        self._closed_bound = -math.inf
        self._by_position: Floats | None = None

    @property
    def bound(self) -> float:
        bounds = [self._closed_bound, *(node.bound for node in self._open)]
        if self._by_position is not None:
            bounds.append(float(self._by_position.max()))
        if self.best is not None:
            bounds.append(self.best.value)
        return max(bounds)

    @property
    def size(self) -> float:
        """That of the objective. It comes from the best value alone, so no poor policy can make the search careless."""
        return self._problem.size(self.relaxation.objective, 0.0 if self.best is None else self.best.value)

    @property
    def noise(self) -> float:
        return OPTIMAL * max(self.size, self._problem.size(self.relaxation.objective))

    def run(self) -> None:
        if self._master.guide is not None and self.relaxation.whole:
            self._follow(Branching(self._master.guide, self.relaxation, self._gap))
        elif self.relaxation.slides:
            self._slide()
        else:
            self._branch()
        self._audit()

    def offer(self, mixture: Mixture) -> None:
        """Start from a mixture, if it keeps the constraints."""
        value = self._value(outcome_of(mixture), KEPT / 2)
        if value > (-math.inf if self.best is None else self.best.value):
            self.best = Best(mixture, value, [0.0] * len(self.relaxation.constraints))

    def unmix(self) -> None:
        """Settle for one policy of the best mixture, if any keeps the constraints alone."""
        mixed, self.best = self.best, None
        for _, column in mixed.mixture if mixed else ():
            self.offer([(1.0, column)])
        self.best = self.best or mixed

    def start_near(self, hint: Hint) -> None:
        """Begin with the policies on both sides of the prices that were best on another grid."""
        relaxation = self.relaxation
        box = {term: relaxation.position_of(total) for term, total in hint.cutoffs.items()}
        rows = relaxation.rows(box)
        if len(rows) != len(hint.prices) or any(row.kind is Kind.SURE for row in rows):
            return
        objective = Row(relaxation.linear(relaxation.objective, box), Kind.OBJECTIVE)
        goal = Goal((objective,), tuple(rows), (0.0,) * len(rows), relaxation.held, precision=0.0)
        weights = np.array([-price * row.size for price, row in zip(hint.prices, rows, strict=True)])
        for factor in (1 + _HINT_SPREAD, 1 - _HINT_SPREAD):
            self._master.keep(self._master.priced(Point(goal, [], -math.inf, np.append(1.0, factor * weights))))

    def hint(self) -> Hint | None:
        if self.best is None or not any(self.best.prices):
            return None
        measured = self.relaxation.achieved(self.best.outcome).measured
        levels = {term: term.cutoff_level for term in self.relaxation.whole}
        cutoffs = {term: measured(partial(_quantile, level)) for term, level in levels.items()}
        return Hint(cutoffs, self.best.prices)

    @property
    def _cutoff(self) -> float:
        """A box whose bound is no higher than this is not worth any work."""
        return -math.inf if self.best is None else self.best.value + max(self._gap, self.noise / 2)

    def _follow(self, guide: "Branching") -> None:
        """Take the bound from the guide's search, and solve only the box of its best policy."""
        guide.run()
        self._open, self._closed_bound, self.refutations = [], guide.bound, guide.refutations
        if guide.best is not None:
            self._relax(self.relaxation.box_of(guide.best.outcome), is_wide=False)

    def _branch(self) -> None:
        while self._open:
            node = self._open[0]  # it stays open meanwhile, in case the time runs out
            wide = [term for term, positions in node.box.items() if len(positions) > 1]
            relaxed = _Relaxed(node.bound) if node.bound <= self._cutoff else self._relax(node.box, bool(wide))
            heapq.heappop(self._open)
            bound = min(node.bound, relaxed.bound)
            if bound <= self._cutoff or not wide:
                self._closed_bound = max(self._closed_bound, bound)
                continue
            assert relaxed.point is not None
            outcome = relaxed.point.outcome
            term = self._term_to_split(node.box, wide, outcome)
            first, last = node.box[term][0], node.box[term][-1]
            middle = self._master.pricer.middle(first, last)
            for half in (range(first, middle + 1), range(middle + 1, last + 1)):
                box = node.box | {term: half}
                heapq.heappush(self._open, _Node((-self._promise(box, outcome), -next(self._order)), bound, box))

    def _term_to_split(self, box: Box, wide: Sequence[Term], outcome: Outcome) -> Term:
        """The widest of those whose relaxation flatters the mixture: in a constraint that it breaks, or the objective.

        To split another would leave the same mixture in both halves. The constraints come first, as only they can
        show that a box is empty. Without a horizon a range may have no end, and to split the objective's first would
        then go on for ever.
        """
        relaxation = self.relaxation
        achieved = relaxation.achieved(outcome)
        broken = [floor for floor in relaxation.constraints if not self._problem.keeps(floor, achieved, KEPT / 2)]
        suspects = [term for term in wide if any(term in floor.blend.measures for floor in broken)]
        suspects = suspects or [term for term in wide if term in relaxation.objective.measures] or list(wide)

        def is_flattered(term: Term) -> bool:
            alone = Blend.single(term)
            excess = relaxation.linear(alone, box).value(outcome) - achieved.measured(term.of)
            return excess > TIE * self._problem.size(alone)

        return max(list(filter(is_flattered, suspects)) or suspects, key=lambda term: len(box[term]))

    def _promise(self, box: Box, outcome: Outcome) -> float:
        """Boxes come first that suit the mixture at hand, which soon leads to a good policy."""
        breach = sum(min(row.function.value(outcome), 0) for row in self.relaxation.rows(box))
        objective = self.relaxation.linear(self.relaxation.objective, box)
        return objective.value(outcome) + _BREACH_COST * self.size * breach

    def _slide(self) -> None:
        """Always work on the position whose bound is highest, for one pass at a time."""
        ((term, positions),) = self.relaxation.whole.items()
        bounds = self._by_position = np.full(len(positions), math.inf)
        settled = np.zeros(len(positions), bool)
        self._open = []
        if self.best is not None:
            outcome = self.best.outcome
        else:
            outcome = self._master.pool(self.relaxation.held, self._means_alone())[-1].outcome
        (at,) = self.relaxation.box_of(outcome)[term]
        while not settled[at] and bounds[at] > self._cutoff:
            relaxed = self._relax({term: range(at, at + 1)}, is_wide=False)
            bounds[at], settled[at] = min(bounds[at], relaxed.bound), relaxed.is_settled
            at = int(np.where(settled, -math.inf, bounds).argmax())
        if self.best is not None and term.condition(0.0) is None:
            (tied,) = np.nonzero(bounds >= self.best.value - self.noise / 1000)
            self.sole = {term: range(tied[0], tied[0] + 1)} if len(tied) == 1 else None

    def _means_alone(self) -> Linear:
        return replace(self.relaxation.linear(self.relaxation.objective, self.relaxation.whole), penalties=())

    def _relax(self, box: Box, is_wide: bool) -> _Relaxed:
        """Satisfy each kind of row in turn, and then maximise the objective."""
        rows = self.relaxation.rows(box)
        held = (*self.relaxation.held, *(row.function for row in rows if row.kind is Kind.SURE))
        if not self._keeps_sure_rows(held):
            self.refutations.append(Refutation(box, np.zeros(len(rows))))
            return _Relaxed(-math.inf)
        hard, floors, shifts = tuple[Row, ...](), tuple[float, ...](), self.relaxation.shifts(box)
        for kind in (Kind.CHANCE, Kind.AMOUNT, Kind.STRICT):
            soft = tuple(row for row in rows if row.kind is kind)
            if not soft:
                continue
            floor = self._floor(box, rows, Goal(soft, hard, floors, held, soft[0].noise, shifts=shifts))
            if floor is None:
                return _Relaxed(-math.inf)
            hard += soft
            floors += (floor,) * len(soft)
        objective = Row(self.relaxation.linear(self.relaxation.objective, box), Kind.OBJECTIVE)
        unit = max(self.size, 100 * self._problem.size(self.relaxation.objective))
        return self._maximize(box, rows, Goal((objective,), hard, floors, held, self.noise / 4, unit, shifts), is_wide)

    def _keeps_sure_rows(self, held: tuple[Linear, ...]) -> bool:
        earlier = len(self.relaxation.held)
        return len(held) == earlier or min(self._master.price(held[:-1], held[-1]).values[earlier:]) >= 0

    def _floor(self, box: Box, rows: list[Row], goal: Goal) -> float | None:
        """The floor to hold the goal's soft rows to from here on; None if it is proved that they cannot hold.

        If neither is shown, the floor is below 0. That relaxes the rows, so any bound that follows still holds.
        """
        wanted = _STRICT_MARGIN if goal.soft[0].kind is Kind.STRICT else 0.0
        for point in self._master.points(goal):
            if point.value >= 2 * wanted:
                return wanted
            if point.priced is not None and self._refutes(box, rows, point):
                return None
        return min(point.value, 0.75 * point.value, wanted)

    def _refutes(self, box: Box, rows: list[Row], point: Point) -> bool:
        assert point.priced is not None
        weights = _weights(rows, point)
        empty = rules_out(rows, weights[1:], self.relaxation.best_sums(weights, point.priced, box))
        if self._by_position is not None:
            is_news = (self._by_position[empty] > -math.inf).any()
            self._by_position[empty] = -math.inf
        else:
            is_news = empty.any()
        if is_news:
            self.refutations.append(Refutation(box, weights[1:]))
        return bool(empty[point.goal.shifts.index(0)])

    def _maximize(self, box: Box, rows: list[Row], goal: Goal, is_wide: bool) -> _Relaxed:
        bound, prices, is_settled = math.inf, np.zeros(0), True
        self.last_goal = self.last_goal or goal
        for point in self._master.points(goal):
            if point.priced is not None:
                bounds = self.relaxation.best_sums(_weights(rows, point), point.priced, box) + point.allowance
                if self._by_position is not None:
                    np.minimum(self._by_position, bounds, out=self._by_position)
                if bounds[goal.shifts.index(0)] < bound:
                    bound, prices = float(bounds[goal.shifts.index(0)]), _weights(rows, point)
                if self._open:  # the box in hand is the first, and its bound must hold if time runs out now
                    self._open[0].bound = min(self._open[0].bound, bound)
            if point.priced is None:  # then a mixture that is as good as it seems is no reason to split, or to go on
                self._consider(point, rows, _weights(rows, point), is_rough=True)
            must_split = is_wide and point.value > self._cutoff
            if must_split or bound <= self._cutoff or bound - point.value <= self._gap:
                break
            if self._by_position is not None and point.priced is None and bound < math.inf:
                is_settled = bound - point.value <= goal.precision or np.array_equal(prices, _weights(rows, point))
                break
        is_exact = is_settled and bound < math.inf and not is_wide
        self._consider(point, rows, prices if is_exact else _weights(rows, point), is_rough=not is_exact)
        return _Relaxed(bound, point, is_settled)

    def _consider(self, point: Point, rows: list[Row], weights: Floats, is_rough: bool) -> None:
        """Keep the mixture if it really keeps the constraints, and is the best so far."""
        value = self._value(point.outcome, KEPT / 2)
        to_beat = -math.inf if self.best is None else self.best.value
        if self.best is not None and self.best.is_rough and not is_rough:
            to_beat -= self.noise / 8  # it yields to one that is as good, and has the right prices
        if value > to_beat:
            prices = [0.0 - weight / row.size for row, weight in zip(rows, weights[1:].tolist(), strict=True)]
            is_limit = any(price and row.kind is Kind.STRICT for row, price in zip(rows, prices, strict=True))
            count = len(self.relaxation.constraints)
            self.best = Best(point.mixture, value, prices[:count], is_rough, is_limit)
            self.last_goal = point.goal

    def _value(self, outcome: Outcome, tolerance: float) -> float:
        """The true value of the objective; −∞ if a constraint is broken by more than this share of its size."""
        achieved = self.relaxation.achieved(outcome)
        if all(self._problem.keeps(floor, achieved, tolerance) for floor in self.relaxation.constraints):
            return self._problem.value(self.relaxation.objective, achieved)
        return -math.inf

    def _audit(self) -> None:
        """Hold the bound against every policy that was met, measured without any relaxation."""
        held = self.relaxation.held
        for key, pool in self._master.pools.items():
            for column in pool if key[: len(held)] == held else ():
                self.relaxation.check_measures(column.outcome)
                if self._value(column.outcome, 0.0) > self.bound + self.noise:
                    _LOG.warning("a policy that the search met beats its bound, so no bound is given")
                    self._closed_bound = math.inf
                    self.offer([(1.0, column)])


def _quantile(level: QuantileLevel, distribution: Distribution) -> float:
    return distribution.quantile(level.tau, level.side)


def _weights(rows: list[Row], point: Point) -> Floats:
    """The point's prices by the box's rows, after that of the objective."""
    prices = dict(zip(point.goal.rows, point.prices.tolist(), strict=True))
    objective = sum(price for row, price in prices.items() if row.kind is Kind.OBJECTIVE)
    return np.array([objective, *(prices.get(row, 0.0) for row in rows)], float)
