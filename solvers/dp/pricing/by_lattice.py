"""Pricing over time, state and wealth, without a network. The need is the negative of the wealth.

Rich enough to escape every penalty, the best policy is that for the means alone. Too poor to escape any, it is that
for the means and the penalties' slopes. So values are worked out only in the window between, and are lines outside it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....formulations.flows.discretised import DiscretisedMDP
from ....formulations.flows.linear import Linear, Outcome
from ....models.evaluation.forward import Forward
from ....models.evaluation.propagation import Atoms
from ....models.policies.controller import Controller
from ....models.policies.policy import Policy
from ....models.policies.rules import Rules
from ....models.process.mdp import MDP
from ....support.arrays import FAR, Floats, Ints, Scratch, distinct, owners, sums
from ....support.compiling import kernel
from ....support.errors import TooLargeError, option
from ....support.limits import Clock, require_memory
from ..mixture import mix
from ..wealth.choices import LANES, Choices, Pairs, by_preference
from ..wealth.lattice import Table
from ..wealth.steps import Steps
from ..wealth.tails import TailBound, rates_for
from .by_state import StatePricer
from .pricer import Column, Priced
from .sweep import Tables

_AFFORDABLE_WORK = 3e10  # multiply-adds for one pass, of the dozens that a search takes
_WORTH_CUTTING = 300  # needs in a window


class LatticePricer(StatePricer):
    """A column's form is a deterministic `Policy`. Windows leave out what has at most the `negligible` chance.

    If it is `loose`, as `Steps` are, a column may beat the value that it was priced at.
    """

    def __init__(
        self,
        discretised: DiscretisedMDP,
        models: Sequence[MDP],
        negligible: float,
        effort: float,
        clock: Clock,
        loose: bool = False,
    ) -> None:
        super().__init__(discretised.plan, discretised.grid, models, clock)
        self._discretised, self._effort = discretised, effort
        self._negligible = negligible / (self.depth + 1)
        size = self.depth * 100.0 * len(self.mdp.states) + 100.0 * len(self.totals)
        require_memory(size, f"a pass over {self.depth:,} time steps and {len(self.totals):,} totals")
        wide = len(self.totals) > _WORTH_CUTTING
        self._rates = rates_for(discretised.deviations, self._negligible * wide)
        self._steps = Steps(discretised, loose)
        tail = TailBound(1, discretised.closing, self._rates, self._negligible)
        self._most = [tail.edge, *(tail.step(*self._steps[time].halves) for time in reversed(range(self.depth)))][::-1]

    shifts_goals = True

    def price_shifted(self, functions: Sequence[Linear], shifts: range) -> Priced:
        return self.price(functions, shifts)

    @cached_property
    def totals(self) -> range:
        (poorest, richest), closing = self._discretised.wealth_ranges[-1], self._discretised.closing
        return range(int((poorest + closing).min()), int((richest + closing).max()) + 1)

    def price(self, functions: Sequence[Linear], shifts: range = range(1)) -> Priced:
        """One pass serves for all `shifts` of the goals, which must include 0."""
        slopes = np.array([function.slope for function in functions], float)
        goals = [own.goal for function in functions for own in function.penalties] or [-FAR // 4]
        rich = poor = self.induct(functions)
        if slopes.any():
            poor = self.induct(functions, lambda time: np.outer(slopes, self._mean_gains(time)))
        constants = [function.constant for function in functions]
        at_zero = [f.constant - sum(own.jump + own.slope * own.goal for own in f.penalties) for f in functions]
        windows, stages = self._windows(rich[1], min(goals), max(goals), shifts), []

        def tables(time: int) -> Tables:
            parts = zip(rich[0][time], constants, poor[0][time], at_zero, slopes, strict=True)
            return Tables.empty(*windows[time], [(r + c, 0.0, p + z, -slope) for r, c, p, z, slope in parts])

        following = tables(self.depth)
        for table, function, means in zip(following.each, functions, rich[0][-1], strict=True):
            state, need = table.cells()
            table.values[:] = means[state] + function.payoff(self._discretised.closing[state] - need)
        for time in reversed(range(self.depth)):
            (tick := partial(self.clock.tick, "pricing", 1 - time / self.depth))()
            self._fill(time, now := tables(time), following, functions, tick)
            stages.append(self._rules(time, now.each[0], rich[1][time], poor[1][time]))
            following = now
        (start,) = np.nonzero(self.mdp.initial)
        values = [float(self.mdp.initial[start] @ own.at(start, np.zeros_like(start))) for own in following.each]
        hidden = sum(own.jump + own.slope * len(self.totals) for own in functions[-1].penalties)
        values[-1] += (hidden := hidden * self._negligible * bool(len(self._rates)))  # what the cut may hide of luck
        shifted: Any = hidden + sum(
            self.mdp.initial[own] * following.each[-1].at(own, np.array(shifts)) for own in start.tolist()
        )
        return Priced(values, lambda: self._follow(self._discretised.policy(stages[::-1], None)), shifted)

    def _mean_gains(self, time: int) -> Floats:
        if time == self.depth:
            return self._discretised.closing.astype(float)
        return self._steps[time].mean_gains

    def _windows(self, rich_pairs: list[Ints], least: int, greatest: int, shifts: range) -> list[tuple[Ints, Ints]]:
        """At each time, each state's least need whose fate is open and that can arise, and how many there are."""
        tail, windows, work = TailBound(-1, self._discretised.closing, self._rates, self._negligible), [], 0.0
        for time in reversed(range(self.depth + 1)):
            if time < self.depth:
                tail.step(self._steps[time].choices.only(rich_pairs[time]))
            poorest, richest = self._steps.ranges(time)
            low, high = (
                np.maximum(tail.edge - greatest + 1, shifts[0] - richest),
                np.minimum(self._most[time] - least, shifts[-1] - poorest),
            )
            width = np.where(poorest <= richest, np.maximum(high - low + 1, 0), 0)
            windows.append((np.where(poorest <= richest, low, 0), width))
            work += self._steps[time].work(width) if time < self.depth else 0
            require_memory(60.0 * (width.sum(dtype=float) + 2 * LANES * len(width)), "the table of values")
        if work > _AFFORDABLE_WORK * self._effort:
            raise TooLargeError(
                f"each pass would take {work:.1g} operations, more than is spent without a {option('tolerance')}"
            )
        return windows[::-1]

    def _fill(
        self, time: int, now: Tables, following: Tables, functions: Sequence[Linear], tick: Callable[[], None]
    ) -> None:
        choices, sharing, table = self._steps[time].choices, self._steps[time].sharing, now.each[0]
        if sharing is not None and (window := sharing.window(choices, table.low, table.width)) is not None:
            flat = (np.zeros(len(window[0])), 0.0) * 2
            mixed = Tables.empty(*window, [flat] * len(functions))
            mixed.fill(sharing.mixes, np.zeros((len(functions), len(window[0]))), following, tick)
            choices, following = sharing.second_half(choices), mixed
        order = by_preference(choices.first_pair, self.plan.scores(time))
        rewards = np.array([function.weighted(self.pair_means(time)) for function in functions])
        now.fill(Choices.of(choices.first_pair, order, *choices[2:]), rewards, following, tick)

    def _rules(self, time: int, table: Table, rich: Ints, poor: Ints) -> Rules:
        ranges = self._discretised.wealth_ranges[time]
        state, wealth, pair = _switches(table.low, table.first, table.chosen, rich, poor, *ranges)
        amount = self._discretised.grid.amount(wealth)
        return Rules.collect(len(rich), state, amount, self.mdp.stage(time).action[pair])

    def _follow(self, policy: Policy) -> Column:
        forward = Forward(Controller(self.mdp, policy), self._discretised.grid, self.clock)
        atoms, means = Atoms.at(self.mdp.initial, 0), np.zeros(len(self.models))
        dust, room = self._negligible / (2 * len(self.mdp.states)), [(Scratch(np.int64), Scratch()) for _ in range(2)]
        for time in range(self.depth):
            self.clock.tick("following a policy", time / self.depth)
            moves, pairs, masses, _ = forward.moves(atoms, time)
            atoms, means = moves.apply(dust, room[time % 2]), means + self.pair_means(time)[:, pairs] @ masses
        state = owners(atoms.first)
        _, totals, position = distinct(np.zeros_like(state), atoms.wealth + self._discretised.closing[state])
        means += self.final_means @ np.bincount(state, atoms.mass, len(self.mdp.states))
        return Column(Outcome(means, totals, sums(position, atoms.mass)), policy)

    @property
    def _dust(self) -> float:
        """Atoms of less mass than this cannot add up to anything."""
        return 1e-4 * self._negligible

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        return mix(self.mdp, self._discretised.grid, [(weight, own.form) for weight, own in mixture], self._dust)


@kernel
def _switches(
    low: Ints, first: Ints, chosen: Pairs, rich: Ints, poor: Ints, poorest: Ints, richest: Ints
) -> tuple[Ints, Ints, Ints]:
    """(state, from this wealth, pair), wherever the best pair changes within the wealth that can arise."""
    found = [(0, 0, 0)][:0]
    for state in range(len(low)):
        begin, end, last = first[state] + LANES, first[state + 1] - LANES, -1
        wealth = 1 - low[state] - (end - begin)
        if poorest[state] < wealth:
            last = poor[state]
            found.append((state, wealth - 1, last))
        for cell in range(end - 1, begin - 1, -1):
            if chosen[cell] != last and poorest[state] <= wealth <= richest[state]:
                last = int(chosen[cell])
                found.append((state, wealth, last))
            wealth += 1
        if last < 0 or richest[state] >= wealth:
            found.append((state, wealth, rich[state]))
    entries = np.array(found)
    return entries[:, 0], entries[:, 1], entries[:, 2]
