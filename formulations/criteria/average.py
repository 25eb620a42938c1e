"""The best reward per step in the long run, with optional limits on the averages of other rewards."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...models.process import MDP
from ...models.process.stage import main_reward
from ...support import InputError, listing
from ..flows import Bound
from ..flows.long_run import LongRunFlow
from ..measures.mean import MeanPerStep
from ..measures.posed import Statement
from ..program import Program
from .criterion import Criterion
from .spelling import Spelling, bounds_of, checked_limits, of_means, with_bounds


@dataclass(frozen=True, kw_only=True)
class Average(Spelling):
    """Maximise the long-run average reward per step.

    The average, or gain, is the limit of the expected total of n steps, divided by n. It ignores the model's horizon,
    discount and terminal rewards, and a terminal state earns 0 for ever. Let μ be the start distribution, P the
    transition probability and r(s,a) the expected reward. The variable x[s,a] is the long-run share of the steps at
    which the action a is taken in the state s, and y[s,a] carries the start to where the process settles. Each
    limited reward k, with its limit b, adds one row:

        maximise    Σ r(s,a) x[s,a]
        subject to  Σ_a x[s,a] = Σ P(s | s',a) x[s',a]    for each reachable s
                    Σ_a x[s,a] + Σ_a y[s,a] = μ(s) + Σ P(s | s',a) y[s',a]    for each reachable s
                    Σ r_k(s,a) x[s,a] ≥ b_k
                    x ≥ 0,  y ≥ 0

    If the model has a duration, the average is per unit of that, and x is the share of the time.

    Under limits the best policy may randomise. The shadow price of a limit is the rate at which the optimum changes
    with it.

    Args:
        at_least: The least acceptable long-run average of each named reward. On the command line, NAME=VALUE, which
            may be repeated.
        at_most: The greatest acceptable long-run average of each named reward, given in the same way.

    Raises:
        InputError: If the limits do not map names to finite numbers.

    Examples:
        >>> moves = [[[0.5, 0.5], [0.2, 0.8]], [[0.9, 0.1], [0.6, 0.4]]]
        >>> result = fr.solve(fr.MDP.from_arrays(moves, [[2, 1.5], [0.5, 0.2]]), fr.Average())
        >>> result.status, round(35 * result.value, 9)
        ('optimal', 46.0)
    """

    name = "average"
    about_the_return = False

    at_least: Mapping[str, float] = field(default_factory=dict)
    at_most: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for side in ("at_least", "at_most"):
            object.__setattr__(self, side, checked_limits(side, getattr(self, side)))

    @property
    def bounds(self) -> list[Bound]:
        return bounds_of(self.at_least, self.at_most)

    def statement(self, mdp: MDP) -> Statement:
        return of_means([main_reward(list(mdp.reward_names))], self.bounds, MeanPerStep)

    @property
    def has_return(self) -> bool:
        return False

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        """The model with one reward, and without a horizon, a discount or terminal rewards."""
        if len(mdp.reward_names) > 1 and mdp.scale is None:
            mdp = mdp.replace(reward=main_reward(list(mdp.reward_names)))
        mdp, _ = super().reduce(mdp)
        names = list(mdp.stages[0].all_rewards)
        if unknown := [bound.name for bound in self.bounds if bound.name not in names]:
            raise InputError(f"unknown reward {unknown[0]!r}; there are {listing(names)}")
        return mdp, self

    def program(self, flow: LongRunFlow) -> Program:
        objective = flow.mdp.own_reward
        program = flow.program(with_bounds(f"the best long-run average {objective}", self.bounds), self.bounds)
        return program.maximize("Σ r(s,a) x[s,a]", {program.variables["x"]: flow.rewards(objective)})

    def __str__(self) -> str:
        return with_bounds("long-run average reward", self.bounds)
