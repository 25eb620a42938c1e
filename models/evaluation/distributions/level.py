"""The level of a quantile, and the one test that decides whether a return passes it.

A return w *passes* if P(return < w) < τ, for the lower quantile, or ≤ τ, for the upper. The quantile is the
largest w that passes. At τ = 0 both sides are the least return, and at τ = 1 the greatest.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ....support import Bools, Floats, InputError, check_choice, check_number
from ....support.tolerances import RESOLVED, TIE

Side = Literal["lower", "upper"]


@dataclass(frozen=True)
class QuantileLevel:
    tau: float
    side: Side = "lower"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_number("tau", self.tau, 0, 1))
        if 0 < self.tau < RESOLVED:
            raise InputError(f"tau must be 0 or at least {RESOLVED:g}, since smaller chances are not told apart")
        check_choice("side", self.side, ("lower", "upper"))

    @property
    def strict(self) -> bool:
        """Whether the chance of falling short must stay strictly below τ."""
        return self.tau == 1 or (self.side == "lower" and self.tau > 0)

    @property
    def miss(self) -> float:
        """The *score* of a return that falls short; one that does not scores 1 more.

        The expected score is −P(return < w) up to the median and P(return ≥ w) above it. So it is always
        the small tail, which floating point holds to full relative precision.
        """
        return -1.0 if self.tau <= 0.5 else 0.0

    @property
    def cutoff(self) -> float:
        """The expected score at which a return begins to pass."""
        return -self.tau if self.miss else float(1 - Fraction(repr(self.tau)))

    def passes(self, score: Floats | float) -> Bools:
        return _clears(score, self.cutoff, self.strict)

    def passes_shortfall(self, shortfall: Floats) -> Bools:
        """Whether a return w passes, where only P(return < w) is known, and w is known to be possible."""
        return _clears(-shortfall, -self.tau, self.strict) | (self.tau == 1)


def _clears(score: Floats | float, cutoff: float, strict: bool) -> Bools:
    tie = TIE * abs(cutoff)
    return np.greater(score, cutoff + tie) if strict else np.greater_equal(score, cutoff - tie)
