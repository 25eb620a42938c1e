"""Weighted sums of measures, and limits on those."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

from ...models.process.conditions import Counted, Test
from ...support.errors import InputError, check_number
from .term import Term, number_text


class Measure:
    """What can be weighted, added up and limited: `Expected`, `Threshold`, `Quantile`, `CVaR`, and sums of them."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def blend(self) -> "Blend":
        raise NotImplementedError

    def of(self, reward: str | Test) -> "Blend":
        """The same measure of another of the model's rewards.

        Args:
            reward: The name of that reward. A condition in square brackets, such as "[action = repair]", is a reward
                of 1 for each step at which it holds. So is a function, as for `ever`.

        Returns:
            A measure to solve, to add to others, or to limit in a `Problem`.
        """
        if callable(reward):
            reward = Counted.of(reward)
        if not isinstance(reward, str):
            raise InputError(f"a reward is named by a text, not by {reward!r}")
        blend = self.blend()
        if any(term.takes_condition for term in blend.measures):
            raise InputError(f"{blend} has a condition, and is of no reward")
        return Blend.sum([(replace(term, reward=reward), weight) for term, weight in blend.terms], blend.constant)

    def __add__(self, other: "Measure | float") -> "Blend":
        first, second = self.blend(), _as_blend(other)
        return Blend.sum([*first.terms, *second.terms], first.constant + second.constant)

    def __mul__(self, factor: float) -> "Blend":
        blend = self.blend()
        factor = check_number("the weight of a measure", factor)
        return Blend.sum([(term, factor * weight) for term, weight in blend.terms], factor * blend.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Blend":
        return self * -1

    def __sub__(self, other: "Measure | float") -> "Blend":
        return self + -_as_blend(other)

    def __rsub__(self, other: float) -> "Blend":
        return -self + other

    def __ge__(self, other: "Measure | float") -> "Constraint":
        return Constraint.between(self, ">=", other)

    def __le__(self, other: "Measure | float") -> "Constraint":
        return Constraint.between(self, "<=", other)


@dataclass(frozen=True, repr=False)
class Blend(Measure):
    """A weighted sum of measures."""

    terms: tuple[tuple[Term, float], ...]
    constant: float = 0.0

    @classmethod
    def sum(cls, terms: Iterable[tuple[Term, float]], constant: float = 0.0) -> "Blend":
        weights: dict[Term, float] = {}
        for term, weight in terms:
            weights[term] = weights.get(term, 0.0) + weight
        return cls(tuple((term, weight) for term, weight in weights.items() if weight), constant + 0.0)

    @classmethod
    def single(cls, term: Term) -> "Blend":
        return cls(((term, 1.0),))

    def blend(self) -> "Blend":
        return self

    def value(self, measure: Callable[[Term], float]) -> float:
        return sum(weight * measure(term) for term, weight in self.terms) + self.constant

    @property
    def measures(self) -> list[Term]:
        return [term for term, _ in self.terms]

    @property
    def only(self) -> Term | None:
        """Its measure, if it has just one."""
        return self.measures[0] if len(self.terms) == 1 else None

    def weight(self, term: Term) -> float:
        return dict(self.terms)[term]

    def __repr__(self) -> str:
        parts = [(weight, _weighted(term, abs(weight))) for term, weight in self.terms]
        if self.constant or not parts:
            parts.append((self.constant, number_text(abs(self.constant))))
        text = " ".join(f"{'-' if sign < 0 else '+'} {part}" for sign, part in parts)
        return f"-{text[2:]}" if text.startswith("-") else text[2:]


@dataclass(frozen=True, repr=False)
class Constraint:
    """A limit on a weighted sum of measures."""

    blend: Blend
    sense: Literal[">=", "<="]
    limit: float

    @classmethod
    def between(cls, left: Measure, sense: Literal[">=", "<="], right: Measure | float) -> "Constraint":
        both = left - right
        if not both.terms:
            raise InputError("a constraint needs a measure, such as CVaR(0.1) >= 5")
        return cls(Blend(both.terms), sense, 0.0 - both.constant)

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == ">=" else -1.0

    def __bool__(self) -> bool:
        raise InputError("a constraint has no truth value; write low <= measure <= high as two constraints")

    def __repr__(self) -> str:
        return f"{self.blend} {self.sense} {number_text(self.limit)}"


def _as_blend(given: Measure | float) -> Blend:
    if isinstance(given, Measure):
        return given.blend()
    return Blend((), check_number("what stands beside a measure", given))


def _weighted(term: Term, weight: float) -> str:
    return str(term) if weight == 1 else f"{number_text(weight)}*{term}"
