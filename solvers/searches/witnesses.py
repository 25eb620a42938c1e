"""A few policies that cost little to find, and that owe nothing to the search: the best means, and the best worst case.

A verdict is held against them. They also stand in where rounding hides from the search that a limit is just met.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...formulations.measures.posed import Achieved, PosedProblem
from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.following.means import extreme_returns, return_spread
from ...models.evaluation.scoring.facts import Evaluation
from ...models.policies.controller import policy_for
from ...models.policies.policy import Policy
from ...models.policies.rules import Rules
from ...support.errors import InputError
from ...support.limits import Clock, OutOfTimeError
from ...support.tolerances import KEPT
from ..dp.average import best_average
from ..dp.mean import best_mean
from ..dp.worst_case import safest_policy

_LOG = logging.getLogger(__name__)
_SMALL = 500  # outcomes over all steps: up to here, whole distributions add nothing that shows to the time of a solve
_ROUGH = 0.02  # of the range of the return: the rounding at which a distribution still catches a wrong bound
_TYPICAL_EPISODE = 20  # steps


class Witness(NamedTuple):
    """A policy that keeps the constraints, with the least that it achieves on the first objective."""

    policy: Policy
    value: float


class Witnesses:
    def __init__(self, problem: PosedProblem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._achieved: dict[bool, list[tuple[Policy, Achieved]]] = {}
        mdp = problem.mdp
        self._is_small = len(mdp.stages[0].target) * (mdp.horizon or _TYPICAL_EPISODE) <= _SMALL

    def best(self, thorough: bool = False, tolerance: float = KEPT / 2) -> Witness | None:
        """The best of those that break no constraint by more than this share of its size.

        Unless the work is to be `thorough`, a large model's policies count for no more than their worst returns.
        """
        problem, found = self._problem, []
        if not (thorough or self._is_small or (problem.risky and not problem.mdp.indefinite)):
            return None  # each would cost as much as the solve
        try:
            if thorough not in self._achieved:
                self._achieved[thorough] = [(policy, self._at_least(policy, thorough)) for policy in self._policies]
            for policy, achieved in self._achieved[thorough]:
                if self._is_allowed(policy, achieved) and not problem.broken(achieved, tolerance):
                    found.append(Witness(policy, problem.value(problem.objectives[0], achieved)))
        except (InputError, OutOfTimeError) as error:
            _LOG.info("the verdict is not held against every simple policy: %s", error)
        return max(found, key=lambda witness: witness.value, default=None)

    @cached_property
    def _policies(self) -> list[Policy]:
        mdp = self._problem.mdp
        return [replace(policy, reward=mdp.own_reward, costs=mdp.costs) for policy in self._found()]

    def _found(self) -> Iterator[Policy]:
        problem = self._problem
        for model in dict.fromkeys([*problem.means.values(), problem.mdp]):
            if problem.per_step:
                stage = model.stages[0]
                pairs = best_average(model, stage.mean_reward, self._clock).pairs
                yield policy_for(model, [Rules.plain(stage.action[pairs])])
            else:
                yield best_mean(model, self._clock).policy
        if problem.risky:
            yield safest_policy(problem.mdp, self._clock)

    def _at_least(self, policy: Policy, thorough: bool) -> Achieved:
        """Its exact means, and a distribution that its return is at least as good as."""
        mdp = self._problem.mdp
        is_rough = not thorough and mdp.horizon is None and not mdp.indefinite
        tolerance = _ROUGH * return_spread(mdp) if is_rough and self._problem.risky else None
        evaluation = Evaluation(mdp, policy, self._clock, tolerance)
        achieved = self._problem.achieved(evaluation)
        if thorough or self._is_small:
            return achieved
        least = extreme_returns(mdp, 0, np.minimum, evaluation.controller)[mdp.initial > 0].min()
        return Achieved.of(Distribution(np.array([least]), np.ones(1), math.nan), achieved.mean)

    def _is_allowed(self, policy: Policy, achieved: Achieved) -> bool:
        """Without a horizon, a search that follows any mean is only over the policies that surely stop paying."""
        problem = self._problem
        if not problem.mdp.indefinite or problem.per_step or not problem.models:
            return True
        return all(math.isfinite(Evaluation(model, policy).mean) for model in (*problem.models, problem.mdp))
