"""Where a policy spends its time: the distribution Z_π of quantilal control."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....support import Floats, InputError, Ints
from ...policies import Controller, Policy, Rules, policy_for
from ...process import MDP, Stage
from .occupancy import pair_chances


@dataclass(frozen=True, eq=False)
class Visits:
    """Shares of time by *cell*: by state, or by state and action. Time is weighted as given, or by the discount."""

    mdp: MDP
    given_weights: Sequence[float]
    by_action: bool

    @cached_property
    def weights(self) -> Floats:
        """The weight of each time of a finite horizon. They sum to 1."""
        weights = np.array(self.given_weights or self.mdp.discount ** np.arange(self.mdp.horizon or 1), float)
        return weights / weights.sum()

    @cached_property
    def cells(self) -> Ints:
        """All the cells that the model has."""
        return np.unique(np.concatenate([self.cell(stage.state, stage.action) for stage in self.mdp.stages]))

    @property
    def _cells_per_state(self) -> int:
        return len(self.mdp.actions) + 1 if self.by_action else 1

    def cell(self, state: Ints, action: Ints) -> Ints:
        """The remainder puts the code −1, of a state without actions, after all the actions."""
        return state * self._cells_per_state + action % self._cells_per_state

    def split(self, cell: Any) -> tuple[Any, Any]:
        """The state and the action of a cell."""
        return divmod(cell, self._cells_per_state)

    def label(self, cell: int) -> str:
        state, action = self.split(cell)
        if self.by_action:
            return f"{self.mdp.states[state]}, {self.mdp.action_labels[action]}"
        return f"{self.mdp.states[state]}"

    def of_policy(self, controller: Controller) -> tuple[Floats, float]:
        """The share of each cell, which is exactly 0 only if it is never visited, and the mean reward."""
        mdp = self.mdp
        shares = np.zeros(len(mdp.states) * self._cells_per_state)
        mean = 0.0
        for time, chances in enumerate(pair_chances(controller)):
            stage = mdp.stage(time)
            weight = self.weights[time] if mdp.horizon else (1 - mdp.discount) * mdp.discount**time
            shares += weight * np.bincount(self.cell(stage.state, stage.action), chances, len(shares))
            mean += weight * float(chances @ stage.mean_reward)
        return shares, float(mean)

    def reference_policy(self, reference: str | Policy) -> Policy:
        if isinstance(reference, Policy):
            if reference.depends_on_wealth:
                raise InputError("the reference policy must not depend on wealth")
            return reference
        return policy_for(self.mdp, [_uniform_rules(stage) for stage in self.mdp.stages])

    def of_reference(self, reference: str | Policy | Mapping[Any, float]) -> Floats:
        """The shares of the uniform policy, of a given one, or as they are given by state."""
        try:
            if not isinstance(reference, Mapping):
                shares, _ = self.of_policy(Controller(self.mdp, self.reference_policy(reference)))
                return shares
            if self.by_action:
                raise InputError("a penalty on actions needs a policy, and not a distribution over states")
            return self.mdp.distribution(reference, "probability")
        except InputError as error:
            raise InputError(f"in the reference, {error}") from error

    def against(self, controller: Controller, reference: Floats) -> tuple[float, float]:
        """A policy's mean reward, and exp D_∞: the greatest ratio of its share of a cell to the reference's."""
        shares, mean = self.of_policy(controller)
        if shares[reference == 0].any():
            return mean, math.inf
        return mean, float((shares[reference > 0] / reference[reference > 0]).max())


def _uniform_rules(stage: Stage) -> Rules:
    """Every state takes each of its actions with the same probability, at any wealth."""
    actions_in_state = np.diff(stage.first_pair)[stage.state]
    return Rules(stage.first_pair, np.full(len(stage.action), -np.inf), stage.action, 1 / actions_in_state)
