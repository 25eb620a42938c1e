"""Linear functions of the flow: what a problem's objective and constraints come to, and what dp maximises."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Floats, Ints, sums


class Penalty(NamedTuple):
    """What a total below the `goal` costs: the `jump`, and the `slope` for each step that it falls short."""

    goal: int
    jump: float
    slope: float = 0.0


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that a linear function sees of a policy: the mean of each reward, and the chance of each total."""

    means: Floats
    totals: NDArray[Any]
    chances: Floats

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "Outcome"]]) -> "Outcome":
        totals, position = np.unique(np.concatenate([outcome.totals for _, outcome in parts]), return_inverse=True)
        chances = sums(position, np.concatenate([weight * outcome.chances for weight, outcome in parts]), len(totals))
        return cls(np.sum([weight * outcome.means for weight, outcome in parts], axis=0), totals, chances)


@dataclass(frozen=True)
class Linear:
    """A constant, plus weighted means, less the expected penalties. No weight, jump or slope is negative.

    Attributes:
        means: Pairs of a mean's position and its weight.
    """

    constant: float = 0.0
    means: tuple[tuple[int, float], ...] = ()
    penalties: tuple[Penalty, ...] = ()

    @classmethod
    def sum(cls, parts: Iterable[tuple[float, "Linear"]]) -> "Linear":
        used = [(weight, linear) for weight, linear in parts if weight]
        return cls(
            sum(weight * linear.constant for weight, linear in used),
            tuple((mean, weight * share) for weight, linear in used for mean, share in linear.means),
            tuple(
                Penalty(p.goal, weight * p.jump, weight * p.slope) for weight, linear in used for p in linear.penalties
            ),
        )

    @property
    def slope(self) -> float:
        """What each further step costs, once the total is below every goal."""
        return sum(penalty.slope for penalty in self.penalties)

    def moved(self, steps: int) -> "Linear":
        """With every goal so many steps higher."""
        return replace(self, penalties=tuple(penalty._replace(goal=penalty.goal + steps) for penalty in self.penalties))

    def payoff(self, totals: Ints | Floats) -> Floats:
        """The constant less the penalties, for each total."""
        costs = (
            (totals < penalty.goal) * (penalty.jump + penalty.slope * (penalty.goal - totals))
            for penalty in self.penalties
        )
        return self.constant - np.sum([np.zeros(np.shape(totals)), *costs], axis=0)

    def weighted(self, by_mean: Floats) -> Floats:
        """The weighted sum of an array that has an entry or a row for each mean."""
        return sum((weight * by_mean[mean] for mean, weight in self.means), np.zeros(by_mean.shape[1:]))

    def value(self, outcome: Outcome) -> float:
        expected = outcome.chances @ self.payoff(outcome.totals) if self.penalties else self.constant
        return float(self.weighted(outcome.means) + expected)
