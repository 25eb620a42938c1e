"""Wealth as a whole number of steps, so that equal totals are equal and sums do not drift."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, Self

import numpy as np

from ...support import FAR, MAX_HORIZON, Floats, Ints, TooLargeError, kernel
from ..process import MDP

Rounding = Literal["none", "nearest", "down", "up"]

INEXACT = "the totals are too many, or the rewards too far apart in size, to be counted exactly"

_MOST_STEPS = 2**48  # up to here a count survives the trip to a float and back
_MOST_LATTICE_STEPS = 2**44  # up to here the noise in γ^t · reward cannot change a count
_ULPS = 2.0**-50
_NOISE = 1e-13  # a reward this close to a simple number, relatively, is that number
_TAIL_SHARE = 1 / 8  # of a rounding error: about what minimises the work
_TYPICAL_EPISODE = 10
_DECIMAL_STEPS = [Fraction(step) for step in ("8", "5", "4", "2.5", "2", "1.6", "1.25", "1", "0.8")]
_IN_BETWEEN = [Fraction("6.4"), Fraction("3.2")]  # few rewards are multiples of these, so they are for large models
_LARGE = 50_000  # outcomes, over all the steps


def forgiving(target: float, resolution: float) -> float:
    """A target lowered by floating-point noise, so that a return that should equal it does reach it."""
    return target - 1e-14 * abs(target) - resolution


@dataclass(frozen=True)
class Grid:
    """How discounted rewards are counted during the first `depth` decisions.

    With the rounding "none" they lie on a lattice. With "nearest" the step is at the limit of floating-point
    precision. Both count as exact. "down" gives guarantees and "up" gives bounds. With a `cap`, a discounted
    reward beyond it counts as the cap.
    """

    step: Fraction
    discount: float
    depth: int
    rounding: Rounding
    cap: float | None = None

    @classmethod
    def exact_for(cls, mdp: MDP) -> Self | None:
        """The grid that loses nothing, if there is one."""
        if mdp.indefinite:
            step = lattice_step(mdp.reward_values, MAX_HORIZON * np.abs(mdp.reward_values).max())
            return None if step is None else cls(step or Fraction(1), 1.0, MAX_HORIZON, "none")
        if mdp.horizon is None or mdp.is_faded:
            return None
        rewards = np.union1d(mdp.reward_values, mdp.terminal_reward)
        reach = _reach(mdp)
        if not rewards.any():
            return cls(Fraction(1), mdp.discount, mdp.horizon, "none")
        step, discount = lattice_step(rewards, reach), simple_fraction(mdp.discount)
        if step is not None and discount is not None:
            last = mdp.horizon if mdp.terminal_reward.any() else mdp.horizon - 1
            if math.log2(reach / step) + last * math.log2(discount.denominator) <= math.log2(_MOST_LATTICE_STEPS):
                return cls(step / discount.denominator**last, mdp.discount, mdp.horizon, "none", mdp.cap)
        fine = replace(cls.finest(mdp), rounding="nearest")
        return fine if fine.resolution <= 1e-6 * np.abs(rewards[rewards != 0]).min() else None

    @classmethod
    def finest(cls, mdp: MDP) -> Self:
        """The grid for a finite horizon that rounds down as little as floating point allows."""
        step = Fraction(10) ** math.ceil(math.log10((_reach(mdp) or 1) / _MOST_STEPS))
        return cls(step, mdp.discount, mdp.horizon or MAX_HORIZON, "down", mdp.cap)

    @classmethod
    def candidates(cls, mdp: MDP, tolerance: float | None, usual: float) -> list[Self]:
        """The grids to try, from the finest on, for work on a single one.

        `usual` is the error to settle for without a tolerance. One huge reward can make that far too coarse
        for all the others, so a grid that suits those comes first.
        """
        exact = cls.exact_for(mdp)
        grids = [exact] if exact else [cls.finest(mdp)] if mdp.horizon else []
        if tolerance is not None:
            rounded = [cls.within(mdp, tolerance)] if tolerance else []
            return [grid for grid in grids if grid.exact or grid.step * (grid.depth + 1) <= tolerance] + rounded
        steps = min(mdp.horizon or math.inf, 1 / (1 - mdp.discount) if mdp.discount < 1 else math.inf)
        careful = 0.01 * steps * mdp.typical_reward
        return grids + [cls.within(mdp, error) for error in ([careful, usual] if careful < usual / 4 else [usual])]

    @classmethod
    def within(cls, mdp: MDP, error: float) -> Self:
        """A grid that takes at most `error` off any return.

        Under discounting it stops counting once all that can still come lies within a small part of that.
        Over an indefinite horizon it counts for ever, and `error` holds only for short episodes.
        """
        if mdp.indefinite:
            return cls(_decimal_step(error / _TYPICAL_EPISODE), 1.0, MAX_HORIZON, "down")
        depth, tail = mdp.horizon or MAX_HORIZON + 1, 0.0
        fades_first = max(mdp.discounts.values(), default=0) > mdp.discount and mdp.horizon is not None
        if mdp.discount < 1 and not fades_first:  # or the policy must go on choosing, for the other rewards
            spread = np.ptp(mdp.reward_values) / (1 - mdp.discount) + np.ptp(mdp.terminal_reward)
            share = _TAIL_SHARE * error / max(spread, error)
            needed = math.ceil(math.log(share) / math.log(mdp.discount)) if mdp.discount else 1
            if needed < depth:
                depth, tail = needed, _TAIL_SHARE * error
        if depth > MAX_HORIZON:
            raise TooLargeError(f"at this discount more than {MAX_HORIZON:,} steps matter")
        large = depth * len(mdp.stages[-1].target) > _LARGE
        return cls(_decimal_step((error - tail) / (depth + 1), large), mdp.discount, depth, "down", mdp.cap)

    def allowance(self, mdp: MDP, error: float) -> float:
        """The part of `error` that this grid, which is within that, makes use of. Its step is a round number."""
        if mdp.indefinite:
            return error
        tail_share = 0.0 if self.depth == mdp.horizon else _TAIL_SHARE
        return min(float(self.step) * (self.depth + 1) / (1 - tail_share), error)

    @property
    def exact(self) -> bool:
        return self.rounding in ("none", "nearest")

    @property
    def resolution(self) -> float:
        """By how much a total on an exact grid can differ from the true one."""
        return float(self.step) * (self.depth + 2) if self.rounding == "nearest" else 0.0

    def upward(self) -> Self:
        return replace(self, rounding="up")

    def worth(self, reward: Floats, time: int) -> Floats:
        """What each reward adds to the wealth when it is earned at `time`, before any rounding."""
        discounted = reward * self.discount**time
        return discounted if self.cap is None else np.clip(discounted, -abs(self.cap), abs(self.cap))

    def rounded(self, reward: Floats, time: int) -> Floats:
        """What each reward adds to the wealth at `time`, in whole steps. They are floats, so they cannot overflow."""
        steps = self._steps(self.worth(reward, time))
        return np.rint(steps) if self.exact else np.floor(steps) if self.rounding == "down" else np.ceil(steps)

    def count(self, reward: Floats, time: int) -> Ints:
        """What each reward adds to the wealth at `time`, as integer steps, which add up without noise."""
        steps = self.rounded(reward, time)
        if np.abs(steps).max(initial=0) > min(_MOST_STEPS, FAR // (4 * self.depth + 4)):
            largest = np.abs(reward).max()
            raise TooLargeError(f"a reward of size {largest:g} cannot be counted in steps of {float(self.step):g}")
        return steps.astype(np.int64)

    def amount(self, count: Ints | Floats | int) -> Floats:
        """The wealth that a number of steps stands for."""
        return np.multiply(count, float(self.step.numerator)) / float(self.step.denominator)

    def at_least(self, wealth: Floats | float) -> Ints:
        """The least number of steps that amounts to `wealth`."""
        with np.errstate(over="ignore"):
            return np.ceil(np.minimum(np.maximum(self._steps(wealth), -FAR / 2), FAR / 2)).astype(np.int64)

    def goal(self, target: float) -> int:
        """The least number of steps that counts as reaching `target`."""
        return int(self.at_least(forgiving(target, self.resolution)))

    def _steps(self, wealth: Floats | float) -> Floats:
        steps = _in_steps(np.array(wealth, float).ravel(), float(self.step.denominator), float(self.step.numerator))
        return steps.reshape(np.shape(wealth))


@kernel
def _in_steps(wealth: Floats, denominator: float, numerator: float) -> Floats:
    """Turn wealth into steps, in place. A number of steps that is whole but for noise becomes whole."""
    for i in range(len(wealth)):
        steps = wealth[i] * denominator / numerator
        whole = abs(steps) < np.inf and abs(steps - np.rint(steps)) <= _ULPS * abs(steps)
        wealth[i] = np.rint(steps) if whole else steps
    return wealth


def _reach(mdp: MDP) -> float:
    """A bound on the size of any wealth within a finite horizon."""
    if mdp.cap is not None:
        return abs(mdp.cap) * ((mdp.horizon or 0) + 1)
    weight = (mdp.discount ** np.arange(mdp.horizon or 0)).sum()
    return float(np.abs(mdp.reward_values).max() * weight + np.abs(mdp.terminal_reward).max())


def _decimal_step(largest: float, in_between: bool = False) -> Fraction:
    decade = Fraction(10) ** math.floor(math.log10(largest))
    steps = _DECIMAL_STEPS + _IN_BETWEEN if in_between else _DECIMAL_STEPS
    return max(step * decade for step in steps if step * decade <= largest)


def simple_fraction(number: float) -> Fraction | None:
    """The short decimal or small fraction that `number` stands for."""
    if float(typed := f"{number:.13g}") == number:
        return Fraction(typed)
    guesses = (Fraction(f"{number:.9g}"), Fraction(number).limit_denominator(10_000))
    return next((guess for guess in guesses if abs(guess - number) <= _NOISE * abs(number)), None)


def lattice_step(rewards: Floats, reach: float) -> Fraction | None:
    """The greatest common divisor of the rewards, unless `reach` is too many times that."""
    step, misfits = Fraction(0), rewards[rewards != 0]
    while len(misfits):
        simple = simple_fraction(float(misfits[0]))
        if simple is None:
            return None
        common = math.gcd(step.numerator * simple.denominator, simple.numerator * step.denominator)
        step = Fraction(common, step.denominator * simple.denominator)
        if reach > step * _MOST_LATTICE_STEPS:
            return None
        steps = misfits[1:] / float(step)
        noise = np.minimum(_NOISE * np.abs(steps), 1e-6) + _ULPS * np.abs(steps)
        misfits = misfits[1:][np.abs(steps - np.rint(steps)) > noise]
    return step
