"""Which reward to measure next (Delage and Mannor, Section 6)."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..formulations.criteria import Percentile
from ..models.evaluation import gaussian_moments
from ..models.evaluation.parameters.parameter_risk import exposure
from ..models.policies import Policy
from ..models.process import MDP
from ..models.uncertainty import GaussianRewards
from ..models.uncertainty.observing import conditioned, only_stage, shifted
from ..support import Clock, Floats, InputError, Progress, check_choice, check_integer, check_number
from .dp import best_mean
from .solving import solve

Method = Literal["bound", "monte-carlo"]

_WIDENING = 2.0


class Measurement(NamedTuple):
    """What one more measurement of a reward would add to the percentile. `Explorer.rank` lists them.

    Attributes:
        place: The reward to measure, as (state,) or (state, action).
        bound: The least that the measurement is worth, which is its worth if the policy stays as it is.
        estimate: Its worth by Monte Carlo, which allows for a change of policy; None if that was not asked for.
        standard_error: The standard error of that estimate.

    Examples:
        >>> best = fr.uncertain.Explorer(0.01, noise=100).rank(fr.load("machine-ring"))[0]
        >>> best.value == best.bound, best.estimate
        (True, None)
    """

    place: tuple[Hashable, ...]
    bound: float
    estimate: float | None = None
    standard_error: float | None = None

    @property
    def value(self) -> float:
        """The estimate if there is one, and else the bound."""
        return self.bound if self.estimate is None else self.estimate


class Course(NamedTuple):
    """How one strategy of measuring fares, averaged over the runs of `Explorer.compare`.

    Each list holds a figure after 0, 1, 2, … measurements. Only the strategy "percentile" knows when to stop; the
    others stop, with hindsight, where it pays best.

    Attributes:
        percentile: The best percentile that a policy can reach.
        mean: The best expected return.
        worth: The lower bound on the worth of the best next measurement.
        net: The percentile on stopping, less the cost of the measurements made.
        measurements: The number of measurements made before stopping.

    Examples:
        >>> courses = fr.uncertain.Explorer(0.1, noise=1).compare(fr.load("machine-ring:states=3"), budget=2, runs=1)
        >>> len(courses["random"].percentile)
        3
    """

    percentile: list[float]
    mean: list[float]
    worth: list[float]
    net: float
    measurements: float


@dataclass(frozen=True)
class Explorer:
    """Find which of a model's Gaussian rewards is most worth measuring, for the criterion `Percentile`.

    Args:
        epsilon: The accepted chance of doing worse, as in `Percentile`. It is at most 0.5.
        noise: The variance of one measurement.
        cost: The cost of one measurement, in units of the return.

    Raises:
        InputError: If `epsilon` is outside [0, 0.5], the noise is not positive, or the cost is negative.

    Examples:
        >>> explorer = fr.uncertain.Explorer(epsilon=0.01, noise=100)
        >>> explorer.rank(fr.load("machine-ring"))[0].place
        (50, 'wait')
    """

    epsilon: float
    noise: float
    cost: float = 0.0

    def __post_init__(self) -> None:
        for name, most in (("epsilon", 0.5), ("cost", math.inf), ("noise", math.inf)):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, most))
        if self.noise == 0:
            raise InputError("the noise must be a positive variance")

    def rank(
        self, mdp: MDP, method: Method = "bound", *, samples: int = 32, seed: int = 0, progress: Progress | None = None
    ) -> list[Measurement]:
        """Rank the rewards by the worth of measuring each once more.

        Args:
            mdp: A model with Gaussian rewards.
            method: "bound" gives a lower bound, which keeps the present policy. "monte-carlo" adds what a new policy
                would gain, by solving the SOCP for sampled outcomes of each measurement.
            samples: For Monte Carlo, how many outcomes of each measurement to try.
            seed: The random seed for those outcomes.
            progress: A function to call now and then with the current task and the share of it that is done.

        Returns:
            A measurement for each reward, the most valuable first.

        Raises:
            InputError: If the model has no Gaussian rewards, or its percentile problem cannot be solved.
        """
        check_choice("the method", method, ("bound", "monte-carlo"))
        known, (policy, _) = _gaussian(mdp), self._solve(mdp)
        bounds = self._bounds(mdp, policy).tolist()
        found = [Measurement(place, bound) for place, bound in zip(known.labels, bounds, strict=True)]
        if method == "monte-carlo":
            draws, weights = _surprises(check_integer("samples", samples, 4) // 2, check_integer("the seed", seed, 0))
            for row, measurement in enumerate(found):
                Clock(progress=progress).tick("measuring in thought", row / len(found))
                gains = self._gains(mdp, policy, row, draws) * weights
                error = float(gains.std(ddof=1) / math.sqrt(len(gains)))
                found[row] = measurement._replace(
                    estimate=measurement.bound + float(gains.mean()), standard_error=error
                )
        return sorted(found, key=lambda measurement: -measurement.value)

    def compare(
        self, mdp: MDP, *, budget: int = 20, runs: int = 10, seed: int = 0, progress: Progress | None = None
    ) -> dict[str, Course]:
        """Simulate three strategies of measuring, with the true rewards of each run drawn from the model.

        Args:
            mdp: A model with Gaussian rewards.
            budget: The most measurements in one run.
            runs: How many runs to average over.
            seed: The random seed for the true rewards and the measurements.
            progress: A function to call now and then with the current task and the share of it that is done.

        Returns:
            The course of each strategy, by name. "percentile" measures what `rank` puts first, "random" measures any
            reward, and "mbie" (model-based interval estimation) measures the action that is best if rewards are high.

        Raises:
            InputError: If the model has no Gaussian rewards, or its percentile problem cannot be solved.

        Examples:
            >>> explorer = fr.uncertain.Explorer(epsilon=0.1, noise=1)
            >>> list(explorer.compare(fr.load("machine-ring:states=3"), budget=2, runs=1))
            ['percentile', 'random', 'mbie']
        """
        check_integer("the budget", budget, 0)
        known, rng = _gaussian(mdp), np.random.default_rng(check_integer("the seed", seed, 0))
        strategies: dict[str, Callable[[MDP, Policy], int]] = {
            "percentile": lambda model, policy: int(self._bounds(model, policy).argmax()),
            "random": lambda model, policy: int(rng.integers(len(known.labels))),
            "mbie": lambda model, policy: self._optimistic(model, rng),
        }
        courses: dict[str, list[tuple[Any, ...]]] = {name: [] for name in strategies}
        for run in range(check_integer("runs", runs, 1)):
            Clock(progress=progress).tick("comparing strategies", run / runs)
            truth = known.factor @ rng.standard_normal(known.factor.shape[1])
            errors = math.sqrt(self.noise) * rng.standard_normal(budget)
            for name, choose in strategies.items():
                percentile, mean, worth = self._run(mdp, choose, truth, errors)
                net = percentile - self.cost * np.arange(budget + 1)
                stop = np.append(worth[:-1] <= self.cost, True).argmax() if name == "percentile" else net.argmax()
                courses[name].append((percentile, mean, worth, net[stop], stop))
        return {
            name: Course(*(np.mean(part, axis=0).tolist() for part in zip(*by_run, strict=True)))
            for name, by_run in courses.items()
        }

    def _solve(self, mdp: MDP) -> tuple[Policy, float]:
        result = solve(mdp, Percentile(self.epsilon))
        if result.policy is None:
            raise InputError(f"the percentile problem could not be solved: {'; '.join(result.notes)}")
        return result.policy, result.value

    def _bounds(self, mdp: MDP, policy: Policy) -> Floats:
        """By how much each measurement would narrow the percentile's margin, if the policy stayed as it is."""
        known, exposed = _gaussian(mdp), exposure(mdp, policy)
        variance, explained = exposed @ exposed, (known.factor @ exposed) ** 2 / (known.variance + self.noise)
        both = math.sqrt(variance) + np.sqrt(np.maximum(variance - explained, 0))
        return Percentile(self.epsilon).deviations(known) * explained / np.maximum(both, 1e-300)

    def _gains(self, mdp: MDP, policy: Policy, row: int, draws: Floats) -> Floats:
        """What changing the policy gains after the measurement, averaged over each draw and its opposite."""
        known = _gaussian(mdp)
        deviations, spread = Percentile(self.epsilon).deviations(known), math.sqrt(known.variance[row] + self.noise)

        def gain(draw: float) -> float:
            posterior = self._measure(mdp, row, draw * spread)
            mean, deviation = gaussian_moments(posterior, policy)
            return max(self._solve(posterior)[1] - (mean - deviations * deviation), 0.0)

        return np.array([(gain(draw) + gain(-draw)) / 2 if known.variance[row] else 0.0 for draw in draws])

    def _measure(self, mdp: MDP, row: int, surprise: float) -> MDP:
        return conditioned(mdp, np.array([row]), np.array([surprise]), np.array([self.noise]))

    def _optimistic(self, mdp: MDP, rng: np.random.Generator) -> int:
        """MBIE as in the paper's Note 5: in a random state, the action that is best at the rewards' upper bounds."""
        known = _gaussian(mdp)
        bonus = Percentile(self.epsilon).deviations(known) * (known.selection @ np.sqrt(known.variance))
        rows = known.parameter[best_mean(shifted(mdp, bonus, None), Clock()).pairs[0]]
        return int(rng.choice(rows[rows >= 0]))

    def _run(self, mdp: MDP, choose: Callable[[MDP, Policy], int], truth: Floats, errors: Floats) -> tuple[Floats, ...]:
        """After each measurement: the best percentile, the best mean, and the worth of the best next measurement."""
        known, model, history = _gaussian(mdp), mdp, []
        for error in [*errors.tolist(), None]:
            policy, value = self._solve(model)
            history.append((value, best_mean(model, Clock()).value, self._bounds(model, policy).max()))
            if error is not None:
                row = choose(model, policy)
                pair = int(np.argmax(known.parameter == row))
                learned = model.stages[0].mean_reward[pair] - mdp.stages[0].mean_reward[pair]
                model = self._measure(model, row, truth[row] + error - learned)
        return tuple(np.array(history).T)


def _surprises(count: int, seed: int) -> tuple[Floats, Floats]:
    """Sizes of a standard normal outcome, one from each of `count` strata, and their weights.

    A policy changes after a large surprise, so they are drawn wider and weighted back. The plain standard error
    ignores the strata, and so tends to be too large.
    """
    from scipy.special import ndtri

    plain = ndtri((1 + (np.arange(count) + np.random.default_rng(seed).random(count)) / count) / 2)
    return _WIDENING * plain, _WIDENING * np.exp((1 - _WIDENING**2) * plain**2 / 2)


def _gaussian(mdp: MDP) -> GaussianRewards:
    if not isinstance(mdp, MDP) or not isinstance(mdp.uncertainty, GaussianRewards):
        raise InputError("exploring needs a model with Gaussian rewards, such as a table with reward_variance")
    if only_stage(mdp) and mdp.indefinite:
        raise InputError("exploring needs a horizon or a discount")
    return mdp.uncertainty
