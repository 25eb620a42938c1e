"""Pricing over an indefinite horizon, layer by layer of wealth.

Past the furthest goal, wealth no longer matters to the choice, and a problem over states alone gives the values.

`ValueIteration` runs the same sweep of `Layers`, and says why the two stay apart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from ....formulations.flows.cyclic import PARTLY_RESTING
from ....formulations.flows.discretised import DiscretisedMDP
from ....formulations.flows.linear import Linear, Outcome
from ....models.policies.policy import Policy
from ....models.process import MDP, resting_pairs, reward_sign
from ....models.process.stopping import coming_to_rest
from ....support import Clock, Floats, InputError, Ints, TooLargeError, require_memory
from ....support.arrays import sums
from ....support.tolerances import NEGLIGIBLE_FLOW, UNIT_ROUNDING
from ..layers import Layers, Score
from ..mixture import mixed_rules
from ..policy_iteration import UNPROVED
from .pricer import Column, Priced, TotalPricer

ENDLESS = 2**40
"""As the reach of costs: any total may matter, and the least of the `totals` stands for −∞."""

AFFORDABLE_CELLS = 3e7  # of a table of choices
_MOST_EFFORT = 10  # a search keeps such a table for each of its columns
_LAYER_OVERHEAD = 3000  # cells
_NO_MASS = UNIT_ROUNDING / 100  # so little changes no mean, even with a hundred times the mean still to come
_FIRST_REACH = 16


class _Visit(NamedTuple):
    """One layer of a policy's run: each state's arc, how often it is taken, and the mass that is not followed on."""

    arcs: Ints
    counts: Floats
    left_over: float


class LayerPricer(TotalPricer):
    """A column's form is a table of arcs by distance from 0 and state, whose last row holds from there on.

    If any mean matters, only the policies that surely come to rest are considered.

    Attributes:
        sign: 1 for gains, and −1 for costs.
        furthest: The most layers that any function has needed.
    """

    endless = ENDLESS

    def __init__(
        self, discretised: DiscretisedMDP, models: Sequence[MDP], reach: int, effort: float, clock: Clock
    ) -> None:
        super().__init__(discretised.plan, discretised.grid, models, clock)
        stage = self.mdp.stages[0]
        gains = discretised.gains(0)
        self.sign = reward_sign(self.mdp)
        self.furthest = 1
        self._discretised = discretised
        self._reach = reach
        self._effort = min(effort, _MOST_EFFORT)
        if models:
            self._allowed, self._stops = coming_to_rest([*models, self.mdp])
        else:
            self._allowed = np.ones(len(stage.action), bool)
            self._stops = resting_pairs(stage, gains != 0)
        self.layers = Layers(stage, np.abs(gains), self._allowed, self._stops, effort, clock)
        self._mean_gains = sums(stage.pair, stage.probability * gains)
        self._means = self.pair_means(0)
        self._onward_pairs = self.plan.pairs[0]

    @property
    def totals(self) -> range:
        return range(-self._reach, 1) if self.sign < 0 else range(self._reach + 1)

    def middle(self, low: int, high: int) -> int:
        """An endless range is cut at twice its near end, so that no pass goes much further than it must."""
        if low or self._reach < ENDLESS:
            return super().middle(low, high)
        return ENDLESS - max(2 * (ENDLESS - high), _FIRST_REACH)

    def price(self, functions: Sequence[Linear]) -> Priced:
        functions = [_without_endless_goals(function) for function in functions]
        cap = self._cap(functions)
        self.furthest = max(self.furthest, cap)
        table = cast(Ints, np.empty((cap + 1, len(self.mdp.states)), np.int32))
        to_come, onward_arcs = self._onward(functions)
        table[cap] = onward_arcs

        scores = [self._score(function, cap, onward) for function, onward in zip(functions, to_come, strict=True)]
        sweep = self.layers.sweep(scores, self.layers.arcs.pair[onward_arcs])
        for distance in reversed(range(cap)):
            values, arcs = next(sweep)
            table[distance] = arcs
        if not self.layers.proved or (self.models and not self._onward_layers.proved):
            raise TooLargeError(UNPROVED)
        return Priced([float(self.mdp.initial @ by_state) for by_state in values], partial(self._column, table))

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        arcs = self.layers.arcs
        states = len(self.mdp.states)
        tables = [column.form for _, column in mixture]
        mixed = len(mixture) > 1
        cap = self.furthest if mixed else len(tables[0]) - 1
        require_memory(80.0 * cap * states * len(mixture), "the mixture of the policies")

        # The arc and the mass of each state, wealth and policy. For costs, the least wealth is the furthest from 0.
        distances = np.arange(cap + 1)[:: self.sign]
        chosen = np.stack([table[np.minimum(distances, len(table) - 1)].T for table in tables], axis=-1)
        mass = np.zeros(chosen.shape)
        if mixed:
            for number, (weight, column) in enumerate(mixture):
                for distance, visit in enumerate(self._follow(column.form, cap)):
                    # Reversing an order twice restores it, so `distances` also gives the place of a distance.
                    mass[:, distances[min(distance, cap)], number] += weight * visit.counts

        # A rule is drawn afresh at every visit, so it cannot rest for good with one chance and go on with another.
        resting = (mass * arcs.stop[chosen]).sum(axis=-1)
        going = (mass * ~arcs.stop[chosen]).sum(axis=-1)
        if (np.minimum(resting, going) > NEGLIGIBLE_FLOW).any():
            raise InputError(PARTLY_RESTING)

        # A rule begins where there is mass, and where the first policy, which holds elsewhere, changes its arc.
        first_policy_changes = np.diff(chosen[..., 0], axis=1, prepend=-1) != 0
        begins = (mass > 0).any(axis=-1) | first_policy_changes
        if mixed:  # and just after those, so that a mixed rule holds for its wealth alone
            begins[:, 1:] |= begins[:, :-1].copy()
        state, place = np.nonzero(begins)
        wealth = self._discretised.grid.amount(self.sign * distances[place])
        actions = self.mdp.stages[0].action[arcs.pair]
        rules = mixed_rules(states, state, wealth, actions[chosen[begins]], mass[begins])
        return self._discretised.stationary_policy(rules, None)

    def _cap(self, functions: Sequence[Linear]) -> int:
        """The distance from 0 at which gains have met every goal, or costs missed them all. It must be affordable."""
        goals = [penalty.goal for function in functions for penalty in function.penalties]
        cap = max([1, *(goal if self.sign > 0 else 1 - goal for goal in goals)])
        cells = float(cap) * (len(self.mdp.states) + _LAYER_OVERHEAD)
        if cells > AFFORDABLE_CELLS * self._effort or cap > self.layers.most:
            raise TooLargeError(f"each pass would take {cap:,} layers of wealth")
        require_memory(4 * cells, "the table of choices")
        return cap

    def _slope_past_goals(self, function: Linear) -> float:
        """Past the cap, gains pay no penalty, and costs pay every slope."""
        return function.slope if self.sign < 0 else 0.0

    def _score(self, function: Linear, cap: int, to_come: Floats | float) -> Score:
        """The function on layers, where the layer −1 is the cap and each next one is a step nearer to 0."""
        payoffs = function.payoff(self.sign * np.arange(cap, -1, -1))
        at_cap, by_layer = payoffs[0], payoffs[1:]
        slope = self._slope_past_goals(function)
        return Score(by_layer.__getitem__, at_cap + slope + to_come, slope, function.weighted(self._means))

    @cached_property
    def _onward_layers(self) -> Layers:
        """The problem over states alone is a single layer, on which every move is free."""
        stage = self.mdp.stages[0]
        return Layers(stage, np.zeros_like(stage.target), self._allowed, self._stops, np.inf, self.clock)

    def _onward(self, functions: Sequence[Linear]) -> tuple[Sequence[Floats | float], Ints]:
        """Past every goal: what each function still gains from each state, and the best arcs."""
        if not self.models:
            return [0.0] * len(functions), self.layers.first_choice(self.plan.pairs[0])
        scores = []
        for function in functions:
            reward = function.weighted(self._means) + self._slope_past_goals(function) * self._mean_gains
            scores.append(Score(resting=lambda _: 0.0, beyond=0.0, reward=reward))
        to_come, arcs = next(self._onward_layers.sweep(scores, self._onward_pairs))
        self._onward_pairs = self.layers.arcs.pair[arcs]  # the next pass starts from these
        return to_come, arcs

    def _follow(self, table: Ints, cap: int) -> Iterator[_Visit]:
        """Each layer in turn: up to the cap or, if some mean matters, until next to no mass is left."""

        def arcs_at(distance: int) -> Ints:
            return table[min(distance, len(table) - 1)]

        for distance, (counts, further) in enumerate(self.layers.follow(self.mdp.initial, arcs_at)):
            # Adding up all the layers further out is dear, so it is done only once in as many layers as they are.
            layers_further = len(further) // len(counts)
            past_last = distance - (cap - 1)
            if past_last >= 0 and past_last % layers_further == 0:
                left_over = float(further.sum())
                if left_over < _NO_MASS or not self.models:
                    yield _Visit(arcs_at(distance), counts, left_over)
                    return
            yield _Visit(arcs_at(distance), counts, 0.0)

    def _column(self, table: Ints) -> Column:
        """What is left over counts as the worst that it can come to."""
        arcs = self.layers.arcs
        flow = np.zeros(len(arcs.pair))
        resting = []  # the chance of ending at each distance
        for visit in self._follow(table, len(table) - 1):
            flow[visit.arcs] += visit.counts
            resting.append(visit.counts @ arcs.stop[visit.arcs])
        left_over = 0.0 if self.models else visit.left_over
        beyond_every_goal = min(self._reach + 1, ENDLESS)  # the reach itself may be a goal, which this must not meet
        worst = len(resting) if self.sign > 0 else -max(beyond_every_goal, len(resting))
        totals = np.append(self.sign * np.arange(len(resting)), worst)[:: self.sign]
        chances = np.append(resting, left_over)[:: self.sign]
        possible = chances > 0
        return Column(Outcome(self._means[:, arcs.pair] @ flow, totals[possible], chances[possible]), table)


def _without_endless_goals(function: Linear) -> Linear:
    """No total falls short of a goal of −∞."""
    return replace(function, penalties=tuple(penalty for penalty in function.penalties if penalty.goal > -ENDLESS))
