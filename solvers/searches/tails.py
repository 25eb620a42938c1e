"""The best CVaR alone, from the best expected utility at each cut-off z.

    lower tail: the greatest  z + U(z) / τ,        where U(z) = max −E[(z − X)⁺]
    upper tail: the least     z + U(z) / (1 − τ),  where U(z) = max E[(X − z)⁺]

A pass over the lattice gives U at every z, so the best is read off. Over a network each z takes a pass of its own.
The lower tail is not split over risk levels, which overstates the value and returns a poor policy (Hau, Delage,
Ghavamzadeh and Petrik 2023).
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...models.evaluation import Distribution, Tail
from ...support import FAR, Floats
from ...support.tolerances import RAREST, TIE
from ..dp import Induction

ALL_TARGETS = (-FAR // 2, FAR // 2)

_Choice = TypeVar("_Choice")
_HALVINGS = 64  # enough to bring any range of floats down to neighbours


class Cutoff(NamedTuple):
    """The best z and the CVaR there, both in steps."""

    goal: int
    value: float


def best_cutoff(induction: Induction, tau: float, tail: Tail) -> Cutoff:
    """From a pass for that tail's ramp. Outside the pass's window U is a straight line, so its ends are enough."""
    layer, (mean,) = induction.from_start, induction.mean(-1)
    _, inside = layer.steps(0)
    goals = layer.low[0] - 1 + np.arange(len(inside) + 2.0)
    if tail == "lower":
        values = goals + np.concatenate([[0.0], inside, [mean - goals[-1]]]) / tau
        rank = values.argmax()
    else:
        values = goals + np.concatenate([[mean - goals[0]], inside, [0.0]]) / (1 - tau)
        rank = values.argmin()
    return Cutoff(int(goals[rank]), float(values[rank]))


def lower_cutoffs(returns: Floats, tau: float, utility: Callable[[float], float], most: int = 1) -> list[float]:
    """The z among the sorted returns at which the lower tail is best, the very best first: up to `most` that tie.

    This is the search of `Branching` without constraints, where it needs no master, and one pass for each z.
    """

    @cache
    def utility_at(rank: int) -> float:
        return utility(float(returns[rank]))

    def value(rank: int) -> float:
        return float(returns[rank] + utility_at(rank) / tau)

    def bound(low: int, high: int) -> float:
        # U never rises with z, and falls no faster than z rises. So between two returns U is at most U(low), and
        # z + U(z) is at most its value at `high`.
        return float(returns[high] + utility_at(high) + utility_at(low) * (1 / tau - 1))

    last = len(returns) - 1
    values = {rank: value(rank) for rank in (0, last)}
    spans = [(-bound(0, last), 0, last)]

    def floor() -> float:
        """What a z must reach to be wanted."""
        best = max(values.values())
        tie = TIE * max(abs(best), abs(returns[0]), abs(returns[last])) if most > 1 else 0.0
        has_enough = sum(found >= best - tie for found in values.values()) >= most
        return best + TIE * abs(best) + RAREST if has_enough else best - tie

    while spans and -spans[0][0] >= floor():
        _, low, high = heapq.heappop(spans)
        if high - low > 1:
            middle = (low + high) // 2
            values[middle] = value(middle)
            heapq.heappush(spans, (-bound(low, middle), low, middle))
            heapq.heappush(spans, (-bound(middle, high), middle, high))
    best = max(values.values())
    tied = [rank for rank in values if values[rank] >= best - TIE * max(abs(best), abs(returns[0]), abs(returns[last]))]
    return [float(returns[rank]) for rank in sorted(tied, key=lambda rank: -values[rank])[:most]]


@dataclass(frozen=True)
class Mixture(Generic[_Choice]):
    """Follow `first` with the probability `weight`, else `second`. That achieves `value`, and nothing beats `bound`."""

    first: _Choice
    second: _Choice
    weight: float
    value: float
    bound: float


def best_upper_tail(
    tau: float, best_at: Callable[[float], tuple[Distribution, _Choice]], z: float, slack: float = 0.0
) -> Mixture[_Choice]:
    """The best mean of the top 1 − τ share, to within `slack`, by column generation from a first guess z.

    `best_at(z)` gives a distribution that attains U(z). By the minimax theorem every z gives a bound, and at the least
    of those at most two distributions need mixing.
    """
    share, bound = 1 - tau, math.inf
    distributions, choices = list[Distribution](), list[_Choice]()
    while True:
        distribution, choice = best_at(z)
        distributions.append(distribution)
        choices.append(choice)
        bound = min(bound, _excess(distribution, z, share))
        z, first, second, weight = _best_pair(distributions, share)
        value = _excess(distributions[first], z, share)
        noise = TIE * max(abs(value), *(np.abs(found.values[[0, -1]]).max() for found in distributions))
        if bound - value <= slack + noise:
            break
    alone = [found.cvar(tau, "upper") for found in distributions]
    if max(alone) >= value - noise:
        first = second = int(np.argmax(alone))
        weight = 1.0
    elif alone[second] > alone[first]:
        first, second, weight = second, first, 1 - weight
    return Mixture(choices[first], choices[second], weight, value, max(bound, value))


def _excess(distribution: Distribution, z: float, share: float) -> float:
    above = np.searchsorted(distribution.values, z, "right")
    return z + float(distribution.probabilities[above:] @ (distribution.values[above:] - z)) / share


def _best_pair(distributions: list[Distribution], share: float) -> tuple[float, int, int, float]:
    """Where the greatest excess is least, the two distributions that meet there, and the weight of the first."""

    def leader(z: float) -> tuple[int, float]:
        """The distribution with the greatest excess at z, and its chance of lying above z."""
        best = int(np.argmax([_excess(distribution, z, share) for distribution in distributions]))
        return best, float(distributions[best].probabilities[distributions[best].values > z].sum())

    least = min(distribution.values[0] for distribution in distributions)
    high = max(distribution.values[-1] for distribution in distributions)
    low = least - (high - least) - abs(least) - RAREST
    for _ in range(_HALVINGS):  # the excess falls with z while more than the share lies above
        middle = (low + high) / 2
        _, above = leader(middle)
        low, high = (middle, high) if above > share else (low, middle)
    (left, more), (right, fewer) = leader(low), leader(high)
    weight = (share - fewer) / (more - fewer) if more > share else 0.0
    return float(high), right, left, 1 - weight
