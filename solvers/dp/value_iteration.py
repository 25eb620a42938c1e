"""Functional value iteration for rewards of one sign (Gilbert, Weng and Xu 2016, Proposition 3).

Layer n is a need of n steps for gains, and a budget of n steps for costs. One sweep gives the best chance of every
target, or the best expected shortfall below it.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...formulations.flows import DiscretisedMDP
from ...formulations.flows.cyclic import CyclicNetwork, finite_pairs
from ...models.evaluation import QuantileLevel
from ...models.policies import Policy, Rules
from ...models.process import resting_pairs, reward_sign
from ...support import Clock, Floats, Ints, TooLargeError
from ...support.tolerances import TIE
from .layers import Layers, Score
from .mean import best_mean


class ValueIteration:
    """Give the `tail` if it is for a CVaR.

    Attributes:
        to_come: If that tail has no end: each state's best mean on the grid, in steps. The start's must be finite.
    """

    def __init__(self, discretised: DiscretisedMDP, effort: float, clock: Clock, tail: str = "") -> None:
        mdp, stage, self.sign = discretised.mdp, discretised.mdp.stages[0], reward_sign(discretised.mdp)
        sizes, plan, self._exact = np.abs(discretised.gains(0)), discretised.plan, True
        self.to_come: Floats | None = None
        if tail == ("upper" if self.sign > 0 else "lower"):
            if not discretised.grid.exact:
                counted = stage.paying({mdp.reward_names[0]: discretised.grid.amount(discretised.gains(0))})
                plan = best_mean(replace(mdp, stages=(counted,)), clock)
                discretised = DiscretisedMDP(replace(plan, mdp=mdp), discretised.grid)
            self.to_come = np.where(np.isfinite(plan.values[0]), plan.values[0], 0) / float(discretised.grid.step)
            (allowed, stops), self._exact = finite_pairs(plan), plan.excess <= 1e-10 * plan.size
        else:
            allowed, stops = np.ones(len(stage.action), bool), resting_pairs(stage, sizes > 0)
        self.discretised, self.layers = discretised, Layers(stage, sizes, allowed, stops, effort, clock)
        self.arcs, self.first_layer = self.layers.arcs, int(self.sign > 0)
        self._switches: list[tuple[int, Ints, Ints]] = []

    @property
    def proved(self) -> bool:
        """Whether every optimum so far is proved."""
        return self._exact and self.layers.proved

    def sweep(self, score: Score) -> Iterator[tuple[int, Floats, Ints]]:
        """Each layer with its values and best arcs. The score counts layers from the first."""
        for layer, ((values,), choice) in enumerate(self.layers.sweep([score], self.discretised.plan.pairs[0])):
            yield layer + self.first_layer, values, choice

    def induct(self, network: CyclicNetwork, utility: Floats) -> tuple[float, Ints]:
        """The best expected utility of the network's totals, and each node's best arc.

        Past the last total it stays as it is or, for a tail without end, follows the return.
        """
        cap, step, chosen = network.cap, float(self.discretised.grid.step), []
        worth = np.interp(self.sign * np.arange(cap + 1), network.totals, utility)
        score = Score(lambda layer: worth[cap - 1 - layer], worth[-1])
        if self.to_come is not None:
            score = score._replace(beyond=worth[-1] + step * (self.to_come - self.sign), slope=-self.sign * step)
        for _, values, choice in itertools.islice(self.sweep(score), cap):
            chosen.append(choice - self.arcs.first[:-1])
            best = float(self.discretised.mdp.initial @ values)
        return best, network.first_arc[:-1] + np.array(chosen[::-1])[np.abs(network.wealth), network.state]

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
        if self.sign * goal < self.first_layer:
            return float(self.sign > 0)
        if abs(goal) > self.layers.most:
            raise TooLargeError(f"the target is {abs(goal):,} layers of wealth away")
        return next(score for layer, score in self._scores(self.step(0.0)) if layer == abs(goal))

    def quantile(self, level: QuantileLevel, start: Floats | None = None) -> int:
        """The best quantile in steps, which must be finite."""
        scores = self._scores(self.step(level.miss), start)
        last = next(layer for layer, score in scores if level.passes(score) == (self.sign < 0))
        return last - 1 if self.sign > 0 else -last

    def lower_tail(self, tau: float) -> tuple[float, int]:
        """The best mean of the worst τ share, and the z of its max z − E[(z − X)⁺] / τ, both in steps.

        That is never above z. And some best z is a quantile of the best policy, so it is never above the best quantile.
        """
        last, (known, more) = self.quantile(QuantileLevel(tau)) if self.sign > 0 else 0, self._shortfalls
        best = (0.0, 0) if self.sign > 0 else (-math.inf, 0)
        if self.sign > 0:  # the search for the quantile has replaced the record of the best arcs
            known, more = [], self._scores(Score(lambda layer: -1.0 - layer, 0.0))
        for number in itertools.count():
            z = self.sign * (number + self.first_layer)
            if z > last or (self.sign < 0 and z <= best[0]):
                break
            if number == len(known):
                known.append(next(more)[1])
            if (value := z + known[number] / tau) > best[0] + TIE / 100 * abs(value):
                best = value, z
        return best

    @cached_property
    def _shortfalls(self) -> tuple[list[float], Iterator[tuple[int, float]]]:
        """For costs: −E[(z − X)⁺] for each budget so far, and the sweep that gives more."""
        return [], self._scores(Score(lambda _: 0.0, 0.0 if self.to_come is None else self.to_come, 1.0))

    def step(self, miss: float) -> Score:
        """The score `miss` for falling short of the goal, and 1 more for reaching it."""
        return Score(lambda _: miss + (self.sign < 0), miss + (self.sign > 0))

    def policy(self, goal: int, target: float) -> Policy:
        """The policy for the goal of the last sweep. Past the target it maximises the mean."""
        size, amount = len(self.discretised.mdp.states), self.discretised.grid.amount
        changes = [change for change in self._switches if change[0] <= self.sign * goal]
        layer = np.concatenate([np.full(size, self.first_layer - 1), *(np.full(len(s), n) for n, s, _ in changes)])
        state = np.concatenate([np.arange(size), *(state for _, state, _ in changes)])
        pair = np.concatenate([self.discretised.plan.pairs[0], *(self.arcs.pair[arcs] for _, _, arcs in changes)])
        order = np.lexsort((-self.sign * layer, state))
        layer, state, pair = layer[order], state[order], pair[order]
        # A choice holds from its layer up to the next change, which for gains is downwards in wealth.
        begins = (
            goal + layer if self.sign < 0 else np.where(np.diff(state, prepend=-1), -1, goal + 1 - np.roll(layer, 1))
        )
        rules = Rules.collect(size, state, amount(begins), self.discretised.mdp.stages[0].action[pair])
        return self.discretised.stationary_policy(rules, target)

    def _scores(self, score: Score, start: Floats | None = None) -> Iterator[tuple[int, float]]:
        """The best expected score from the start, layer by layer. It records where the best arcs change."""
        start = self.discretised.mdp.initial if start is None else start
        self._switches, previous, (states,) = [], np.full(len(start), -1), np.nonzero(start)
        for layer, values, choice in self.sweep(score):
            if len(changed := np.flatnonzero(choice != previous)):
                self._switches.append((layer, changed, choice[changed]))
                previous[changed] = choice[changed]
            yield layer, float(start[states] @ values[states])
