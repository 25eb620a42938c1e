"""The distribution of a return, and its risk measures."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from ....support import Floats, Tabular, check_choice, check_number
from ....support.arrays import sums
from ....support.errors import TooLargeError
from ....support.tolerances import TIE, UNIT_ROUNDING
from ...policies.grid import forgiving
from .level import QuantileLevel, Side

Tail = Literal["lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(Tabular):
    """A discrete distribution of returns. Get one from `evaluate` or `Result.distribution`.

    In a preference-based model the returns are labels, and there is no mean, CVaR, error or count of episodes.

    Attributes:
        values: The possible returns, in increasing order.
        probabilities: The chance of each.
        mean: The mean of the true return, whatever `error` is.
        error: 0 unless rewards were rounded down. Then every true return lies between its value here and `error` more,
            and so do the true quantiles and CVaR.
        neglected: 0 unless the distribution is large and rounded. Then this small chance was not followed, and counts
            as the worst possible return. So `error` does not hold for it, and the mean is right but for its part.
        episodes: 0 unless the distribution could not be worked out. Then it is that of so many simulated episodes.

    Examples:
        >>> returns = fr.evaluate(fr.load("gamble"), fr.Policy.from_mapping({"second": "small"}))
        >>> returns.values.tolist()
        [-70.0, -30.0, 30.0, 70.0]
        >>> returns.quantile(0.5), returns.cvar(0.5), returns.chance(30)
        (-30.0, -50.0, 0.5)
    """

    values: Floats
    probabilities: Floats
    mean: float
    error: float = 0.0
    resolution: float = 0.0  # returns closer than this differ by floating-point noise only
    episodes: int = field(default=0, kw_only=True)
    neglected: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        self.values.flags.writeable = False
        self.probabilities.flags.writeable = False

    @classmethod
    def of_sample(cls, returns: Floats, weights: Floats | None = None) -> Self:
        """The distribution of these returns, each equally likely or as likely as its weight."""
        values, position = np.unique(returns, return_inverse=True)
        shares = np.bincount(position) / len(returns) if weights is None else sums(position, weights)
        resolution = TIE * np.abs(values[np.isfinite(values)]).max(initial=0)
        return cls(values, shares, float(np.average(returns, weights=weights)), resolution=resolution)

    def quantile(self, tau: float, side: Side = "lower") -> float:
        """Give a quantile of the return.

        Args:
            tau: The level τ, in [0, 1], counted from the bad end.
            side: Which quantile to take where the distribution is flat at τ.

        Returns:
            For "lower", the least return w with P(return ≤ w) ≥ τ. For "upper", the greatest with P(return ≥ w) ≥ 1 −
            τ.

        Raises:
            InputError: If the level is outside [0, 1], or the side is unknown.
        """
        level = QuantileLevel(tau, side)
        # Each return is scored by its smaller tail, as `QuantileLevel.miss` explains.
        if level.miss:
            score = -np.append(0.0, np.cumsum(self.probabilities[:-1]))
        else:
            score = np.cumsum(self.probabilities[::-1])[::-1]
        return float(self.values[level.passes(score)][-1])

    def cvar(self, tau: float, tail: Tail = "lower") -> float:
        """Give the conditional value at risk, which is the mean of one tail.

        Args:
            tau: The level τ at which the tail begins, in [0, 1], counted from the bad end.
            tail: "lower" for the worst τ share of returns, or "upper" for the best 1 − τ share.

        Returns:
            The mean of that share. If the share is 0, it is the least or the greatest return.

        Raises:
            InputError: If the level is outside [0, 1], or the tail is unknown.
        """
        check_choice("tail", tail, ("lower", "upper"))
        edge = Distribution.quantile(self, tau, tail)  # a subclass may refuse a quantile that does as an edge
        share = tau if tail == "lower" else 1 - tau
        if share == 0:
            return self.quantile(tau)
        if np.isinf(edge):
            return edge
        # Measured from the edge, the atom that the level splits adds nothing, whatever part of it is in the tail.
        beyond = self.values < edge if tail == "lower" else self.values > edge
        return edge + float(self.probabilities[beyond] @ (self.values[beyond] - edge)) / share

    def chance(self, target: float) -> float:
        """Give the chance of reaching a target.

        Args:
            target: The return to reach.

        Returns:
            The probability that the return is at least the target.

        Raises:
            InputError: If the target is not a finite number.
        """
        split = self._split(target)
        return 1.0 if split == 0 else min(float(self.probabilities[split:].sum()), 1.0)

    def chance_below(self, target: float) -> float:
        """P(return < target), precise even where it is tiny."""
        split = self._split(target)
        return 1.0 if split == len(self.values) else min(float(self.probabilities[:split].sum()), 1.0)

    def doubting(self, chance: float, extreme: float) -> Self:
        """With this chance taken from the other end, and put on an extreme return."""
        from_extreme = slice(None) if extreme <= self.values[0] else slice(None, None, -1)
        values = self.values[from_extreme]
        shares = self.probabilities[from_extreme]
        from_here_on = np.cumsum(shares[::-1])[::-1]
        shares = np.clip(from_here_on - chance, 0, shares)
        kept = shares > 0
        values, position = np.unique(np.append(values[kept], extreme), return_inverse=True)
        shares = sums(position, np.append(shares[kept], chance))
        return replace(self, values=values, probabilities=shares, neglected=chance)

    @property
    def deviation(self) -> float:
        """The standard deviation of the values."""
        values = self.values
        shares = self.probabilities
        if 0 < shares[0] <= self.neglected:  # the least value then only stands in for the neglected returns
            values = values[1:]
            shares = shares[1:]
        centre = (shares * values).sum() / shares.sum()
        return math.sqrt((shares * (values - centre) ** 2).sum())

    def _split(self, target: float) -> int:
        """How many of the values fall short of the target."""
        return int(np.searchsorted(self.values, forgiving(check_number("the target", target), self.resolution)))

    def __repr__(self) -> str:
        span = f"from {self.values[0]:g} to {self.values[-1]:g}"
        doubt = f"simulated from {self.episodes:,} episodes" if self.episodes else f"error {self.error:g}"
        return f"<Distribution: {len(self.values)} values {span}, mean {self.mean:g}, {doubt}>"


@dataclass(frozen=True, eq=False, repr=False)
class OpenDistribution(Distribution):
    """A distribution with infinitely many values. Those from `edge` on are lumped together at their mean.

    Attributes:
        edge: Where the listing ends. It is positive for gains, and negative for costs.
        lumped: The chance of those values.
        infinite: The chance of an infinite total, apart from those.
    """

    edge: float = 0.0
    lumped: float = 0.0
    infinite: float = 0.0

    def quantile(self, tau: float, side: Side = "lower") -> float:
        gains = self.edge > 0
        open_tail = 1 - tau if gains else tau
        # If the infinite totals just fill the tail, one side's quantile is the end of the finite ones, which have none.
        if abs(open_tail - self.infinite) <= TIE * open_tail and QuantileLevel(tau, side).strict == gains:
            return math.copysign(math.inf, self.edge)
        quantile = super().quantile(tau, side)
        if open_tail > self.infinite * (1 + TIE):
            self._require_listed(quantile)
        return quantile

    def cvar(self, tau: float, tail: Tail = "lower") -> float:
        # The lump has the right mean, so a tail's mean is right unless the level cuts through the lump.
        if self.lumped > UNIT_ROUNDING and 0 < tau < 1:
            quantile = super().quantile(tau, tail)
            if math.isfinite(quantile):
                self._require_listed(quantile)
        return super().cvar(tau, tail)

    def _split(self, target: float) -> int:
        if self.lumped > UNIT_ROUNDING:
            self._require_listed(target)
        return super()._split(target)

    def _require_listed(self, value: float) -> None:
        if value / self.edge >= 1:
            raise TooLargeError(
                f"the distribution is listed only as far as {self.edge:g}, where {self.lumped:.2g} is left"
            )
