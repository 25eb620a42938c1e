"""Several rewards in order of priority."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...models.evaluation import Evaluation
from ...models.process import MDP
from ...models.process.stopping import restless_note
from ...models.process.transformations import with_reward
from ...support import InputError, check_number, check_sequence
from ..flows import Bound, MeanFlow, mean_of
from ..program import Program
from .criterion import Criterion
from .measures import Blend, mean_measures


@dataclass(frozen=True)
class Lexicographic(Criterion):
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
    takes_indefinite = "any"

    objectives: Sequence[str]
    slack: Sequence[float] = ()

    def __post_init__(self) -> None:
        objectives = check_sequence("objectives", self.objectives)
        slack = tuple(check_number("a slack", own, 0) for own in check_sequence("slack", self.slack))
        if not objectives or len(set(objectives)) < len(objectives):
            raise InputError(f"objectives must name one or more different rewards, not {objectives}")
        if len(slack) > len(objectives):
            raise InputError(f"there are {len(slack)} slacks for {len(objectives)} objectives")
        object.__setattr__(self, "objectives", objectives)
        object.__setattr__(self, "slack", slack)

    @property
    def slacks(self) -> list[float]:
        """The slack of each objective. That of the last is 0, since it has nothing to give way to."""
        return [*[*self.slack, *[0.0] * len(self.objectives)][: len(self.objectives) - 1], 0.0]

    def caveats(self, mdp: MDP) -> list[str]:
        models = [with_reward(mdp, name) for name in self.objectives]
        return restless_note(models, models[:1]) if mdp.indefinite else []

    def program(self, flow: MeanFlow, stage: int, kept: Sequence[Bound]) -> Program:
        """The LP of one stage, counted from 0, with the bounds that keep the optima before it."""
        name = self.objectives[stage]
        program = flow.program(f"stage {stage + 1} of {len(self.objectives)}: the best expected {name}")
        flow.add_bounds(program, kept)
        return program.maximize(mean_of("r", flow.plan.mdp), {program.variables["x"]: flow.rewards[name]})

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls(mdp.reward_names)

    def measures(self, mdp: MDP) -> dict[str, Blend]:
        return mean_measures(self.objectives)

    def score(self, evaluation: Evaluation) -> float:
        return evaluation.mean

    def __str__(self) -> str:
        levels = zip(self.objectives, self.slacks, strict=True)
        return "expected " + ", then ".join(
            name + (f" to within {slack:.12g}" if slack else "") for name, slack in levels
        )
