"""Ordered labels in place of numbers. Inside, a label is its rank, counted from that of the starting wealth."""

import bisect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

from ...support import InputError, number_as_typed
from .labels import Labels

REWARD_CODE = "label"
"""The name of the reward that holds each outcome's position in `Scale.rewards`."""


class Situation(NamedTuple):
    """A state of a preference-based model: the user's state, and the label gathered so far."""

    state: Hashable
    wealth: Hashable


def tidy(label: Any) -> Any:
    """A float without the noise that would make equal sums and products differ."""
    label = number_as_typed(label)
    return float(f"{label:.14g}") if isinstance(label, float) else label


@dataclass(frozen=True, eq=False)
class Scale:
    """The labels of the returns from worst to best, of which the return 0 stands for `labels[zero]`.

    Attributes:
        start: The wealth before any reward.
        combined: The wealth that follows from each (wealth, reward). It is None for ranked end states, where
            states are the user's own and no `Situation`.
        ties: For a label that ranks equal with one in `labels`, that one.
    """

    labels: Labels
    zero: int
    start: Hashable = None
    rewards: tuple[Hashable, ...] = ()
    combined: Mapping[tuple[Hashable, Hashable], Hashable] | None = None
    ties: Mapping[Hashable, Hashable] = field(default_factory=dict)

    def label(self, value: float) -> Any:
        return self.labels[round(value) + self.zero]

    def value(self, label: Any) -> float:
        """The return that stands for a label; on a scale of increasing numbers, for the next one from there."""
        label = self.ties.get(label := number_as_typed(label), label)
        numbers: list[Any] = [outcome for outcome in self.labels if isinstance(outcome, Real)]
        if isinstance(label, Real) and numbers == list(self.labels) == sorted(numbers):
            return float(bisect.bisect_left(numbers, tidy(label)) - self.zero)
        if isinstance(label, float) and self.labels.find(label) is None:
            label = f"{label:g}"
        return float(self.labels.code(label, "label") - self.zero)

    def wealth_of(self, state: Any) -> float:
        """The return so far in a state that is not over, which the state alone decides."""
        return 0.0 if self.combined is None or state.wealth == self.start else self.value(state.wealth)

    def add(self, wealth: Hashable, reward: Hashable) -> Hashable:
        if self.combined is None:
            return wealth
        key = wealth, self.rewards[Labels(self.rewards).code(tidy(reward), "reward")]
        if key not in self.combined:
            raise InputError(f"the model never gives the reward {reward!r} at the wealth {wealth!r}")
        return self.combined[key]
