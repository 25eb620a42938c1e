"""Several rewards in order of priority."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...models.process import MDP
from ...models.process.transformations import with_horizon
from ...support import InputError, check_number, check_sequence
from ..flows import Bound, MeanFlow
from ..measures.posed import Statement
from ..program import Program
from .criterion import Criterion
from .spelling import Spelling, of_means


@dataclass(frozen=True)
class Lexicographic(Spelling):
    """Maximise the means of several rewards, each only as far as those before it allow.

    The variable x[s,a] is the expected discounted number of times that the action a is taken in the state s. Stage i
    maximises the mean of the reward number i, and keeps that of each earlier reward j within its slack of that stage's
    optimum V. That is the LP of `Constrained` (Li and Sun, Section 4):

        maximise    Σ r_i(s,a) x[s,a]
        subject to  Σ r_j(s,a) x[s,a] ≥ V_j − slack_j  for j < i,  and the flow rows

    A row alone would let a later stage trade a rounding error in an optimum for a visible gain. So a stage without
    slack also fixes at 0 the columns that would cost it anything, which is what FLMDP, the dp route, does.

    Args:
        objectives: The names of the rewards, the most important first.
        slack: How much of its optimum each objective may give up, in order. Those that are left out give up nothing.

    Raises:
        InputError: If there is no objective, one is named twice, a slack is negative, or there are too many slacks.

    Examples:
        >>> result = fr.solve(fr.load("driving"), fr.Lexicographic(["safety", "speed"]))
        >>> result.objectives, [round(value, 1) for value in result.values]
        (('safety', 'speed'), [0.0, 15.8])
    """

    name = "lexicographic"
    decisive = -1

    objectives: Sequence[str]
    slack: Sequence[float] = ()

    def __post_init__(self) -> None:
        objectives = check_sequence("objectives", self.objectives)
        slack = tuple(check_number("a slack", given, 0) for given in check_sequence("slack", self.slack))
        if not objectives or len(set(objectives)) < len(objectives):
            raise InputError(f"objectives must name one or more different rewards, not {objectives}")
        if len(slack) > len(objectives):
            raise InputError(f"there are {len(slack)} slacks for {len(objectives)} objectives")
        object.__setattr__(self, "objectives", objectives)
        object.__setattr__(self, "slack", slack)

    @property
    def slacks(self) -> list[float]:
        """The slack of each objective. That of the last is 0, since it has nothing to give way to."""
        given = self.slack[: len(self.objectives) - 1]
        return [*given, *[0.0] * (len(self.objectives) - len(given))]

    def statement(self, mdp: MDP) -> Statement:
        return replace(of_means(self.objectives), slack=tuple(self.slacks))

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        return super().reduce(with_horizon(mdp))

    def program(self, flow: MeanFlow, stage: int, kept: Sequence[Bound]) -> Program:
        """The LP of one stage, counted from 0, with the bounds that keep the optima before it."""
        name = self.objectives[stage]
        return flow.bounded_program(
            f"stage {stage + 1} of {len(self.objectives)}: the best expected {name}", name, kept
        )

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.reward_names)

    def __str__(self) -> str:
        levels = zip(self.objectives, self.slacks, strict=True)
        return "expected " + ", then ".join(
            name + (f" to within {slack:.12g}" if slack else "") for name, slack in levels
        )
