"""Functional value iteration for rewards of one sign (Gilbert, Weng and Xu 2016, Proposition 3).

Layer n is a need of n steps for gains, and a budget of n steps for costs. One sweep gives the best chance of every
target, or the best expected shortfall below it.

`LayerPricer` runs the same sweep of `Layers`, and stays apart for what it keeps. It knows its last layer, so it can
hold a table of every choice, to follow and to mix. Here the last layer is the answer, so the sweep is open-ended,
and only the changes of choice are kept, which lets it reach far more layers.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulations.flows import DiscretisedMDP
from ...formulations.flows.cyclic import CyclicNetwork, finite_pairs
from ...models.evaluation import QuantileLevel
from ...models.policies import MeanPlan, Policy, Rules
from ...models.process import resting_pairs, reward_sign
from ...support import Clock, Floats, Ints, TooLargeError
from ...support.tolerances import EXACT_SHARE, FIXPOINT_GAP
from .layers import Layers, Score
from .mean import best_mean


class _Switch(NamedTuple):
    """From this layer on, these states take these arcs."""

    layer: int
    states: Ints
    arcs: Ints


class ValueIteration:
    """Give the `tail` if it is for a CVaR.

    Attributes:
        sign: 1 for gains, and −1 for costs.
        first_layer: The first whose fate is open. A need of 0 is met at once, but a budget of 0 can be overspent.
        to_come: If that tail has no end: each state's best mean on the grid, in steps. The start's must be finite.
    """

    def __init__(self, discretised: DiscretisedMDP, effort: float, clock: Clock, tail: str = "") -> None:
        stage = discretised.mdp.stages[0]
        sizes = np.abs(discretised.gains(0))
        self.sign = reward_sign(discretised.mdp)
        self.first_layer = 1 if self.sign > 0 else 0
        self.to_come: Floats | None = None
        self._means_proved = True
        endless_tail = "upper" if self.sign > 0 else "lower"
        if tail == endless_tail:
            # Past the last layer such a tail follows the mean, so only pairs that keep the mean finite will do.
            plan = discretised.plan
            if not discretised.grid.exact:
                plan = _best_mean_on_grid(discretised, clock)
                discretised = DiscretisedMDP(replace(plan, mdp=discretised.mdp), discretised.grid)
            means = plan.values[0]
            self.to_come = np.where(np.isfinite(means), means, 0) / float(discretised.grid.step)
            self._means_proved = plan.excess <= FIXPOINT_GAP * plan.size
            allowed, stops = finite_pairs(plan)
        else:
            allowed = np.ones(len(stage.action), bool)
            stops = resting_pairs(stage, sizes > 0)
        self.discretised = discretised
        self.layers = Layers(stage, sizes, allowed, stops, effort, clock)
        self.arcs = self.layers.arcs
        self._switches: list[_Switch] = []

    @property
    def proved(self) -> bool:
        """Whether every optimum so far is proved."""
        return self._means_proved and self.layers.proved

    def sweep(self, score: Score) -> Iterator[tuple[int, Floats, Ints]]:
        """Each layer with its values and best arcs. The score counts layers from the first."""
        layers = self.layers.sweep([score], self.discretised.plan.pairs[0])
        for layer, ((values,), choice) in enumerate(layers, self.first_layer):
            yield layer, values, choice

    def induct(self, network: CyclicNetwork, utility: Floats) -> tuple[float, Ints]:
        """The best expected utility of the network's totals, and each node's best arc.

        Past the last total it stays as it is or, for a tail without end, follows the return.
        """
        cap = network.cap
        by_distance = np.interp(self.sign * np.arange(cap + 1), network.totals, utility)
        # The sweep begins one step short of the cap, and works back to the start.
        score = Score(resting=lambda layer: by_distance[cap - 1 - layer], beyond=by_distance[cap])
        if self.to_come is not None:
            # The cap is the layer −1, and each layer further is one more step of return.
            step = float(self.discretised.grid.step)
            beyond = by_distance[cap] + step * (self.to_come - self.sign)
            score = score._replace(beyond=beyond, slope=-self.sign * step)
        ranks = []  # of each state's best arc among its arcs
        for _, values, choice in itertools.islice(self.sweep(score), cap):
            ranks.append(choice - self.arcs.first[:-1])
            best = float(self.discretised.mdp.initial @ values)
        ranks_by_distance = np.array(ranks[::-1])
        return best, network.first_arc[:-1] + ranks_by_distance[np.abs(network.wealth), network.state]

    def tail_reach(self, tau: float, tail: str) -> int:
        """The total, in steps, past which wealth does not matter to the mean of a tail."""
        if self.sign > 0:
            return self.quantile(QuantileLevel(tau, "upper" if tail == "upper" else "lower"))
        if tail == "lower":
            _, cutoff = self.lower_tail(tau)
            return cutoff
        # The upper tail's bound is convex in the budget, so its least value is where it first stops falling.
        bounds = (excess / (1 - tau) - layer for layer, excess in self._scores(Score(float, 0.0)))
        return -1 - next(
            layer for layer, (this, following) in enumerate(itertools.pairwise(bounds)) if following >= this
        )

    def chance(self, goal: int) -> float:
        """The best chance of a return of at least `goal` steps."""
        if self.sign * goal < self.first_layer:  # gains start at or above such a goal, and costs below it
            return 1.0 if self.sign > 0 else 0.0
        if abs(goal) > self.layers.most:
            raise TooLargeError(f"the target is {abs(goal):,} layers of wealth away")
        return next(score for layer, score in self._scores(self.step(0.0)) if layer == abs(goal))

    def quantile(self, level: QuantileLevel, start: Floats | None = None) -> int:
        """The best quantile in steps, which must be finite."""
        scores = self._scores(self.step(level.miss), start)
        if self.sign > 0:
            first_failing_need = next(need for need, score in scores if not level.passes(score))
            return first_failing_need - 1
        first_passing_budget = next(budget for budget, score in scores if level.passes(score))
        return -first_passing_budget

    def lower_tail(self, tau: float) -> tuple[float, int]:
        """The best mean of the worst τ share, and the z of its max z − E[(z − X)⁺] / τ, both in steps."""
        return self._lower_tail_of_gains(tau) if self.sign > 0 else self._lower_tail_of_costs(tau)

    def step(self, miss: float) -> Score:
        """The score `miss` for falling short of the goal, and 1 more for reaching it."""
        if self.sign > 0:  # to rest with a need left is to miss, and past the end the need is met
            return Score(resting=lambda _: miss, beyond=miss + 1)
        return Score(resting=lambda _: miss + 1, beyond=miss)

    def policy(self, goal: int, target: float) -> Policy:
        """The policy for the goal of the last sweep. Past the target it maximises the mean."""
        mdp = self.discretised.mdp
        size = len(mdp.states)
        switches = [switch for switch in self._switches if switch.layer <= self.sign * goal]
        # The plan for the mean stands first, as the choice of the layers past the end.
        layers = [np.full(size, self.first_layer - 1)]
        states = [np.arange(size)]
        pairs = [self.discretised.plan.pairs[0]]
        for switch in switches:
            layers.append(np.full(len(switch.states), switch.layer))
            states.append(switch.states)
            pairs.append(self.arcs.pair[switch.arcs])
        layer, state, pair = map(np.concatenate, (layers, states, pairs))
        by_wealth = np.lexsort((-self.sign * layer, state))
        layer, state, pair = layer[by_wealth], state[by_wealth], pair[by_wealth]

        # A choice holds from its layer up to the next switch.
        if self.sign < 0:  # the budget is the wealth less the goal
            least_wealth = goal + layer
        else:  # the need is the goal less the wealth, so a rule begins just past the switch of the rule before it
            is_first_rule = np.diff(state, prepend=-1) != 0
            least_wealth = np.where(is_first_rule, -1, goal + 1 - np.roll(layer, 1))
        rules = Rules.collect(size, state, self.discretised.grid.amount(least_wealth), mdp.stages[0].action[pair])
        return self.discretised.stationary_policy(rules, target)

    def _lower_tail_of_gains(self, tau: float) -> tuple[float, int]:
        # Some best z is a quantile of the best policy, so it is never above the best quantile.
        # That search comes first, since each sweep replaces the record of the best arcs.
        last_z = self.quantile(QuantileLevel(tau))
        shortfalls = self._scores(Score(resting=lambda layer: -1.0 - layer, beyond=0.0))
        best, best_z = 0.0, 0
        for z, score in itertools.islice(shortfalls, last_z):
            value = z + score / tau
            if _beats(value, best):
                best, best_z = value, z
        return best, best_z

    def _lower_tail_of_costs(self, tau: float) -> tuple[float, int]:
        known, shortfalls = self._shortfalls
        best, best_z = -math.inf, 0
        z = 0
        while z > best:  # the value at z is never above z, so no lower z can do better
            budget = -z
            if budget == len(known):
                _, score = next(shortfalls)
                known.append(score)
            value = z + known[budget] / tau
            if _beats(value, best):
                best, best_z = value, z
            z -= 1
        return best, best_z

    @cached_property
    def _shortfalls(self) -> tuple[list[float], Iterator[tuple[int, float]]]:
        """For costs: −E[(z − X)⁺] for each budget so far, and the sweep that gives more. They serve every τ."""
        # Once the budget is overspent, all that is still to come adds to the shortfall.
        beyond = 0.0 if self.to_come is None else self.to_come
        return [], self._scores(Score(resting=lambda _: 0.0, beyond=beyond, slope=1.0))

    def _scores(self, score: Score, start: Floats | None = None) -> Iterator[tuple[int, float]]:
        """The best expected score from the start, layer by layer. It records where the best arcs change."""
        if start is None:
            start = self.discretised.mdp.initial
        states = np.flatnonzero(start)
        previous = np.full(len(start), -1)
        self._switches = []
        for layer, values, choice in self.sweep(score):
            changed = np.flatnonzero(choice != previous)
            if len(changed):
                self._switches.append(_Switch(layer, changed, choice[changed]))
                previous[changed] = choice[changed]
            yield layer, float(start[states] @ values[states])


def _best_mean_on_grid(discretised: DiscretisedMDP, clock: Clock) -> MeanPlan:
    """The best plan for the rewards as the grid rounds them."""
    mdp = discretised.mdp
    rounded = mdp.stages[0].paying({mdp.reward_names[0]: discretised.grid.amount(discretised.gains(0))})
    return best_mean(replace(mdp, stages=(rounded,)), clock)


def _beats(value: float, best: float) -> bool:
    """Whether the value is higher by more than a sweep's rounding can explain."""
    return value > best + EXACT_SHARE * abs(value)
