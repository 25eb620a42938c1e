"""Column generation (Dantzig and Wolfe): a small LP mixes the policies so far, and dp finds the next from its prices.

For any prices, no policy that keeps the rows does better than dp's best priced sum. That is the bound.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...formulations.flows.linear import Linear, Outcome
from ...formulations.program.program import Axis, Program, Variables
from ...models.policies.policy import Policy
from ...support.arrays import Floats
from ..dp.pricing.pricer import Column, Priced, Pricer
from .mixing import best_mix
from .relaxing import Row

_MOST_COLUMNS = 2000  # past this, the small LP is no longer small
_FURTHEST_GUESS = math.log(8)  # from the LP's own multiplier, in logarithms

Mixture = list[tuple[float, Column]]
Costs = dict[Variables, Floats]


@dataclass(frozen=True)
class Goal:
    """Maximise the least of the `soft` rows, with each `hard` one at least its floor.

    Attributes:
        held: Only the policies that are best for these functions, in turn, are allowed.
        precision: The work ends when no policy can add more than this.
        unit: About the size of the soft rows.
        shifts: The steps by which each pricing also moves all goals.
    """

    soft: tuple[Row, ...]
    hard: tuple[Row, ...]
    floors: tuple[float, ...]
    held: tuple[Linear, ...]
    precision: float
    unit: float = 1.0
    shifts: range = range(1)

    @property
    def rows(self) -> tuple[Row, ...]:
        return self.soft + self.hard


@dataclass(frozen=True, eq=False)
class Point:
    """Where the work on a goal stands.

    Attributes:
        mixture, value: The best mixture so far, the heaviest policy first, and the least of its soft rows.
        prices: Of the goal's rows. Those of the soft ones add up to 1.
        priced: What dp has just found at those prices; None if the mixture has just been improved.
    """

    goal: Goal
    mixture: Mixture
    value: float
    prices: Floats
    priced: Priced | None = None

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.mixture)

    @property
    def allowance(self) -> float:
        """What to add to the best priced sum for a bound, where floors are below 0."""
        return -float(self.prices[len(self.goal.soft) :] @ np.minimum(self.goal.floors, 0))


class Master:
    """It keeps its policies in `pools`, by what is held, for later goals and later problems.

    Attributes:
        fell_short: Whether a solver of programs stopped well short of an optimum.
        guide: A quicker master that chooses the cut-offs, so that this one need solve only the best choice.
    """

    def __init__(self, pricer: Pricer) -> None:
        self.pricer, self.fell_short = pricer, False
        self.guide: Master | None = None
        self.pools: dict[tuple[Linear, ...], list[Column]] = {}
        self._multipliers: dict[tuple[Column, object], float] = {}
        self._last: tuple[object, Priced] | None = None

    def pool(self, held: tuple[Linear, ...], first: Linear) -> list[Column]:
        """The policies that are best for what is held. If there are none yet, it starts with the best for `first`."""
        pool = self.pools.setdefault(held, [])
        if not pool:
            pool.append(self.price(held, first).column())
        return pool

    def points(self, goal: Goal) -> Iterator[Point]:
        """Mix and price in turn, until no policy can improve the mixture. The caller may stop at any point."""
        pool = self.pool(goal.held, replace(goal.soft[0].function, penalties=()))
        table = [values_of(goal, column) for column in pool]
        tried = set[bytes]()
        last_value = -math.inf
        while True:
            point = self.mixed(goal, table)
            yield point
            if point.prices.tobytes() in tried or len(pool) > _MOST_COLUMNS:
                return
            if point.value > last_value:  # after a guess that brought nothing, the LP's own prices make sure progress
                point = replace(point, prices=self._guessed_prices(point, table))
            last_value = point.value
            tried.add(point.prices.tobytes())
            point = self.priced(point)
            yield point
            if gain_of(point) <= goal.precision:
                return
            table.append(values_of(goal, self.keep(point)))

    def keep(self, point: Point) -> Column:
        """Add the policy that dp has found at a point's prices to the pool."""
        assert point.priced is not None
        column = point.priced.column()
        self.pools.setdefault(point.goal.held, []).append(column)
        if _has_one_multiplier(point):
            self._multipliers[column, _aim(point)] = float(point.prices[1:].sum())
        return column

    def _guessed_prices(self, point: Point, table: list[Floats]) -> Floats:
        """Prices that are likely to be nearer the best than the LP's, which only halve their error in each round.

        Any prices give a true bound. With one binding row, its slack rises almost smoothly with the logarithm of its
        multiplier, so the secant through the two policies with the least slack points to where that is 0.
        """
        if not self.pricer.is_slow or not _has_one_multiplier(point):
            return point.prices
        row = 1 + int(point.prices[1:].argmax())
        floor = point.goal.floors[row - 1]
        samples = [
            _Sample(math.log(self._multipliers[column, _aim(point)]), values[row] - floor)
            for column, values in zip(self.pools[point.goal.held], table, strict=True)
            if (column, _aim(point)) in self._multipliers
        ]
        samples.sort(key=lambda sample: abs(sample.slack))
        if len(samples) < 2 or samples[0].slack == samples[1].slack:
            return point.prices
        best, second, *_ = samples
        guess = best.logarithm - best.slack * (second.logarithm - best.logarithm) / (second.slack - best.slack)
        too_low = max((sample.logarithm for sample in samples if sample.slack < 0), default=-math.inf)
        too_high = min((sample.logarithm for sample in samples if sample.slack > 0), default=math.inf)
        if not too_low < guess < too_high or abs(guess - math.log(point.prices[row])) > _FURTHEST_GUESS:
            return point.prices
        prices = point.prices.copy()
        prices[row] = math.exp(guess)
        return prices

    def mixed(self, goal: Goal, table: list[Floats]) -> Point:
        """The best mixture of the pool, from each column's value on each row."""
        pool, values = self.pools[goal.held], np.array(table).T
        soft, hard = values[: len(goal.soft)], values[len(goal.soft) :]
        shares, prices = best_mix(soft, hard, np.array(goal.floors), np.array([row.noise for row in goal.hard]))
        return Point(goal, _mixture(shares, pool), float((soft @ shares).min()), prices)

    def priced(self, point: Point) -> Point:
        goal = point.goal
        function = Linear.sum(zip(point.prices.tolist(), [row.function for row in goal.rows], strict=True))
        return replace(point, priced=self.price(goal.held, function, goal.shifts))

    def price(self, held: tuple[Linear, ...], function: Linear, shifts: range = range(1)) -> Priced:
        """The last answer is kept, since a goal's first policy is often the one that proves its bound too."""
        question = held, function, shifts
        if self._last is None or self._last[0] != question:
            self._last = question, self.pricer.price_shifted([*held, function], shifts)
        return self._last[1]

    def program(self, goal: Goal) -> Program:
        """The small LP of a goal, over the policies that have been found."""
        pool = self.pools[goal.held].copy()
        program = Program("the best mixture of the policies found so far", decode=partial(self._decode, pool))
        share = program.add_variables("share", (Axis.of("policy", np.arange(len(pool))),), "the weight of a policy")
        whole = {share: np.ones((1, share.size))}
        program.add_constraints("whole", (), "the weights add up", "Σ_k share[k] = 1", whole, "==", 1)
        table = np.array([values_of(goal, column) for column in pool]).T
        return with_goal(program, goal, [({share: values}, 0.0) for values in table])

    def _decode(self, pool: list[Column], values: Floats) -> Policy:
        return self.pricer.policy(_mixture(values[: len(pool)], pool))


class _Sample(NamedTuple):
    """The logarithm of a row's multiplier, and the slack that the best policy at that multiplier leaves on the row."""

    logarithm: float
    slack: float


def _has_one_multiplier(point: Point) -> bool:
    return len(point.goal.soft) == 1 and np.count_nonzero(point.prices[1:]) == 1


def _aim(point: Point) -> object:
    """What a multiplier is of, and against. It stays the same as cut-offs move."""
    (soft,) = point.goal.soft
    return soft.kind, soft.function.means, int(point.prices[1:].argmax())


def with_goal(program: Program, goal: Goal, functions: list[tuple[Costs, float]]) -> Program:
    """Add a goal to a program whose solutions are policies. Each of its rows is given as its costs and its constant."""
    least = program.add_variables("t", (), "the least of the functions that are maximised", lower=-math.inf)
    floors = [None] * len(goal.soft) + list(goal.floors)
    for number, ((costs, constant), floor) in enumerate(zip(functions, floors, strict=True), start=1):
        row = {block: part[None, :] for block, part in costs.items()}
        if floor is None:
            row[least] = -np.ones((1, 1))
            meaning, mathematics = "a function to maximise", f"f_({number}) ≥ t"
        else:
            meaning, mathematics = "a constraint, as a share of its limit", f"f_({number}) ≥ 0"
        program.add_constraints(f"function{number}", (), meaning, mathematics, row, ">=", (floor or 0.0) - constant)
    return program.maximize("t", {least: 1})


def outcome_of(mixture: Mixture) -> Outcome:
    return Outcome.mixed([(share, column.outcome) for share, column in mixture])


def values_of(goal: Goal, column: Column) -> Floats:
    """A policy's value on each row. One that meets a limit but for noise meets it exactly."""
    values = np.array([row.function.value(column.outcome) for row in goal.rows])
    return np.where(np.abs(values) <= [row.noise for row in goal.rows], 0.0, values)


def gain_of(point: Point) -> float:
    """The most that any policy can add to the mixture of a point that has been priced."""
    assert point.priced is not None
    return point.priced.values[-1] - float(point.prices[len(point.goal.soft) :] @ point.goal.floors) - point.value


def _mixture(shares: Floats, pool: list[Column]) -> Mixture:
    used = [position for position in np.argsort(-shares, kind="stable").tolist() if shares[position] > 0]
    total = shares[used].sum()
    return [(shares[position] / total, pool[position]) for position in used]
