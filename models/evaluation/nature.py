"""The worst that nature can do to a policy, when it picks each pair's probabilities from a set, at every step anew."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...support import Bools, Clock, Floats, InputError, Ints, kernel, option
from ...support.arrays import sums
from ..policies import Controller
from ..process import MDP, Stage, graph
from .stacks import lasting_totals, still_going

_NOISE = 1e-13  # of a value
_MOST_ROUNDS = 200


class Choice(ABC):
    """What nature may choose in one stage."""

    @abstractmethod
    def worst(self, stage: Stage, values: Floats) -> Floats:
        """The probabilities under which each pair has the least mean of these values by outcome."""


@dataclass(frozen=True, eq=False)
class Box(Choice):
    low: Floats
    high: Floats

    def worst(self, stage: Stage, values: Floats) -> Floats:
        """Each outcome gets its least probability, and the rest goes to the worst outcomes first."""
        left = 1 - sums(stage.pair, self.low)
        return self.low + _filled(stage.first_outcome, _ascending(stage, values), self.high - self.low, left)


@dataclass(frozen=True, eq=False)
class Ball(Choice):
    """The distributions over a pair's outcomes within its radius of the model's own, in the L1 distance."""

    radius: Floats

    def worst(self, stage: Stage, values: Floats) -> Floats:
        """Half the radius moves from the best outcomes to the worst one."""
        order = _ascending(stage, -values)
        worst, spare = order[stage.first_outcome[1:] - 1], stage.probability.copy()
        spare[worst] = 0
        found = stage.probability - (taken := _filled(stage.first_outcome, order, spare, self.radius / 2))
        found[worst] += sums(stage.pair, taken)
        return found


@dataclass(frozen=True, eq=False)
class Deviations(Choice):
    """About the mean less so many standard deviations of each pair's outcomes: an ellipsoid, shrunk to fit."""

    number: Floats

    def worst(self, stage: Stage, values: Floats) -> Floats:
        centred = values - sums(stage.pair, stage.probability * values)[stage.pair]
        spread, top = (
            np.sqrt(sums(stage.pair, stage.probability * centred**2)),
            np.maximum.reduceat(centred, stage.first_outcome[:-1]),
        )
        tilt = self.number / np.maximum(np.maximum(spread, self.number * top), 1e-9 * np.abs(values).max() + 1e-300)
        found = stage.probability * np.maximum(1 - tilt[stage.pair] * centred, 1e-3)
        return found / sums(stage.pair, found)[stage.pair]


@dataclass(frozen=True, eq=False)
class Nature:
    """Its choices in each stage, and what it takes off each pair's reward there."""

    choices: Sequence[Choice]
    losses: Sequence[Floats]

    def scores(self, mdp: MDP, time: int, following: Floats) -> tuple[Floats, Floats]:
        """Each pair's worst mean, given the values one step later; and the probabilities that give it."""
        stage, at = mdp.stage(time), min(time, len(mdp.stages) - 1)
        worth = stage.reward + mdp.discount * following[stage.target]
        chances = self.choices[at].worst(stage, worth)
        return sums(stage.pair, chances * worth) - self.losses[at], chances

    def against(self, controller: Controller, clock: Clock) -> Floats:
        """The worst mean from each state, of a policy that does not depend on wealth."""
        mdp, end, values = controller.mdp, controller.mdp.horizon, controller.mdp.terminal_reward
        if end is None:
            self.check_ends(mdp)
            end, values = controller.settled, self.for_ever(mdp, controller.weights(controller.settled), None, clock)
        for time in reversed(range(end)):
            values = controller.weights(time) @ self.scores(mdp, time, values)[0]
        return values

    def for_ever(
        self, mdp: MDP, weights: sparse.csr_array, values: Floats | None, clock: Clock, rounds: int = _MOST_ROUNDS
    ) -> Floats:
        """Nature's policy iteration against a stationary policy, from a guess at the values."""
        stage, going = mdp.stages[0], still_going(mdp)
        chances = stage.probability if values is None else self.scores(mdp, 0, values)[1]
        for _ in range(rounds):
            clock.tick("nature's reply", 0.0)
            moves = sparse.csr_array(
                weights @ sparse.csr_array((chances, stage.matrix.indices, stage.matrix.indptr), stage.matrix.shape)
            )
            moves.eliminate_zeros()
            reward = weights @ (sums(stage.pair, chances * stage.reward) - self.losses[0])
            values = lasting_totals(mdp, moves, reward, going, values)
            scores, worse = self.scores(mdp, 0, values)
            before = sums(stage.pair, chances * (stage.reward + mdp.discount * values[stage.target])) - self.losses[0]
            better = (before - scores > noise_in(mdp, values)[stage.state]) & (weights.sum(axis=0) > 0)
            if not better.any():
                return values
            chances = np.where(better[stage.pair], worse, chances)
        if rounds == _MOST_ROUNDS:
            raise InputError(f"nature's reply does not settle at this precision; lower the {option('discount')}")
        assert values is not None
        return values

    def check_ends(self, mdp: MDP) -> None:
        """Without a horizon or a discount, refuse a model that can be kept going for ever at no cost."""
        if not mdp.indefinite:
            return
        stage = mdp.stages[0]
        free, held = (
            stage.reward - self.losses[0][stage.pair] >= 0,
            still_going(mdp) & graph.states_with(stage, mdp.within_reach),
        )
        while True:  # down to the pairs with which nature can keep every outcome among the held states
            leaves: Bools = ~held[stage.target]
            keeping = (sums(stage.pair, self.choices[0].worst(stage, leaves.astype(float)) * leaves) <= 1e-15) & held[
                stage.state
            ]
            if (held == (held := graph.states_with(stage, keeping))).all():
                break
        inner = keeping[stage.pair] & ~leaves
        component = graph.components(graph.edges(stage, inner))
        if len(bad := np.flatnonzero(inner & free & (component[stage.source] == component[stage.target]))):
            raise InputError(
                f"from state {mdp.states[stage.source[bad[0]]]!r} the process can be kept going for ever, through "
                f"a step that costs nothing; give {option('horizon', 'N')} or a {option('discount')} below 1"
            )


def noise_in(mdp: MDP, values: Floats) -> Floats:
    return _NOISE * (np.abs(values) + mdp.typical_reward)


def _ascending(stage: Stage, values: Floats) -> Ints:
    return (
        np.lexsort((values, stage.pair))
        if len(values) > 30 * len(stage.action)
        else _sorted_within(stage.first_outcome, values)
    )


@kernel
def _sorted_within(first: Ints, values: Floats) -> Ints:
    order = np.arange(len(values))
    for pair in range(len(first) - 1):
        for own in range(first[pair] + 1, first[pair + 1]):
            at = own
            while at > first[pair] and values[order[at - 1]] > values[own]:
                order[at], at = order[at - 1], at - 1
            order[at] = own
    return order


@kernel
def _filled(first: Ints, order: Ints, room: Floats, amount: Floats) -> Floats:
    """Each pair's amount, poured into the room of its outcomes in this order."""
    found = np.zeros(len(room))
    for pair in range(len(amount)):
        left = amount[pair]
        for at in range(first[pair], first[pair + 1]):
            found[order[at]] = max(min(room[order[at]], left), 0.0)
            left -= found[order[at]]
    return found
