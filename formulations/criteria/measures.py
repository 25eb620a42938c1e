"""Measures of the return, their weighted sums, and limits on those."""

import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...models.evaluation.distribution import Distribution
from ...models.evaluation.level import Side
from ...support.errors import InputError, check_number

Kind = Literal["mean", "chance", "quantile", "upper_quantile", "cvar", "upper_cvar"]

_PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")


class Term(NamedTuple):
    """One measure of one reward's return. `level` is a chance's target, or τ. No reward means the model's own."""

    kind: Kind
    level: float = 0.0
    reward: str | None = None

    @property
    def side(self) -> Side:
        return "upper" if self.kind.startswith("upper") else "lower"

    def of(self, distribution: Distribution) -> float:
        """Its value, for a measure other than the mean."""
        if self.kind == "chance":
            return distribution.chance(self.level)
        return (distribution.cvar if self.kind.endswith("cvar") else distribution.quantile)(self.level, self.side)

    def __str__(self) -> str:
        arguments = [_number(self.level)] * (self.kind != "mean")
        if self.reward is not None:
            arguments.append(
                self.reward if _PLAIN_NAME.fullmatch(self.reward) else json.dumps(self.reward, ensure_ascii=False)
            )
        return f"{self.kind}({', '.join(arguments)})" if arguments else self.kind


class Measure:
    """What can be weighted, added up and limited: `Expected`, `Threshold`, `Quantile`, `CVaR`, and sums of them."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to this class

    def blend(self) -> "Blend":
        raise NotImplementedError

    def of(self, reward: str) -> "Blend":
        """The same measure of another of the model's rewards.

        Args:
            reward: The name of that reward.

        Returns:
            A measure to solve, to add to others, or to limit in a `Problem`.
        """
        if not isinstance(reward, str):
            raise InputError(f"a reward is named by a text, not by {reward!r}")
        own = self.blend()
        return Blend.sum([(term._replace(reward=reward), weight) for term, weight in own.terms], own.constant)

    def __add__(self, other: "Measure | float") -> "Blend":
        first, second = self.blend(), _as_blend(other)
        return Blend.sum([*first.terms, *second.terms], first.constant + second.constant)

    def __mul__(self, factor: float) -> "Blend":
        own, factor = self.blend(), check_number("the weight of a measure", factor)
        return Blend.sum([(term, factor * weight) for term, weight in own.terms], factor * own.constant)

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

    def __repr__(self) -> str:
        parts = [(weight, f"{_number(abs(weight))}*" * (abs(weight) != 1) + str(term)) for term, weight in self.terms]
        parts += [(self.constant, _number(abs(self.constant)))] * bool(self.constant or not parts)
        text = "".join(f" {'-' if sign < 0 else '+'} {part}" for sign, part in parts)
        return "-" * (parts[0][0] < 0) + text[3:]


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
        return f"{self.blend} {self.sense} {_number(self.limit)}"


def mean_measures(rewards: Iterable[str]) -> dict[str, Blend]:
    """The mean of each of these rewards, by its name."""
    return {name: Blend.single(Term("mean", 0.0, name)) for name in rewards}


def _as_blend(given: Measure | float) -> Blend:
    return (
        given.blend() if isinstance(given, Measure) else Blend((), check_number("what stands beside a measure", given))
    )


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")
