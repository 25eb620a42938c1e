"""What a stationary policy earns per step, or per unit of a duration, in the long run."""

import logging
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....support import Floats, InputError
from ...policies import Controller, Policy
from ...policies.timing import by_time
from ...process import MDP, Stage
from ...process.durations import uniformised
from ..chains.recurrence import Gains, LongRunChain
from ..following.means import lasting_moves
from .facts import Evaluation

_LOG = logging.getLogger(__name__)


def step_rewards(stage: Stage, name: str, absolute: bool = False) -> Floats:
    """Each pair's mean of a reward, which may be one that was set aside; or the mean of its absolute value."""
    reward = stage.all_rewards[name]
    return np.add.reduceat(stage.probability * (abs(reward) if absolute else reward), stage.first_outcome[:-1])


class LongRunEvaluation(Evaluation):
    """An evaluation that also knows long-run averages. A guess at the bias of the model's reward only saves work."""

    def __init__(self, mdp: MDP, policy: Policy, bias: Floats | None = None) -> None:
        super().__init__(replace(mdp, discount=0.0), policy)  # this spares the search for an end to all episodes
        self.mdp = mdp
        self.controller = Controller(mdp, policy)
        if policy.depends_on_wealth or self.controller.settled:
            raise InputError("a long-run average needs a model and a policy that depend on neither time nor wealth")
        self._timed = self.controller if mdp.duration is None else Controller(uniformised(mdp), by_time(mdp, policy))
        self._bias = bias if mdp.duration is None else None
        self._gains: dict[tuple[str, bool], Gains] = {}

    @classmethod
    def of(cls, evaluation: Evaluation) -> "LongRunEvaluation":
        return evaluation if isinstance(evaluation, cls) else cls(evaluation.mdp, evaluation.policy)

    @cached_property
    def chain(self) -> LongRunChain:
        """The Markov chain that the policy induces; with a duration, on the uniformised model."""
        moves = lasting_moves(self._timed)
        moves.sum_duplicates()
        return LongRunChain(moves)

    def average(self, name: str | None = None) -> float:
        """The long-run average of a reward from the start; by default that of the model's own reward."""
        return float(self.mdp.initial @ self._solved(name).gain)

    def error(self, name: str | None = None) -> float:
        """By how much the true average may be higher, where the chain is too large to eliminate."""
        return float(self.mdp.initial @ self._solved(name).error)

    def size(self, name: str | None = None) -> float:
        """The average of the reward's absolute value: the scale of the rounding in its average."""
        reward = self.mdp.stages[0].all_rewards[name or self.mdp.reward_names[0]]
        has_both_signs = bool(reward.min() < 0 < reward.max())  # otherwise the average itself gives it
        return abs(float(self.mdp.initial @ self._solved(name, absolute=has_both_signs).gain))

    def _solved(self, name: str | None, absolute: bool = False) -> Gains:
        """The gains of a reward, or of its absolute value. Each is solved for once."""
        main_name = self.mdp.reward_names[0]
        name = name or main_name
        if (name, absolute) not in self._gains:
            stage = self._timed.mdp.stages[0]
            is_main = name == main_name and not absolute
            by_pair = stage.mean_reward if is_main else step_rewards(stage, name, absolute)
            guess = self._bias if is_main else None
            log = _LOG.debug if self._gains else _LOG.info  # the method is told once for each chain
            self._gains[name, absolute] = self.chain.solve(self._timed.weights(0) @ by_pair, guess, log)
        return self._gains[name, absolute]
