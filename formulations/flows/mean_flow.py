"""The flow over time and state under several named rewards, with bounds on their means."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...models.evaluation import Evaluation
from ...models.policies import MeanPlan, Policy, policy_for
from ...models.process import MDP
from ...models.process.transformations import with_reward
from ...support import Clock, Floats
from ..program import Axis, Program
from .blocks import add_determinism, mean_of
from .cyclic import mean_network
from .unfolding import pair_rewards
from .wealth_flow import flow_program

_WORDS = {">=": "≥", "<=": "≤"}


@dataclass(frozen=True)
class Bound:
    """A bound on the mean of a named reward."""

    name: str
    sense: Literal[">=", "<="]
    value: float

    def __str__(self) -> str:
        return f"{self.name} {_WORDS[self.sense]} {self.value:.12g}"

    @property
    def sign(self) -> float:
        """1 if more of the reward helps to keep it, and −1 if less does."""
        return 1.0 if self.sense == ">=" else -1.0

    def excess(self, mean: float) -> float:
        """By how much a mean breaks the bound."""
        over = mean - self.value
        return max(over if self.sense == "<=" else -over, 0.0)


class MeanFlow:
    """The occupancies over time and state. `plan` breaks ties, and steers where no flow goes.

    `wanted` names the rewards, each with the sign 1 if more of it is better, and −1 if less is.
    """

    def __init__(self, mdp: MDP, plan: MeanPlan, wanted: Sequence[tuple[str, float]], clock: Clock) -> None:
        self.plan, self.models = plan, {name: with_reward(mdp, name) for name, _ in wanted}
        self.network = mean_network(plan, [with_reward(mdp, *signed) for signed in wanted if mdp.indefinite], clock)
        spans = np.split(self.network.pair, self.network.first_arc[self.network.first_node[1:-1]])
        self.rewards = {
            name: np.concatenate([pair_rewards(model, time)[pairs] for time, pairs in enumerate(spans)])
            for name, model in self.models.items()
        }

    def bounded_program(
        self, title: str, objective: str, bounds: Sequence[Bound], deterministic: bool = False, sign: float = 1.0
    ) -> Program:
        """The program for the best mean of one reward, or with the sign −1 its least, within the bounds."""
        mdp, program = self.plan.mdp, flow_program(title, self.plan, self.network)
        if deterministic:
            add_determinism(program, self.network, 1.0 if mdp.horizon else 1 / (1 - mdp.discount))
        self._add_bounds(program, bounds)
        return program.maximize(mean_of("r", mdp), {program.variables["x"]: sign * self.rewards[objective]})

    def _add_bounds(self, program: Program, bounds: Sequence[Bound]) -> None:
        for number, bound in enumerate(bounds, start=1):
            program.add_constraints(
                f"bound{number}",
                (Axis("reward", (bound.name,), np.zeros(1, np.int64)),),
                f"a bound on the mean of {bound.name}",
                f"{mean_of(f'r_({number})', self.plan.mdp)} {_WORDS[bound.sense]} {bound.value:.12g}",
                {program.variables["x"]: self.rewards[bound.name][None, :]},
                bound.sense,
                bound.value,
            )

    def policy(self, shares: Floats) -> Policy:
        return policy_for(self.plan.mdp, self.network.rules(shares, self.plan))

    def mean(self, policy: Policy, name: str) -> float:
        return Evaluation(self.models[name], policy).mean

    def size(self, policy: Policy, name: str) -> float:
        """The mean of a reward's absolute value: the scale of the noise in its mean."""
        model = self.models[name]
        stages = tuple(dataclasses.replace(stage, rewards={name: np.abs(stage.reward)}) for stage in model.stages)
        absolute = dataclasses.replace(model, stages=stages, terminal_reward=np.abs(model.terminal_reward))
        return Evaluation(absolute, policy).mean + 1e-6 * model.typical_reward
