"""Where a policy spends its time: the distribution Z_π of quantilal control."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...support import Floats, InputError, Ints
from ...support.tolerances import RAREST
from ..policies import Controller, Policy, Rules, policy_for
from ..process import MDP
from .elimination import Chain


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
        return state * self._cells_per_state + action % self._cells_per_state

    def split(self, cell: Any) -> tuple[Any, Any]:
        return divmod(cell, self._cells_per_state)

    def label(self, cell: int) -> str:
        state, action = self.split(cell)
        return f"{self.mdp.states[state]}" + (f", {self.mdp.action_labels[action]}" if self.by_action else "")

    def of_policy(self, controller: Controller) -> tuple[Floats, float]:
        """The share of each cell, which is exactly 0 only if it is never visited, and the mean reward."""
        mdp, here, mean = self.mdp, self.mdp.initial, 0.0
        shares = np.zeros(len(mdp.states) * self._cells_per_state)
        for time in range(mdp.horizon or controller.settled + 1):
            stage, choices = mdp.stage(time), controller.weights(time)
            weight = self.weights[time] if mdp.horizon else (1 - mdp.discount) * mdp.discount**time
            if mdp.horizon is None and time == controller.settled:  # this time and all the later ones
                moves = sparse.csr_array(mdp.discount * (choices @ stage.matrix))
                here = Chain(moves, np.full(len(here), 1 - mdp.discount)).visits(here)
            taken = np.where(here > 0, np.maximum(here, RAREST), 0.0) @ choices
            shares += weight * np.bincount(self.cell(stage.state, stage.action), taken, len(shares))
            mean, here = mean + weight * float(taken @ stage.mean_reward), taken @ stage.matrix
        return shares, float(mean)

    def reference_policy(self, reference: str | Policy) -> Policy:
        if isinstance(reference, Policy):
            if reference.depends_on_wealth:
                raise InputError("the reference policy must not depend on wealth")
            return reference
        stages = [
            Rules(s.first_pair, np.full(len(s.action), -np.inf), s.action, 1 / np.diff(s.first_pair)[s.state])
            for s in self.mdp.stages
        ]
        return policy_for(self.mdp, stages)

    def of_reference(self, reference: str | Policy | Mapping[Any, float]) -> Floats:
        """The shares of the uniform policy, of a given one, or as they are given by state."""
        try:
            if not isinstance(reference, Mapping):
                return self.of_policy(Controller(self.mdp, self.reference_policy(reference)))[0]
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
