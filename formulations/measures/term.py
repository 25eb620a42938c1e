"""What every measure declares. The rest of Fractile asks a measure for these pieces, and never for its kind."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, ClassVar, Literal, NamedTuple

from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.distributions.level import QuantileLevel
from ...models.evaluation.scoring.facts import Evaluation
from ...models.policies.grid import Grid
from ...models.process.conditions import is_counted
from ...models.process.mdp import MDP
from ...models.process.stage import main_reward
from ...support.errors import InputError, check_number
from ..flows.linear import Linear
from ..flows.wealth_flow import WealthFlow
from ..program.program import Objective, Program

Unit = Literal["return", "mean", "chance", "score"]
"""What a value is: one of the returns, a mean of amounts of reward, a probability, or a figure in a unit of its own."""

MEASURES: dict[str, type["Term"]] = {}
"""Each measure that has been imported, by its name in the text of a problem."""

_PLAIN_NAME = re.compile(r"[^\W\d][\w.-]*")
_WHOLE_NUMBERS = Grid(Fraction(1), discount=1.0, depth=0, rounding="none")


class Span(NamedTuple):
    """The totals from `low` to `high`, in steps of a grid."""

    low: int
    high: int


ANYWHERE = Span(0, 0)
"""The span to give a measure that has no cut-off, and so ignores it."""


class ChanceLimit(NamedTuple):
    """The chance of a return below the `target` is at most `most`; or less than that, if the limit is `strict`."""

    target: float
    most: float
    strict: bool = False

    @property
    def size(self) -> float:
        """The smaller tail, against which an error counts as small. Near 1, floats hold few of that tail's digits."""
        if self.most <= 0:
            return 1.0
        return self.most if self.most <= 0.5 else max(1 - self.most, 0.001)


class Mirror(NamedTuple):
    """A measure of the return X is `constant` less this `term` of −X."""

    term: "Term"
    constant: float = 0.0


class Resolved(NamedTuple):
    """On one model, a measure is this `term` plus a `constant`."""

    term: "Term"
    constant: float = 0.0


class Voice(NamedTuple):
    """How a report speaks of a reward.

    Attributes:
        step, total: What one step earns, and what the return is called, such as "discounted cost".
        is_cost: Whether the return is shown negated.
        wants_more: Whether the question wants this measure high.
        amount: Gives a return as the user would write it, with its unit.
        runs, period: What the chances are shares of, and what an average is per.
        share: If an average is a share: of what, such as "time with stock = 0".
    """

    step: str
    total: str
    is_cost: bool
    wants_more: bool
    amount: Callable[[float], str]
    runs: str = "runs"
    period: str = "step"
    share: str = ""


class Words(NamedTuple):
    """A `name` that can follow "the", and perhaps a sentence in which {} stands for the value."""

    name: str
    claim: str = ""


@dataclass(frozen=True)
class Term(ABC):
    """One measure of one reward's return. No `reward` means the model's main one.

    A measure must move one way only as returns rise. That is what lets rewards be rounded down for a guarantee, and
    up for a bound. A piece that a measure leaves out is refused by name when a route asks for it.

    Attributes:
        name: Its name in the text of a problem.
        argument: The letter that stands for its `level` in the help, or nothing if it takes no number.
        rises: False if it falls as returns rise, as a shortfall does.
        needs_wealth: False if it is a mean, which a policy need not count its wealth for.
        per_step: Whether it is a mean per step in the long run, and not one of the total.
        takes_condition: Whether a condition stands in its brackets, and no number or reward.
        is_concave: Whether a sure return is at least as good as any gamble with that mean.
        has_cutoff: Whether it is linear in the flow only once some total is fixed. The search then chooses that.
    """

    name: ClassVar[str]
    argument: ClassVar[str] = "W"
    unit: ClassVar[Unit] = "mean"
    rises: ClassVar[bool] = True
    needs_wealth: ClassVar[bool] = True
    per_step: ClassVar[bool] = False
    takes_condition: ClassVar[bool] = False
    is_concave: ClassVar[bool] = False
    has_cutoff: ClassVar[bool] = False

    level: float = 0.0
    reward: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" in vars(cls):
            MEASURES[cls.name] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_number(f"the number in {self.name}", self.level))

    @classmethod
    def form(cls) -> str:
        """How it is written."""
        argument = "COND" if cls.takes_condition else cls.argument
        return f"{cls.name}({argument})" if argument else cls.name

    @classmethod
    def prepared(cls, mdp: MDP, terms: Sequence["Term"]) -> MDP:
        """The model with whatever these measures of its kind need, such as a reward that counts a condition."""
        for term in terms:
            mdp = mdp.counting(term.reward or "")
        return mdp

    def resolved(self, mdp: MDP) -> Resolved:
        """The measure on a prepared model, with its reward named and in its simplest form."""
        return Resolved(replace(self, reward=self.reward or main_reward(list(mdp.reward_names))).simplified())

    @abstractmethod
    def of(self, distribution: Distribution) -> float:
        """Its value."""

    def score(self, evaluation: Evaluation) -> float:
        """Its value for a policy, whose distribution is listed only as far as that needs."""
        return evaluation.measured(self.of)

    def linear(self, grid: Grid, span: Span) -> Linear:
        """The measure as a linear function of the flow; or its negative, if it does not rise.

        With a cut-off, the function is at least the measure for each policy whose cut-off lies in the span, and it is
        the measure itself where that span is a single total.
        """
        raise self.lacks("linear form, which every solver needs")

    @property
    def cutoff_level(self) -> QuantileLevel:
        """The level of a quantile of the return that is a best cut-off."""
        raise self.lacks("level for its cut-off")

    def condition(self, cutoff: float) -> ChanceLimit | None:
        """What a policy must keep to for `linear` to hold, if the span begins at this return."""
        return None

    def as_limit(self, least: float) -> ChanceLimit | None:
        """The limit on a chance that says the same as this floor on the measure, if there is one."""
        return None

    def rows(self, program: Program, flow: WealthFlow, number: str) -> Objective:
        """Add its blocks to a program, each name ending in `number`, and give `linear` in the program's variables."""
        if self.has_cutoff:
            raise self.lacks("rows that choose its cut-off, so there is no program to show or export")
        function = self.linear(flow.discretised.grid, ANYWHERE)
        beyond_text, beyond = "", dict[Any, Any]()
        if function.slope:
            beyond_text, beyond = flow.beyond(function.slope / float(flow.discretised.grid.step))
        return Objective(self.mathematics + beyond_text, {flow.p: function.payoff(flow.network.totals), **beyond})

    @property
    def mathematics(self) -> str:
        """What `rows` gives, in symbols, where p[v] is the chance of the return v."""
        return f"{self.name}(p)" if self.rises else f"−{self.name}(p)"

    def mirrored(self, negated: MDP) -> Mirror:
        """The same value in terms of the negated return, which is the one that a policy counts if less is better."""
        wanted = "high" if self.rises else "low"
        raise self.lacks(f"mirror image, so a problem can only want it {wanted}")

    def simplified(self) -> "Term":
        """A simpler measure with the same value, if there is one at this level."""
        return self

    def words(self, voice: Voice) -> Words:
        return Words(f"{type(self)(self.level)} of the {voice.total}")

    @property
    def tail(self) -> float | None:
        """The chance, counted from either end, that the value hinges on, if there is one."""
        return None

    @property
    def favours_caution(self) -> bool:
        """Whether more risk for the same mean hurts, as a rule. It guides the search for a simple policy."""
        return self.is_concave

    @property
    def follows_losses(self) -> bool:
        """Whether it goes on changing however low the return goes, so that it is finite only if the mean is."""
        return self.linear(_WHOLE_NUMBERS, ANYWHERE).slope > 0

    def lacks(self, piece: str) -> InputError:
        return InputError(f"the measure {self} has no {piece}")

    def __str__(self) -> str:
        arguments = [number_text(self.level)] if self.argument else []
        if self.reward is not None:
            is_plain = _PLAIN_NAME.fullmatch(self.reward) or is_counted(self.reward)
            arguments.append(self.reward if is_plain else json.dumps(self.reward, ensure_ascii=False))
        return f"{self.name}({', '.join(arguments)})" if arguments else self.name


def number_text(value: float) -> str:
    """With all its digits, so that the text can be read back."""
    return repr(float(value) + 0.0).removesuffix(".0")


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def complement(chance: float) -> float:
    """1 − chance in decimals, as it was typed: in floats, 1 − 0.9 is not 0.1."""
    return float(1 - Fraction(repr(float(chance))))
