"""What a route is given, and what it gives back."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from ..models.evaluation import Evaluation
from ..support import Clock
from .backends import Solver


@dataclass(frozen=True)
class Settings:
    """How to solve.

    Attributes:
        solver: Where programs are sent. A route that needs none leaves it alone.
        tolerance: The widest acceptable gap; None leaves that to the route.
        by_programs: Whether the solver is to do the work, and not dp.
    """

    solver: Solver
    tolerance: float | None = None
    warm_start: bool = True
    clock: Clock = field(default_factory=Clock)
    by_programs: bool = False
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def reuse(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """What `build` gave last time if that was for the same key, so that a sweep need not repeat it."""
        if key not in self._kept:
            self._kept.clear()
            self._kept[key] = build()
        return self._kept[key]


class Optimum(NamedTuple):
    """What the search for one objective reached, and what it proved, to within noise."""

    value: float
    bound: float
    noise: float


@dataclass(frozen=True, eq=False)
class Answer:
    """What a route found, before it is checked against the evaluation of its policy.

    Attributes:
        claim: The value that the solver says the policy has.
        bound: A proved bound on the optimum, if there is one.
        noise: Values this close differ by floating-point noise only.
        finished: False if the time limit cut the work short.
        values: Where there are several objectives, what the policy achieves on each.
        details: Whatever else the criterion reports.
        local: Whether the policy is only what a local search found.
        value: The criterion's score of the evaluation, if the route has already worked that out.
        slack: How far below the bound the value may be, and still be optimal.
        has_open_question: Whether something other than the value is not proved best, such as a later objective.
        is_guarantee: Whether the claim is only the least that the policy achieves.
        optima: Of each objective in turn, where there are priorities.
    """

    evaluation: Evaluation
    claim: float
    bound: float | None
    noise: float = 0.0
    notes: tuple[str, ...] = ()
    finished: bool = True
    values: Mapping[str, float] | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    local: bool = False
    value: float | None = None
    slack: float = 0.0
    has_open_question: bool = False
    is_guarantee: bool = False
    optima: tuple[Optimum, ...] = ()

    @property
    def gap(self) -> float:
        return float("inf") if self.bound is None else self.bound - self.claim

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))
