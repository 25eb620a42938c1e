"""The best mean of one reward, subject to bounds on the means of others."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...models.process.transformations import require_horizon
from ...support import InputError, check_number
from ..flows import Bound, MeanFlow, mean_of
from ..flows.blocks import add_determinism
from ..program import Program
from .criterion import Criterion
from .measures import Blend, mean_measures


@dataclass(frozen=True)
class Constrained(Criterion):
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
    takes_indefinite = "any"

    maximize: str
    _: KW_ONLY
    at_least: Mapping[str, float] = field(default_factory=dict)
    at_most: Mapping[str, float] = field(default_factory=dict)
    deterministic: bool = False

    def __post_init__(self) -> None:
        for side in ("at_least", "at_most"):
            if not isinstance(given := getattr(self, side), Mapping):
                raise InputError(f"{side} must map the names of rewards to numbers, not be {given!r}")
            object.__setattr__(self, side, {name: check_number(f"the bound on {name}", given[name]) for name in given})

    @property
    def bounds(self) -> list[Bound]:
        least = [Bound(name, ">=", value) for name, value in self.at_least.items()]
        return least + [Bound(name, "<=", value) for name, value in self.at_most.items()]

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        if self.deterministic:
            mdp = require_horizon(mdp, "the MILP for a deterministic policy needs a bound on the visits to a state")
        return super().reduce(mdp)

    def program(self, flow: MeanFlow, objective: str, bounds: Sequence[Bound], sign: float = 1.0) -> Program:
        """The program for any objective and bounds, since explaining a conflict needs others than the criterion's.

        With the sign −1 it seeks the least mean.
        """
        mdp, asked = flow.plan.mdp, (objective, list(bounds), sign) == (self.maximize, self.bounds, 1)
        title = (
            f"the {'greatest' if sign > 0 else 'least'} expected {objective}"
            + f" with {joined_bounds(bounds)}" * bool(bounds)
        )
        program = flow.program(f"the best {self}" if asked else title)
        if self.deterministic:
            add_determinism(program, flow.network, 1.0 if mdp.horizon else 1 / (1 - mdp.discount))
        flow.add_bounds(program, bounds)
        return program.maximize(mean_of("r", mdp), {program.variables["x"]: sign * flow.rewards[objective]})

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.reward_names[0])

    def measures(self, mdp: MDP) -> dict[str, Blend]:
        return mean_measures([self.maximize, *(own.name for own in self.bounds)])

    def limits(self) -> list[Bound]:
        return self.bounds

    def score(self, evaluation: Evaluation) -> float:
        return evaluation.mean

    def __str__(self) -> str:
        return f"expected {self.maximize}" + (f" with {joined_bounds(self.bounds)}" if self.bounds else "")


def joined_bounds(bounds: Sequence[Bound]) -> str:
    return " and ".join(map(str, bounds))
