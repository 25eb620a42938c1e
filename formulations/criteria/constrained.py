"""The best mean of one reward, subject to bounds on the means of others."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace

from ...models.process import MDP
from ...models.process.transformations import require_horizon, with_horizon
from ..flows import Bound, MeanFlow
from ..measures.posed import Statement
from ..program import Program
from .criterion import Criterion
from .spelling import Spelling, bounds_of, checked_limits, of_means, with_bounds


@dataclass(frozen=True)
class Constrained(Spelling):
    """Maximise the mean of one reward, subject to bounds on the means of others.

    The variable x[s,a] is the expected discounted number of times that the action a is taken in the state s, and r is
    the reward to maximise. Each bounded reward k, with its bound b, adds one row to the LP of `Expected` (Li and Sun,
    Section 4):

        maximise    Σ r(s,a) x[s,a]
        subject to  Σ r_k(s,a) x[s,a] ≥ b_k,  and the flow rows

    The best policy may randomise. The shadow price of a bound is the rate at which the optimum changes with it.

    Args:
        maximize: The name of the reward to maximise.
        at_least: The least acceptable mean of each named reward. On the command line, NAME=VALUE, which may be
            repeated.
        at_most: The greatest acceptable mean of each named reward, given in the same way.
        deterministic: Take one action in each state (and at each time, if there is a horizon), by a MILP.

    Raises:
        InputError: If the bounds do not map names to finite numbers.

    Examples:
        >>> result = fr.solve(fr.load("driving"), fr.Constrained("speed", at_least={"safety": -0.02}))
        >>> round(result.value, 1), round(result.details["shadow_price"]["safety"])
        (22.4, -234)
    """

    name = "constrained"

    maximize: str
    _: KW_ONLY
    at_least: Mapping[str, float] = field(default_factory=dict)
    at_most: Mapping[str, float] = field(default_factory=dict)
    deterministic: bool = False

    def __post_init__(self) -> None:
        for side in ("at_least", "at_most"):
            object.__setattr__(self, side, checked_limits(side, getattr(self, side)))

    @property
    def bounds(self) -> list[Bound]:
        return bounds_of(self.at_least, self.at_most)

    @property
    def needs_programs(self) -> bool:
        return self.deterministic

    def statement(self, mdp: MDP) -> Statement:
        return replace(of_means([self.maximize], self.bounds), deterministic=self.deterministic)

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        if self.deterministic:
            mdp = require_horizon(mdp, "the MILP for a deterministic policy needs a bound on the visits to a state")
        return super().reduce(with_horizon(mdp))

    def program(self, flow: MeanFlow) -> Program:
        return flow.bounded_program(f"the best {self}", self.maximize, self.bounds, self.deterministic)

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.reward_names[0])

    def __str__(self) -> str:
        return with_bounds(f"expected {self.maximize}", self.bounds)
