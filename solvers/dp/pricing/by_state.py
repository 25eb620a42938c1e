"""Pricing means over a finite horizon, by backward induction over states alone."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ....formulations.flows.linear import Linear, Outcome
from ....models.policies.controller import policy_for
from ....models.policies.policy import Policy
from ....support.arrays import Floats, Ints, first_maximum
from ....support.tolerances import TIE
from ..mixture import mixed_rules
from .pricer import Column, Priced, Pricer


class StatePricer(Pricer):
    """A column's form is each state's pair at each time."""

    def price(self, functions: Sequence[Linear]) -> Priced:
        values, pairs = self.induct(functions)
        best = [
            float(self.mdp.initial @ own) + function.constant
            for own, function in zip(values[0], functions, strict=True)
        ]
        return Priced(best, lambda: self._column(pairs))

    def induct(
        self, functions: Sequence[Linear], extra: Callable[[int], Floats] | None = None
    ) -> tuple[list[Floats], list[Ints]]:
        """At each time, the values by function and state of the weighted means, and the best pairs.

        `extra(time)` adds to the reward of each function and pair or, at the depth, of each function and state.
        """

        def rewards(time: int) -> Floats:
            by_mean = self.final_means if time == self.depth else self.pair_means(time)
            return np.array([own.weighted(by_mean) for own in functions]) + (0.0 if extra is None else extra(time))

        values, pairs = [rewards(self.depth)], []
        sizes = np.abs(values[0][:-1])
        for time in reversed(range(self.depth)):
            self.clock.tick("pricing", 1 - time / self.depth)
            stage, reward = self.mdp.stage(time), rewards(time)
            scores, barrier = reward + [stage.matrix @ own for own in values[-1]], np.zeros(len(stage.action))
            sizes = np.abs(reward[:-1]) + np.array([stage.matrix @ own for own in sizes]).reshape(-1, len(barrier))
            for score, size in zip(scores, sizes, strict=False):
                best = first_maximum(stage.first_pair, score + barrier)[stage.state]
                barrier[score[best] - score > TIE * np.maximum(size, size[best])] = -np.inf
            pairs.append(chosen := first_maximum(stage.first_pair, scores[-1] + barrier))
            values.append(scores[:, chosen])
            sizes = sizes[:, chosen]
        return values[::-1], pairs[::-1]

    def _visits(self, pairs: list[Ints]) -> Iterator[Floats]:
        """The chance of each state at each time, up to the depth."""
        yield (here := self.mdp.initial)
        for time, chosen in enumerate(pairs):
            yield (here := here @ self.mdp.stage(time).matrix[chosen])

    def _column(self, pairs: list[Ints]) -> Column:
        *visits, last = self._visits(pairs)
        means = sum(self.pair_means(time)[:, pairs[time]] @ here for time, here in enumerate(visits))
        return Column(Outcome(means + self.final_means @ last, np.empty(0, np.int64), np.empty(0)), pairs)

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        size, stages = len(self.mdp.states), []
        visits = zip(*(self._visits(own.form) for _, own in mixture), strict=True)
        for time, here in zip(range(self.depth), visits, strict=False):
            mass = np.array([weight * own for (weight, _), own in zip(mixture, here, strict=True)]).T
            actions = self.mdp.stage(time).action[np.array([own.form[time] for _, own in mixture]).T]
            stages.append(mixed_rules(size, np.arange(size), np.zeros(size), actions, mass))
        return policy_for(self.mdp, stages)
