"""Measures of a distribution, in exact fractions. More of the return is always better here."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from flint import fmpq as Q


@dataclass(frozen=True)
class Outcome:
    """What one policy achieves: pairs of a return and its chance, in increasing order, and the two means."""

    atoms: tuple
    mean: Q
    other: Q
    _known: dict = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def sure(cls, total, other=0):
        return cls(((Q(total), Q(1)),), Q(total), Q(other))

    @classmethod
    def mixed(cls, parts):
        """From pairs of a chance and an outcome."""
        atoms = defaultdict(Q)
        for share, outcome in parts:
            for total, chance in outcome.atoms:
                atoms[total] += share * chance
        mean = sum(share * outcome.mean for share, outcome in parts)
        other = sum(share * outcome.other for share, outcome in parts)
        return cls(tuple(sorted(atoms.items())), mean, other)

    def after(self, reward, other, discount=1, other_discount=1):
        """The outcome of a step with these rewards, and then this."""
        atoms = tuple((reward + discount * total, chance) for total, chance in self.atoms)
        return Outcome(atoms, reward + discount * self.mean, other + other_discount * self.other)

    def __getitem__(self, measure):
        if measure not in self._known:
            self._known[measure] = measure.of(self)
        return self._known[measure]


class Measure(NamedTuple):
    """The kind "other" is the mean of the second reward, and "one" is the constant 1."""

    kind: str
    level: Q = Q(0)

    @property
    def is_mean(self):
        return self.kind in ("mean", "other")

    @property
    def is_quantile(self):
        return self.kind in ("quantile", "upper_quantile")

    @property
    def is_linear(self):
        """Whether a mixture of policies has the mixture of their values."""
        return not self.is_quantile and self.kind != "cvar"

    @property
    def direction(self):
        """The sign of a weight under which more of the return is better."""
        return Q(-1 if self.kind == "shortfall" else 1)

    @property
    def has_a_mirror_image(self):
        """Whether a problem can ask for it where less of the reward is better."""
        return self.kind != "shortfall" and not (self.is_quantile and self.level == 0)

    def payoff(self, total):
        """What a return adds to a linear measure of the distribution."""
        if self.kind == "chance":
            return Q(int(total >= self.level))
        if self.kind == "shortfall":
            return max(self.level - total, Q(0))
        return Q(int(self.kind == "one"))

    def of(self, outcome):
        if self.is_mean:
            return getattr(outcome, self.kind)
        if self.is_linear:
            return sum(chance * self.payoff(total) for total, chance in outcome.atoms)
        if self.kind == "cvar":
            return _tail_mean(outcome.atoms, self.level)
        return _quantile(outcome.atoms, self.level, self.kind == "quantile")


ONE, MEAN, OTHER = Measure("one"), Measure("mean"), Measure("other")


class Limit(NamedTuple):
    """A blend, which maps measures to weights, is at least the floor; or above it, if the limit is strict."""

    blend: dict
    floor: Q
    strict: bool = False


def value(blend, outcome):
    return sum(weight * outcome[measure] for measure, weight in blend.items())


def _quantile(atoms, tau, lower):
    at_most = Q(0)
    for total, chance in atoms:
        at_most += chance
        if at_most > tau or (lower and at_most == tau):
            return total
    raise AssertionError("the chances do not add up to 1")


def _tail_mean(atoms, share):
    left, tail = share, Q(0)
    for total, chance in atoms:
        taken = min(chance, left)
        tail += taken * total
        left -= taken
    return tail / share
