"""What every way of pricing offers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ....formulations.flows.linear import Linear, Outcome
from ....models.evaluation.following.means import policy_means
from ....models.policies.controller import Controller
from ....models.policies.grid import Grid
from ....models.policies.plan import MeanPlan
from ....models.policies.policy import Policy
from ....models.process.mdp import MDP
from ....support.arrays import Floats, Ints
from ....support.limits import Clock
from ..mean import best_mean

_MANY_OUTCOMES = 5000  # with more, any pass takes a noticeable time


@dataclass(frozen=True, eq=False)
class Column:
    """A policy in a pricer's own form, with what it achieves."""

    outcome: Outcome
    form: Any


@dataclass(frozen=True, eq=False)
class Priced:
    """The best value of each function in turn, and a way to get the deterministic policy that has them.

    `shifted` gives the best value of the last function, with all goals moved by each of the steps that were asked for.
    """

    values: list[float]
    column: Callable[[], Column]
    shifted: Floats | None = None


class Pricer(ABC):
    """Prices over one model, on one grid if wealth matters.

    Attributes:
        models: The same model under each reward whose mean matters.
    """

    shifts_goals: ClassVar[bool] = False
    """Whether one pass also gives the best value with all goals moved by any number of steps."""

    endless: ClassVar[float] = math.inf
    """A total this far from 0 only stands for infinity. Most pricers have none, and their totals may be any size."""

    narrowed: "Pricer | None" = None
    """If no one policy was found to achieve the last mixture: a pricer over fewer, whose mixtures may do better."""

    def __init__(self, mdp: MDP, grid: Grid | None, models: Sequence[MDP], clock: Clock) -> None:
        self.mdp, self.grid, self.models, self.clock = mdp, grid, models, clock

    @abstractmethod
    def price(self, functions: Sequence[Linear]) -> Priced:
        """Maximise each function as far as those before it allow."""

    def price_shifted(self, functions: Sequence[Linear], shifts: range) -> Priced:
        """The same, for each of the `shifts` of the goals, if the pricer `shifts_goals`."""
        return self.price(functions)

    def best_policy(self, functions: Sequence[Linear]) -> Policy:
        """The policy that `price` finds, where nothing else is wanted of it."""
        return self.policy([(1.0, self.price(functions).column())])

    @abstractmethod
    def policy(self, mixture: Sequence[tuple[float, Column]]) -> Policy:
        """One policy that achieves what drawing one of these by their weights would."""

    @property
    def totals(self) -> Ints | range:
        """Every total that can arise, in increasing order, and perhaps others."""
        return range(1)

    @property
    def is_slow(self) -> bool:
        """Whether a pass takes long enough that a search should do all it can to need few."""
        return self.shifts_goals or len(self.mdp.stages[0].target) > _MANY_OUTCOMES

    def middle(self, low: int, high: int) -> int:
        """Where to cut a range of positions among the totals."""
        return (low + high) // 2


class TotalPricer(Pricer):
    """Prices totals. Its `plan` is the policy with the best mean, which takes over where the grid stops counting."""

    def __init__(self, plan: MeanPlan, grid: Grid | None, models: Sequence[MDP], clock: Clock) -> None:
        super().__init__(plan.mdp, grid, models, clock)
        self.plan = plan

    @cached_property
    def depth(self) -> int:
        """How many decisions are chosen. It is 0 if they repeat for ever."""
        return (self.mdp.horizon or 0) if self.grid is None else self.grid.depth

    @cached_property
    def final_means(self) -> Floats:
        """By reward and state, the discounted mean that is still to come at the depth.

        On a grid that rounds up it is the most that any policy can get, and else what the plan gets.
        """

        def to_come(model: MDP) -> Floats:
            if self.depth == model.horizon:
                return model.terminal_reward
            if self.grid is not None and self.grid.rounding == "up":
                values = best_mean(model, self.clock).values
                return values[min(self.depth, len(values) - 1)]
            return policy_means(Controller(model, self.plan.policy), self.depth)

        shape = len(self.models), len(self.mdp.states)
        return np.array([model.discount**self.depth * to_come(model) for model in self.models]).reshape(shape)

    def pair_means(self, time: int) -> Floats:
        """By reward and pair, the discounted mean reward of one step."""
        shape = len(self.models), len(self.mdp.stage(time).action)
        return np.array([model.discount**time * model.stage(time).mean_reward for model in self.models]).reshape(shape)
