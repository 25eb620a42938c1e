"""What a policy achieves, computed by a forward pass that shares nothing with the optimisers but the grid."""

import math
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...support import Bools, Clock, Floats, InputError, InputWarning, TooLargeError, check_number, option
from ...support.limits import FEW_TOTALS, memory_capped
from ..policies import Controller, Grid, Policy, steering_model
from ..policies.fallback import with_fallback
from ..policies.grid import INEXACT
from ..policies.policy import chance_of_missing
from ..policies.steering import steering_doubt
from ..process import MDP, require_mdp, reward_sign
from ..process.transformations import capped, paid_on_arrival, truncated, with_horizon, without_dominated
from .absorption import total_distribution
from .distribution import Distribution
from .episodes import sampled_returns
from .forward import Forward
from .intervals import IntervalChain
from .means import LUCK, extreme_returns, policy_means, return_spread
from .outliers import edge, heeds_cap, spliced
from .ranked import labelled
from .unrolling import unrolled

_AFFORDABLE_ATOMS = 5e9  # a few seconds
_AFFORDABLE_OUTCOMES = 1.5e8  # of an unrolled policy, times the steps
_UNROLLED_BYTES = 6e8
_NEGLIGIBLE = 1e-9
_EPISODES = 20_000
_CANNOT_FOLLOW = "the policy depends on wealth, and its totals cannot be followed exactly; simulate it"
_DEFAULT_ERROR = 1e-3  # of the range of the return


def evaluate(mdp: MDP, policy: Policy, *, tolerance: float | None = None, fallback: Hashable = None) -> Any:
    """Work out the distribution of a policy's return, without a solver.

    It is exact if the rewards share a lattice or the totals are few. Otherwise rewards are rounded down, and
    `Distribution.error` says by how much. A policy that was optimised on rounded rewards is evaluated on those same
    rounded rewards, because its decisions depend on them.

    A policy that was made for another of the model's rewards is steered by that one, and scored by this. The mean is
    then exact. If the two have too many totals together, the rest is simulated, with a warning.

    Args:
        mdp: The model.
        policy: The policy to follow.
        tolerance: The most that rounding may take off a return. 0 insists on an exact distribution.
        fallback: The action to take where the policy has no rule, or "uniform". A warning says how often that is.

    Returns:
        The `Distribution` of the return. For a preference-based model it is over labels.

    Raises:
        InputError: If the policy does not fit the model, or the distribution cannot be found within the tolerance.

    Examples:
        >>> fr.evaluate(fr.load("gamble"), fr.Policy.from_mapping({"second": "large"}))
        <Distribution: 4 values from -150 to 150, mean 0, error 0>
    """
    if tolerance is not None:
        tolerance = check_number("the tolerance", tolerance, 0)
    distribution = checked_evaluation(mdp, policy, tolerance, fallback).distribution
    for note in simulation_note(distribution):
        if tolerance is not None:
            raise TooLargeError("the two rewards have too many totals together; leave out the tolerance to simulate")
        warnings.warn(note, InputWarning, stacklevel=2)
    for note in endless_note(distribution):
        warnings.warn(note, InputWarning, stacklevel=2)
    if tolerance is not None and distribution.error > tolerance:
        raise InputError(
            f"the return is known only to within {distribution.error:.3g}, because the policy rounds its wealth or "
            "its episodes have no end; solve again with a smaller tolerance, or simulate it"
        )
    return labelled(distribution, mdp.scale)


def checked_evaluation(
    mdp: MDP, policy: Policy, tolerance: float | None = None, fallback: Hashable = None
) -> "Evaluation":
    """Evaluate a user's own model and policy, with a warning if the two may not count the same reward."""
    if fallback is not None:
        policy, share = falling_back(mdp, policy, fallback)
        warnings.warn(fallback_note(share), InputWarning, stacklevel=3)
    rounds = isinstance(policy, Policy) and policy.depends_on_wealth and policy.grid and not policy.grid.exact
    evaluation = Evaluation(mdp, policy, tolerance=tolerance, neglect=_NEGLIGIBLE * bool(rounds))
    for doubt in steering_doubt(mdp, policy):
        warnings.warn(doubt, InputWarning, stacklevel=3)
    return evaluation


def falling_back(mdp: MDP, policy: Policy, fallback: Hashable) -> tuple[Policy, float]:
    """The policy with its fallback, and the share of its decisions that this makes, discounted as the rewards are."""
    _check_types(mdp, policy)
    if (mdp := paid_on_arrival(mdp)).indefinite and policy.horizon:
        mdp = truncated(mdp, "the policy depends on time")
    completed, unseen = with_fallback(mdp, policy, fallback)

    def decisions(where: list[Bools]) -> float:
        times = range(len(where) if mdp.horizon else 1)
        counting = ((mdp.stage(t), where[min(t, len(where) - 1) if mdp.horizon else -1]) for t in times)
        stages = (
            s.paying({"\0": (own[s.state] & (s.action >= 0))[s.pair].astype(float)}, s.all_rewards)
            for s, own in counting
        )
        return Evaluation(replace(mdp, stages=tuple(stages), terminal_reward=0 * mdp.initial), completed).mean

    fallen = decisions(unseen)
    return completed, fallen and (1.0 if math.isinf(fallen) else fallen / decisions([own | True for own in unseen]))


def fallback_note(share: float) -> str:
    return f"the fallback makes {100 * share:.3g}% of the decisions"


def _check_types(mdp: MDP, policy: Policy) -> None:
    require_mdp(mdp)
    if not isinstance(policy, Policy):
        raise InputError(f"expected a Policy, such as result.policy or load_policy(…), not {type(policy).__name__}")


@chance_of_missing.register
def _(mdp: MDP, policy: Policy, state: int, time: int, wealth: float) -> float:
    return Evaluation(mdp, policy).level(state, time, wealth)


def simulation_note(distribution: Distribution) -> list[str]:
    if not distribution.episodes:
        return []
    return [f"the mean is exact, but the distribution is simulated, from {distribution.episodes:,} episodes"]


def endless_note(distribution: Distribution) -> list[str]:
    if np.isfinite(distribution.values).all():
        return []
    return [
        "the total is infinite where the policy goes on for ever. For its long-run average, give a long "
        f"{option('horizon', 'N')} and divide the mean by N; the criterion average gives the best one as its value"
    ]


class Evaluation:
    """The facts about one policy on one model, each computed when it is first asked for.

    Attributes:
        neglect: The chance that a large pass on the policy's own grid need not follow.
        work: The atoms that such a pass has moved.
    """

    def __init__(
        self,
        mdp: MDP,
        policy: Policy,
        clock: Clock | None = None,
        tolerance: float | None = None,
        guess: Floats | None = None,
        neglect: float = 0.0,
    ) -> None:
        _check_types(mdp, policy)
        if (mdp := paid_on_arrival(mdp)).indefinite and (len(policy.stages) > 1 or policy.horizon):
            mdp = truncated(mdp, "the policy depends on time")
        elif mdp.indefinite and not reward_sign(mdp):
            mdp = with_horizon(mdp)
        self.mdp, self.policy = mdp, policy
        self.controller = Controller(mdp, policy)
        self._clock, self._tolerance, self._guess = clock or Clock(), tolerance, guess
        self.neglect, self.work = neglect, 0

    @cached_property
    def scores_another(self) -> bool:
        """Whether the policy's wealth and target are in another reward than the model's."""
        return steering_model(self.mdp, self.policy) is not self.mdp

    @cached_property
    def mean(self) -> float:
        if self.controller.steering is not self.mdp:
            if self.mdp.indefinite:
                return self._unrolled(self.wealth_grid(), math.inf).mean
            return Forward(self.controller, self.wealth_grid(), self._clock).push(self.mdp.initial).mean
        if self.policy.depends_on_wealth:
            return self.measured(lambda own: own.mean)
        if self.mdp.indefinite:
            return IntervalChain(self.controller, 0.0).mean(self.mdp.initial)
        return float(self.mdp.initial @ policy_means(self.controller, 0, self._guess))

    @cached_property
    def distribution(self) -> Distribution:
        if self.controller.steering is not self.mdp:
            mean = self.mean
            with suppress(InputError), memory_capped(_UNROLLED_BYTES):
                return self._unrolled(self.wealth_grid()).distribution
            sample = Distribution.of_sample(sampled_returns(self.controller, _EPISODES, 0))
            return replace(sample, mean=mean, episodes=_EPISODES)
        if self.mdp.indefinite and not reward_sign(self.mdp):
            finite = truncated(self.mdp, "the rewards have both signs, so the totals cannot be listed")
            return Evaluation(finite, self.policy, self._clock, self._tolerance).distribution
        if self._sides is not None and not (self._sides[0].neglected and self.wealth_grid().exact):
            return self._sides[0]
        near = self.without_outliers
        fine = near.distribution_from()
        if (cap := near.mdp.cap) is None or cap == self.mdp.cap or not (fine.values / edge(cap) > 1).any():
            return fine
        coarse = self._coarsely(near)
        return spliced(fine, coarse, cap) if coarse.error else coarse

    @property
    def at_hand(self) -> Distribution | None:
        """The distribution, or all of it but a neglected chance, if that has been worked out already."""
        sides = vars(self).get("_sides")
        return vars(self).get("distribution") or (sides and sides[0])

    def measured(self, measure: Callable[[Distribution], float]) -> float:
        """A measure of the distribution. That is listed in full only if the measure needs it."""
        with suppress(TooLargeError):
            if self._head is not None:
                return measure(self._head)
        if self._sides is not None and math.isclose(*(found := [*map(measure, self._sides)]), rel_tol=1e-12):
            return found[0]
        return measure(self.distribution)

    @cached_property
    def _sides(self) -> tuple[Distribution, Distribution] | None:
        """The distribution with the neglected chance at its worst and at its best."""
        own, plain = self.policy.grid, not self.mdp.indefinite and not self.scores_another
        if not (self.neglect and own and plain and self.policy.discount == self.mdp.discount):
            return None
        if self.without_outliers is not self or (own.exact and own != Grid.exact_for(self.mdp)):
            return None
        forward = Forward(
            self.controller,
            replace(own, cap=self.mdp.cap),
            self._clock,
            most_sorted=10 * FEW_TOTALS,
            neglect=self.neglect,
        )
        try:
            pushed = forward.push(self.mdp.initial)
        except TooLargeError:
            return None
        found, self.work = forward.closed(pushed), pushed.atoms
        if not pushed.swept:
            found = forward.raised(found, self.mdp.initial)
            return found, found
        roughly = np.abs(np.append(self.mdp.reward_values, self.mdp.terminal_reward)).max() * (own.depth + 1)
        least, most = (-roughly, roughly) if own.exact else self._extremes()
        least, most = min(least - found.error, found.values[0]), max(most, found.values[-1]) + float(own.step)
        at_worst = forward.raised(found.doubting(pushed.swept, least), self.mdp.initial)
        at_best = forward.raised(found.doubting(pushed.swept, most), self.mdp.initial)
        return at_worst, at_best

    def _extremes(self) -> tuple[float, float]:
        starts = self.mdp.initial > 0
        least, most = (luck.reduce(extreme_returns(self.mdp, 0, luck, self.controller)[starts]) for luck in LUCK)
        return float(least), float(most)

    @cached_property
    def _head(self) -> Distribution | None:
        if not self.mdp.indefinite or self.scores_another or self.policy.target is None or not reward_sign(self.mdp):
            return None
        near = self.without_outliers
        grid = near.wealth_grid()
        return (
            total_distribution(near.controller, grid, self.mdp.initial, 0.0, self._clock, True) if grid.exact else None
        )

    def level(self, state: int, time: int, wealth: float) -> float:
        if self.policy.target is None:
            raise InputError("this policy aims at no target, so it has no running quantile level")
        if self.scores_another:
            raise InputError("the policy's target is in another reward; give the model with that one")
        here, near = np.eye(1, len(self.mdp.states), state)[0], self.without_outliers
        if near.mdp.cap is not None and abs(self.policy.target) + abs(wealth) > abs(edge(near.mdp.cap)):
            with suppress(TooLargeError):
                return self.distribution_from(here, time, wealth).shortfall(self.policy.target)
        return near.distribution_from(here, time, wealth).shortfall(self.policy.target)

    @cached_property
    def without_outliers(self) -> "Evaluation":
        """This evaluation without hugely penalised actions and with huge rewards capped, if the policy acts alike."""
        found = self
        if (lighter := without_dominated(self.mdp)) is not self.mdp:
            with suppress(InputError):  # it takes one of them
                found = Evaluation(lighter, self.policy, self._clock, self._tolerance)
        if (near := capped(found.mdp)) is not found.mdp and not heeds_cap(self.policy, near.cap or 0):
            return Evaluation(near, self.policy, self._clock, self._tolerance)
        return found

    def _coarsely(self, near: "Evaluation") -> Distribution:
        """The distribution on a grid that suits the huge rewards; at worst, just its least return and its range."""
        with suppress(TooLargeError):
            return self.distribution_from()
        with suppress(TooLargeError):
            return self._unrolled(near.wealth_grid(), 0.1).distribution_from()
        least, most = self._extremes()
        return Distribution(np.array([least]), np.ones(1), math.nan, float(most - least))

    def wealth_grid(self) -> Grid:
        """The grid on which a policy that depends on wealth can be followed."""
        steering, own = self.controller.steering, self.policy.grid
        if steering is not self.mdp:
            return Evaluation(steering, self.policy).without_outliers.wealth_grid()
        if own is not None and not own.exact:
            return replace(own, cap=steering.cap)
        if (exact := Grid.exact_for(steering)) is None:
            raise TooLargeError(_CANNOT_FOLLOW)
        return exact

    def _unrolled(self, grid: Grid, effort: float = 1.0) -> "Evaluation":
        """The evaluation of the Markov chain that the policy induces on this grid.

        The chain's size is limited, since every step passes over all of it, and a discount takes several passes.
        """
        mdp = self.mdp
        steps = mdp.horizon or (100 if mdp.indefinite else 5 * grid.depth)
        most = effort * _AFFORDABLE_OUTCOMES / max(steps, 40)
        return Evaluation(*unrolled(self.controller, grid, most, self._clock), self._clock, self._tolerance)

    def distribution_from(self, start: Floats | None = None, time: int = 0, wealth: float = 0.0) -> Distribution:
        """The distribution of the return, on the finest affordable grid; or on the policy's own, if that rounds."""
        mdp, tolerance = self.mdp, self._tolerance
        own = None if self.policy.grid is None or self.scores_another else replace(self.policy.grid, cap=mdp.cap)

        def on(grid: Grid, affordable: float = math.inf) -> Distribution:
            few = (
                FEW_TOTALS if affordable < math.inf else 10 * FEW_TOTALS if grid.exact and tolerance != 0 else math.inf
            )
            forward = Forward(self.controller, grid, self._clock, affordable, few)
            return forward.distribution(mdp.initial if start is None else start, time, wealth)

        bound_to_grid = self.policy.depends_on_wealth or (tolerance is None and self.policy.discount == mdp.discount)
        if own is not None and not own.exact and bound_to_grid:
            return on(own)
        if self.policy.depends_on_wealth:
            with suppress(TooLargeError):
                return on(self.wealth_grid())
            raise TooLargeError(_CANNOT_FOLLOW)
        grids = Grid.candidates(mdp, tolerance, _DEFAULT_ERROR * return_spread(mdp, self.controller))
        for grid in grids if tolerance == 0 else grids[:-1]:
            with suppress(TooLargeError):
                return on(grid, math.inf if tolerance == 0 or grid == own else _AFFORDABLE_ATOMS)
        if tolerance == 0:
            raise TooLargeError(f"{INEXACT}; give a positive tolerance")
        return on(grids[-1])
