"""What a route is given, and what it gives back."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..models.evaluation import Evaluation
from ..support import Clock
from .backends import Solver


@dataclass(frozen=True)
class Settings:
    """How to solve.

    Attributes:
        solver: Where programs are sent. A route that needs none leaves it alone.
        tolerance: The widest acceptable gap; None leaves that to the route.
    """

    solver: Solver
    tolerance: float | None = None
    warm_start: bool = True
    clock: Clock = field(default_factory=Clock)
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def reuse(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """What `build` gave last time if that was for the same key, so that a sweep need not repeat it."""
        if key not in self._kept:
            self._kept.clear()
            self._kept[key] = build()
        return self._kept[key]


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
        slack: How far below the bound the value may be, and still be optimal; −∞ if later objectives are not proved.
        modest: Whether the claim is only the least that the policy achieves.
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
    modest: bool = False
