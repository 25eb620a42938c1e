"""Pricing means over a finite horizon, by backward induction over states alone."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ....formulations.flows.linear import Linear, Outcome
from ....models.policies.controller import policy_for
from ....models.policies.policy import Policy
from ....support.arrays import Floats, Ints, first_maximum
from ....support.tolerances import TIE
from ..mixture import mixed_rules
from .pricer import Column, Priced, TotalPricer


class StatePlan(NamedTuple):
    """At each time, the values by function and state, and each state's best pair."""

    values: list[Floats]
    pairs: list[Ints]


class StatePricer(TotalPricer):
    """A column's form is each state's pair at each time."""

    def price(self, functions: Sequence[Linear]) -> Priced:
        plan = self.induct(functions)
        best = [
            float(self.mdp.initial @ values) + function.constant
            for values, function in zip(plan.values[0], functions, strict=True)
        ]
        pairs = plan.pairs
        return Priced(best, lambda: self._column(pairs))

    def induct(self, functions: Sequence[Linear], extra: Callable[[int], Floats] | None = None) -> StatePlan:
        """The best plan for the weighted means of each function in turn.

        `extra(time)` adds to the reward of each function and pair or, at the depth, of each function and state.
        """

        def rewards(time: int) -> Floats:
            by_mean = self.final_means if time == self.depth else self.pair_means(time)
            weighted = np.array([function.weighted(by_mean) for function in functions])
            return weighted if extra is None else weighted + extra(time)

        values = [rewards(self.depth)]
        pairs = []
        # Terms may cancel, so a tie is judged against the sum of their sizes. The last function leaves no ties.
        sizes = np.abs(values[0][:-1])
        for time in reversed(range(self.depth)):
            self.clock.tick("pricing", 1 - time / self.depth)
            stage = self.mdp.stage(time)
            reward = rewards(time)
            scores = reward + np.array([stage.matrix @ following for following in values[-1]])
            sizes_to_come = np.array([stage.matrix @ following for following in sizes])
            sizes = np.abs(reward[:-1]) + sizes_to_come.reshape(-1, len(stage.action))

            barrier = np.zeros(len(stage.action))  # −∞ for the pairs that an earlier function has ruled out
            for score, size in zip(scores[:-1], sizes, strict=True):
                best = first_maximum(stage.first_pair, score + barrier)[stage.state]
                barrier[score[best] - score > TIE * np.maximum(size, size[best])] = -np.inf
            chosen = first_maximum(stage.first_pair, scores[-1] + barrier)

            pairs.append(chosen)
            values.append(scores[:, chosen])
            sizes = sizes[:, chosen]
        return StatePlan(values[::-1], pairs[::-1])

    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        states = len(self.mdp.states)
        weights = np.array([weight for weight, _ in mixture])
        walks = [self._visits(column.form) for _, column in mixture]
        stages = []
        for time in range(self.depth):
            mass = np.array([next(walk) for walk in walks]).T * weights
            pairs = np.array([column.form[time] for _, column in mixture]).T
            actions = self.mdp.stage(time).action[pairs]
            stages.append(mixed_rules(states, np.arange(states), np.zeros(states), actions, mass))
        return policy_for(self.mdp, stages)

    def _visits(self, pairs: list[Ints]) -> Iterator[Floats]:
        """The chance of each state at each time, up to the depth."""
        chances = self.mdp.initial
        yield chances
        for time, chosen in enumerate(pairs):
            chances = chances @ self.mdp.stage(time).matrix[chosen]
            yield chances

    def _column(self, pairs: list[Ints]) -> Column:
        *visits, final = self._visits(pairs)
        means = sum(self.pair_means(time)[:, pairs[time]] @ chances for time, chances in enumerate(visits))
        return Column(Outcome(means + self.final_means @ final, np.empty(0, np.int64), np.empty(0)), pairs)
