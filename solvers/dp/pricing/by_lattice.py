"""Pricing over time, state and wealth, without a network. The need is the negative of the wealth.

Rich enough to escape every penalty, the best policy is that for the means alone. Too poor to escape any, it is that
for the means and the penalties' slopes. So values are worked out only in the window between, and are lines outside it.

`Induction` takes the same steps with the same kernel, and says why the two stay apart.
"""

import itertools
import logging
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ....formulations.flows.discretised import DiscretisedMDP
from ....formulations.flows.linear import Linear, Outcome
from ....models.evaluation.following.forward import Forward
from ....models.evaluation.following.propagation import Atoms
from ....models.policies.controller import Controller
from ....models.policies.policy import Policy
from ....models.policies.rules import Rules
from ....models.process.mdp import MDP
from ....support.arrays import FAR, Floats, Ints, Scratch, distinct, owners, sums
from ....support.compiling import kernel
from ....support.errors import TooLargeError, option
from ....support.limits import Clock, require_memory
from ..mixture import mix
from ..wealth.choices import LANES, Pairs
from ..wealth.lattice import Rows, Table
from ..wealth.payoffs import Lines
from ..wealth.steps import Steps
from ..wealth.tails import TailBound, rates_for
from .by_state import StatePlan, StatePricer
from .pricer import Column, Priced

_LOG = logging.getLogger(__name__)

_AFFORDABLE_WORK = 3e10  # multiply-adds for one pass, of the dozens that a search takes
_WORTH_CUTTING = 300  # totals: with fewer, the bounds on the tails cost more than they save
_MOST_KEPT_PAIRS = 2e7  # over all times, of which the order of preference is kept from pass to pass
_ALWAYS_MET = -FAR // 4  # a goal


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
        self._discretised = discretised
        self._effort = effort
        self._negligible = negligible / (self.depth + 1)  # at each time
        self._dust = self._negligible / (2 * len(self.mdp.states))  # at either end of each state's wealth
        size = self.depth * 100.0 * len(self.mdp.states) + 100.0 * len(self.totals)
        require_memory(size, f"a pass over {self.depth:,} time steps and {len(self.totals):,} totals")
        self._rates = np.empty(0)
        if len(self.totals) > _WORTH_CUTTING:
            self._rates = rates_for(discretised.deviations, self._negligible)
        if len(self._rates):
            _LOG.info("pricing cuts off a chance of %.1g, since there are %d totals", negligible, len(self.totals))
        self._steps = Steps(discretised, loose)
        self._luckiest = self._upper_edges()
        self._preferred: dict[int, Ints] = {}
        # Each table is made from the one before alone, so two rooms take turns, in this pass and the next.
        self._value_rooms = itertools.cycle([Scratch(), Scratch()])
        self._pair_room = Scratch(np.int32)

    shifts_goals = True

    def price_shifted(self, functions: Sequence[Linear], shifts: range) -> Priced:
        return self.price(functions, shifts)

    @cached_property
    def totals(self) -> range:
        poorest, richest = self._discretised.wealth_ranges[-1]
        closing = self._discretised.closing
        return range(int((poorest + closing).min()), int((richest + closing).max()) + 1)

    def price(self, functions: Sequence[Linear], shifts: range = range(1)) -> Priced:
        """One pass serves for all `shifts` of the goals, which must include 0."""
        table, policy = self._pass(functions, shifts)
        values, shifted = self._from_start(table, functions, shifts)
        return Priced(values, partial(self._follow, policy), shifted)

    def best_policy(self, functions: Sequence[Linear]) -> Policy:
        _, policy = self._pass(functions, range(1))
        return policy

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        policies = [(weight, column.form) for weight, column in mixture]
        return mix(self.mdp, self._discretised.grid, policies, self._dust)

    def _pass(self, functions: Sequence[Linear], shifts: range) -> tuple[Table, Policy]:
        """The table of time 0, which the next pass overwrites, and the best policy."""
        rich = self.induct(functions) if any(function.means for function in functions) else self._idle(functions)
        poor = rich
        slopes = np.array([function.slope for function in functions], float)
        if slopes.any():  # below every goal, each step that is gained saves the slope
            poor = self.induct(functions, lambda time: np.outer(slopes, self._mean_gains(time)))
        rows = self._rows(functions, rich, poor, shifts)

        table = Table.empty(rows[self.depth])
        state, need = table.cells()
        total = self._discretised.closing[state] - need
        for objective, function in enumerate(functions):
            table.values[objective] = rich.values[self.depth][objective, state] + function.payoff(total)

        stages = []
        for time in reversed(range(self.depth)):
            table = self._step_back(time, rows[time], table, functions)
            stages.append(self._rules(time, table, rich.pairs[time], poor.pairs[time]))
        return table, self._discretised.policy(stages[::-1], None)

    def _idle(self, functions: Sequence[Linear]) -> StatePlan:
        """Where no mean counts, every plan is as good. That with the best mean keeps the windows narrow."""
        nothing = np.zeros((len(functions), len(self.mdp.states)))
        pairs = self.plan.pairs
        return StatePlan([nothing] * (self.depth + 1), [pairs[min(time, len(pairs) - 1)] for time in range(self.depth)])

    def _upper_edges(self) -> list[Ints]:
        """By time and state, a total still to come that no policy exceeds with more than the negligible chance."""
        tail = TailBound(1, self._discretised.closing, self._rates, self._negligible)
        edges = [tail.edge]
        for time in reversed(range(self.depth)):
            edges.append(tail.step(*self._steps[time].halves))
        return edges[::-1]

    def _mean_gains(self, time: int) -> Floats:
        if time == self.depth:
            return self._discretised.closing.astype(float)
        return self._steps[time].mean_gains

    def _rows(self, functions: Sequence[Linear], rich: StatePlan, poor: StatePlan, shifts: range) -> list[Rows]:
        """At each time, each state's needs whose fate is open and that can arise, and the lines outside them."""
        goals = [penalty.goal for function in functions for penalty in function.penalties] or [_ALWAYS_MET]
        least_goal, greatest_goal = min(goals), max(goals)
        unluckiest = TailBound(-1, self._discretised.closing, self._rates, self._negligible)
        rows = []
        work = 0.0
        for time in reversed(range(self.depth + 1)):
            if time < self.depth:
                unluckiest.step(self._steps[time].choices.only(rich.pairs[time]))
            # Below `low` the policy for the means meets every goal, even with bad luck, and nothing can beat it.
            # Above `high` no policy meets any goal, even with good luck, so that every penalty is linear.
            low = unluckiest.edge - greatest_goal + 1
            high = self._luckiest[time] - least_goal
            # The need is the shift less the wealth, and only the wealth that can arise is ever asked for.
            poorest, richest = self._steps.ranges(time)
            reachable = poorest <= richest
            low = np.where(reachable, np.maximum(low, shifts[0] - richest), 0)
            high = np.minimum(high, shifts[-1] - poorest)
            width = np.where(reachable, np.maximum(high - low + 1, 0), 0)

            lines = list(map(_lines, functions, rich.values[time], poor.values[time]))
            rows.append(Rows(low, width, lines))
            if time < self.depth:
                work += self._steps[time].work(width)
            require_memory(60.0 * (width.sum(dtype=float) + 2 * LANES * len(width)), "the table of values")
        if work > _AFFORDABLE_WORK * self._effort:
            raise TooLargeError(
                f"each pass would take {work:.1g} operations, more than is spent without a {option('tolerance')}"
            )
        return rows[::-1]

    def _step_back(self, time: int, rows: Rows, following: Table, functions: Sequence[Linear]) -> Table:
        tick = partial(self.clock.tick, "pricing", 1 - time / self.depth)
        tick()
        step = self._steps[time]
        choices = step.choices._replace(preferred=self._preference(time))
        pair_means = self.pair_means(time)
        rewards = np.array([function.weighted(pair_means) for function in functions])
        mix_rows = step.mix_rows(rows.low, rows.width, len(functions))
        mixes = None if mix_rows is None else Table.empty(mix_rows, next(self._value_rooms), self._pair_room)
        table = Table.empty(rows, next(self._value_rooms), self._pair_room)
        step.fill(table, choices, following, mixes, tick, rewards)
        return table

    def _preference(self, time: int) -> Ints:
        """Of equally good pairs, the one with the better mean wins."""
        if time in self._preferred:
            return self._preferred[time]
        preferred = self._steps[time].choices.preferring(self.plan.scores(time)).preferred
        if len(preferred) * self.depth <= _MOST_KEPT_PAIRS:
            self._preferred[time] = preferred
        return preferred

    def _from_start(self, table: Table, functions: Sequence[Linear], shifts: range) -> tuple[list[float], Floats]:
        """The best value of each function, and of the last for each shift, from the table of time 0."""
        initial = self.mdp.initial
        start = np.flatnonzero(initial)
        no_wealth = np.zeros_like(start)
        values = [float(initial[start] @ table.at(start, no_wealth, objective)) for objective in range(len(functions))]
        last = len(functions) - 1
        shifted = np.zeros(len(shifts))
        for state in start.tolist():
            shifted += initial[state] * table.at(state, np.array(shifts), last)

        # The last value is used as a bound. Above a window, luck of a negligible chance may still escape the
        # penalties. A path leaves the windows only once, so that chance is charged once.
        hidden = 0.0
        if len(self._rates):
            at_stake = sum(penalty.jump + penalty.slope * len(self.totals) for penalty in functions[last].penalties)
            hidden = at_stake * self._negligible
        values[last] += hidden
        return values, shifted + hidden

    def _rules(self, time: int, table: Table, rich_pairs: Ints, poor_pairs: Ints) -> Rules:
        poorest, richest = self._discretised.wealth_ranges[time]
        state, wealth, pair = _switches(table.low, table.first, table.chosen, rich_pairs, poor_pairs, poorest, richest)
        amount = self._discretised.grid.amount(wealth)
        return Rules.collect(len(rich_pairs), state, amount, self.mdp.stage(time).action[pair])

    def _follow(self, policy: Policy) -> Column:
        """What the policy achieves, by the forward pass that evaluates any policy."""
        forward = Forward(Controller(self.mdp, policy), self._discretised.grid, self.clock)
        atoms = Atoms.at(self.mdp.initial, 0)
        means = np.zeros(len(self.models))
        rooms = [(Scratch(np.int64), Scratch()) for _ in range(2)]
        for time in range(self.depth):
            self.clock.tick("following a policy", time / self.depth)
            moves, pairs, masses, _ = forward.moves(atoms, time)
            atoms = moves.apply(self._dust, rooms[time % 2])
            means += self.pair_means(time)[:, pairs] @ masses
        state = owners(atoms.first)
        means += self.final_means @ np.bincount(state, atoms.mass, len(self.mdp.states))
        _, totals, position = distinct(np.zeros_like(state), atoms.wealth + self._discretised.closing[state])
        return Column(Outcome(means, totals, sums(position, atoms.mass)), policy)


def _lines(function: Linear, rich_values: Floats, poor_values: Floats) -> Lines:
    """A function's best value where it pays no penalty, and where it pays them all."""
    penalty_at_zero = sum(penalty.jump + penalty.slope * penalty.goal for penalty in function.penalties)
    return Lines(
        below=rich_values + function.constant,
        below_slope=0.0,
        above=poor_values + (function.constant - penalty_at_zero),
        above_slope=-float(function.slope),
    )


@kernel
def _switches(
    low: Ints, first: Ints, chosen: Pairs, rich_pairs: Ints, poor_pairs: Ints, poorest: Ints, richest: Ints
) -> tuple[Ints, Ints, Ints]:
    """(state, from this wealth, pair), wherever the best pair changes within the wealth that can arise."""
    found = [(0, 0, 0)][:0]  # an empty list whose type Numba can tell
    for state in range(len(low)):
        begin, end = first[state] + LANES, first[state + 1] - LANES
        last_pair = -1
        # The window's last cell has its greatest need, and so its least wealth.
        wealth = 1 - low[state] - (end - begin)
        if poorest[state] < wealth:
            last_pair = poor_pairs[state]
            found.append((state, wealth - 1, last_pair))
        for cell in range(end - 1, begin - 1, -1):
            if chosen[cell] != last_pair and poorest[state] <= wealth <= richest[state]:
                last_pair = int(chosen[cell])
                found.append((state, wealth, last_pair))
            wealth += 1
        if last_pair < 0 or richest[state] >= wealth:  # even a state that cannot be reached needs a rule
            found.append((state, wealth, rich_pairs[state]))
    entries = np.array(found)
    return entries[:, 0], entries[:, 1], entries[:, 2]
