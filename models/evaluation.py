"""What a policy achieves, computed by a forward pass that shares nothing with the optimisers but the grid."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from .absorption import Band, total_distribution
from .arrays import Floats, expand, search
from .bellman import extreme_returns, policy_means, return_spread
from .controller import Controller
from .distribution import Distribution
from .endless import finite_twin, reward_sign
from .errors import InputError, TooLargeError, check_number
from .grid import INEXACT, Grid
from .limits import FEW_TOTALS, Clock
from .mdp import MDP, require_mdp
from .policy import Policy
from .propagation import Cloud, Moves
from .scale import labelled

_AFFORDABLE_ATOMS = 5e9  # a few seconds
_DEFAULT_ERROR = 1e-3  # of the range of the return


def evaluate(mdp: MDP, policy: Policy, *, tolerance: float | None = None) -> Any:
    """The `Distribution` of the policy's return, without a solver. For a preference-based model it is over labels.

    It is exact if the rewards share a lattice or the totals are few. Otherwise rewards are rounded down, by
    at most `tolerance` in all, and `Distribution.error` says by how much. A policy that was optimised on
    rounded rewards is evaluated on those same rounded rewards, because its decisions depend on them.
    """
    if tolerance is not None:
        tolerance = check_number("the tolerance", tolerance, 0)
    distribution = Evaluation(mdp, policy, tolerance=tolerance).distribution
    if tolerance is not None and distribution.error > tolerance:
        raise InputError(
            f"the return is known only to within {distribution.error:.3g}, because the policy rounds its wealth or "
            "its episodes have no end; solve again with a smaller tolerance, or simulate it"
        )
    return labelled(distribution, mdp.scale)


class Evaluation:
    """The facts about one policy on one model, each computed when it is first asked for."""

    def __init__(
        self,
        mdp: MDP,
        policy: Policy,
        clock: Clock | None = None,
        tolerance: float | None = None,
        guess: Floats | None = None,
    ) -> None:
        require_mdp(mdp)
        if not isinstance(policy, Policy):
            raise InputError(f"expected a Policy, such as result.policy or load_policy(…), not {type(policy).__name__}")
        if mdp.endless and (len(policy.stages) > 1 or policy.horizon):
            mdp = finite_twin(mdp, "the policy depends on time")
        elif mdp.endless and not reward_sign(mdp):
            with suppress(InputError):
                mdp = finite_twin(mdp, "the rewards have both signs")
        self.mdp, self.policy = mdp, policy
        self.controller = Controller(mdp, policy)
        self._clock, self._tolerance, self._guess = clock or Clock(), tolerance, guess

    @cached_property
    def mean(self) -> float:
        if self.policy.depends_on_wealth:
            return self.distribution.mean
        if self.mdp.endless:
            return Band(self.controller, 0.0).mean(self.mdp.initial)
        return float(self.mdp.initial @ policy_means(self.controller, 0, self._guess))

    @cached_property
    def distribution(self) -> Distribution:
        return self._distribution(self.mdp.initial, 0, 0.0)

    def level(self, state: int, time: int, wealth: float) -> float:
        if self.policy.target is None:
            raise InputError("this policy aims at no target, so it has no running quantile level")
        here = np.eye(1, len(self.mdp.states), state)[0]
        return self._distribution(here, time, wealth).shortfall(self.policy.target)

    def _distribution(self, start: Floats, time: int, wealth: float) -> Distribution:
        mdp, own, tolerance = self.mdp, self.policy.grid, self._tolerance
        bound_to_grid = self.policy.depends_on_wealth or (tolerance is None and self.policy.discount == mdp.discount)
        if own is not None and not own.exact and bound_to_grid:
            return self._forward(own, start, time, wealth, math.inf)
        exact = Grid.exact_for(mdp)
        if self.policy.depends_on_wealth:
            with suppress(TooLargeError):
                if exact is not None:
                    return self._forward(exact, start, time, wealth, math.inf)
            raise TooLargeError("the policy depends on wealth, and its totals cannot be followed exactly; simulate it")
        grids = Grid.candidates(mdp, tolerance, _DEFAULT_ERROR * return_spread(mdp, self.controller))
        for grid in grids if tolerance == 0 else grids[:-1]:
            with suppress(TooLargeError):
                return self._forward(
                    grid, start, time, wealth, math.inf if tolerance == 0 or grid == own else _AFFORDABLE_ATOMS
                )
        if tolerance == 0:
            raise TooLargeError(f"{INEXACT}; give a positive tolerance")
        return self._forward(grids[-1], start, time, wealth, math.inf)

    def _forward(self, grid: Grid, start: Floats, now: int, wealth: float, affordable: float) -> Distribution:
        """Push the mass forward from time `now` for as long as the grid counts, and bound what comes after."""
        mdp = self.mdp
        if mdp.endless:
            return total_distribution(self.controller, grid, start, wealth, self._clock)
        depth = max(min(grid.depth, mdp.horizon or grid.depth), now)
        later = range(min(depth, self.controller.settled), self.controller.settled + 1)
        if depth != mdp.horizon and any(self.controller.rules(time).depends_on_wealth for time in later):
            raise InputError(f"the policy counts wealth for {depth} steps, but its later rules depend on wealth")
        few = (
            FEW_TOTALS
            if affordable < math.inf
            else 10 * FEW_TOTALS
            if grid.exact and self._tolerance != 0
            else math.inf
        )
        counted = grid.count(np.array([wealth]) if grid.exact else self.policy.lenient(np.array([wealth])), 0)
        cloud, mean, error = Cloud.at(start, int(counted[0])), wealth, 0.0
        for time in range(now, depth):
            self._clock.tick("evaluating the policy", time / depth)
            moves, reward, loss = self.moves(cloud, grid, time)
            few, affordable = few - moves.atoms_to_sort, affordable - moves.atoms
            if min(few, affordable) < 0:
                raise TooLargeError("the return has too many values")
            cloud, mean, error = moves.apply(), mean + reward, error + loss

        state = np.flatnonzero(np.diff(cloud.first))
        begin, end, weight = cloud.first[state], cloud.first[state + 1], mdp.discount**depth
        least = grid.count(extreme_returns(mdp, depth, np.minimum, self.controller)[state], depth)
        most = weight * extreme_returns(mdp, depth, np.maximum, self.controller)[state]
        mean += weight * float(cloud.masses(begin) @ policy_means(self.controller, depth)[state])
        error += (most - grid.amount(least)).max()
        final = Moves(cloud, 1, begin, end, np.zeros_like(state), least, np.ones(len(state))).apply()
        error = 0.0 if grid.exact else max(float(error), 0.0)
        return Distribution(grid.amount(final.wealth), final.mass, float(mean), error, grid.resolution)

    def moves(self, cloud: Cloud, grid: Grid, time: int) -> tuple[Moves, float, float]:
        """The moves of one step, its expected discounted reward, and the most that rounding takes off."""
        stage, rules = self.mdp.stage(time), self.controller.rules(time)
        noise = 0.0 if grid == self.policy.grid else grid.resolution
        edges = grid.at_least(np.array([rules.wealth, rules.until]) - noise) - 1
        begin, end = (search(cloud.first, cloud.wealth, rules.state, edge) for edge in edges)
        used = np.flatnonzero(end > begin)
        begin, end, pair, share = begin[used], end[used], rules.choice[used], rules.probability[used]
        outcome, origin = expand(stage.first_outcome, pair)
        reward, weight = stage.reward[outcome], share[origin] * stage.probability[outcome]
        gain = grid.count(reward, time)
        moves = Moves(cloud, len(self.mdp.states), begin[origin], end[origin], stage.target[outcome], gain, weight)
        discount = self.mdp.discount**time
        mean = discount * (cloud.masses(begin) * share) @ stage.mean_reward[pair]
        return moves, float(mean), float((discount * reward - grid.amount(gain)).max())
