"""What every criterion declares."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, fields
from typing import Any, ClassVar, Literal

from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...support import InputError
from ...support.errors import listing
from ..flows.mean_flow import Bound
from ..measures.blends import Blend

Then = Literal["mean", "none"]

_MODEL_PARAMETERS = ("discount", "horizon")
_NUMERIC = (float, float | None, float | str, Sequence[float], Mapping[str, float])


class NoProgramError(InputError):
    """The criterion has no program. `recursion` states what it solves instead, line by line."""

    def __init__(self, message: str, recursion: list[str]) -> None:
        super().__init__(message)
        self.recursion = recursion


@dataclass(frozen=True)
class Criterion(ABC):
    """What to optimise. A subclass is a frozen dataclass whose fields are its parameters.

    Attributes:
        name: Its name on the command line.
        takes_indefinite: Whether it takes an indefinite horizon as it is.
        prefers_horizon: Whether it then takes a finite one in its place, if the model has no cycles.
        uncertain: Whether it takes the uncertainty of the parameters into account.
        ordinal: Whether its value is one of the returns, so that it needs only their order.
        conic: Whether its program has a cone, which HiGHS does not take.
        about_the_return: Whether the risk that it weighs is that of the return.
        value_name: What a report calls its value, if that is neither a measure nor an amount of the reward.
        decisive: The position among its `measures` of the one that is its value.
    """

    name: ClassVar[str]
    takes_indefinite: ClassVar[bool] = False
    prefers_horizon: ClassVar[bool] = True
    uncertain: ClassVar[bool] = False
    ordinal: ClassVar[bool] = False
    conic: ClassVar[bool] = False
    about_the_return: ClassVar[bool] = True
    value_name: ClassVar[str] = ""
    decisive: ClassVar[int] = 0

    @abstractmethod
    def score(self, evaluation: Evaluation) -> float:
        """The value of a policy under this criterion."""

    @abstractmethod
    def __str__(self) -> str:
        """What the value is, in words that can follow "the best"."""

    def words(self, total: str, is_cost: bool) -> str:
        """The same for a report, which calls the return `total`. It is asked only if there are no `measures`."""
        return f"{total} by the {self}"

    def reduce(self, mdp: MDP) -> tuple[MDP, "Criterion"]:
        """The model and the criterion to solve: these, or simpler ones with the same best policy."""
        if mdp.scale is not None and not self.ordinal:
            raise InputError(
                f"{self.name} needs numbers, and this model's returns are labels; use quantile or threshold"
            )
        return mdp, self

    @property
    def has_return(self) -> bool:
        """False if it judges runs that never end, whose totals say nothing."""
        return True

    def ignores(self, mdp: MDP) -> list[str]:
        """Notes on the settings of a model that `reduce` takes away."""
        return []

    def caveats(self, mdp: MDP) -> list[str]:
        """Notes that qualify any answer for this model."""
        return []

    def no_program(self) -> NoProgramError:
        """Why there is no program, for a criterion that has none."""
        return NoProgramError(f"{self.name} has no program", [])

    @classmethod
    def example(cls, mdp: MDP) -> "Criterion":
        """An instance with which to test whether this kind applies to a model. By default each number is 0.5."""
        return cls(*(0.5 for field in fields(cls) if field.default is field.default_factory is MISSING))

    @classmethod
    def with_parameter(cls, given: Mapping[str, Any], parameter: str, value: float) -> dict[str, Any]:
        """The fields of a criterion, with one number set."""
        if parameter in _MODEL_PARAMETERS:
            return dict(given)
        name, _, part = parameter.partition(".")
        numeric = {field.name: field.type for field in fields(cls) if field.type in _NUMERIC}
        if name not in numeric:
            known = [*numeric, *_MODEL_PARAMETERS]
            raise InputError(f"{cls.name} has no parameter {name!r} to sweep; it has {listing(known)}")
        if numeric[name] == Mapping[str, float]:
            if not part:
                raise InputError(f"name the reward whose bound is swept, as in {name}.NAME")
            return {**given, name: {**given.get(name, {}), part: value}}
        if numeric[name] == Sequence[float]:
            numbers = list(given.get(name, ()))
            if not (part or "1").isdecimal() or not 1 <= (position := int(part or 1)) <= len(numbers) + 1:
                raise InputError(f"{parameter!r} must name a position from 1 to {len(numbers) + 1}")
            return {**given, name: [*numbers[: position - 1], value, *numbers[position:]]}
        if part:
            raise InputError(f"{name} is a single number, so it has no part {part!r}")
        return {**given, name: value}

    def measures(self, mdp: MDP) -> dict[str, Blend]:
        """Its objectives and then what it limits, by their names in a result, if they are sums of measures."""
        return {}

    def limits(self, mdp: MDP) -> list[Bound]:
        """Its limits on those."""
        return []

    def figures(self, mdp: MDP, evaluation: Evaluation) -> dict[str, float]:
        """What a policy achieves on each of the `measures`; or, if there are none, just its score."""
        return {str(self): self.score(evaluation)}

    def excess(self, mdp: MDP, figures: Mapping[str, float]) -> float:
        """The most by which these figures break a limit, as a share of that limit."""
        shares = [limit.excess(figures[limit.name]) / (abs(limit.value) or 1) for limit in self.limits(mdp)]
        return max(shares, default=0.0)

    def parameters(self) -> dict[str, object]:
        given = {parameter.name: getattr(self, parameter.name) for parameter in fields(self)}
        return {name: dict(value) if isinstance(value, Mapping) else value for name, value in given.items()}


@dataclass(frozen=True)
class UncertainCriterion(Criterion):
    """A criterion that reduces to another one, chosen by the model's kind of uncertainty."""

    uncertain = True

    @abstractmethod
    def for_uncertainty(self, mdp: MDP) -> Criterion: ...

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        return mdp, self.for_uncertainty(mdp)

    def score(self, evaluation: Evaluation) -> float:
        return self.for_uncertainty(evaluation.mdp).score(evaluation)
