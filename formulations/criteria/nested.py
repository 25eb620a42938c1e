"""The nested quantile: a baseline that is consistent over time, and says nothing of the return itself."""

from dataclasses import dataclass

import numpy as np

from ...models.evaluation import QuantileLevel, Side
from ...support import Floats, Ints, kernel
from ...support.tolerances import TIE
from .criterion import NoProgramError
from .recursive import Recursive


@dataclass(frozen=True)
class Nested(Recursive):
    """Maximise the quantile one step at a time (quantile-based dynamic programming).

    Let V be the value of a state s at a time t, T the horizon, g the terminal reward and γ the discount. The action a
    brings a random reward r and next state s', and Q takes the τ-quantile over that one step:

        V_T(s) = g(s),  V_t(s) = max_a Q_τ[r + γ V_(t+1)(s') | s, a]

    This is Equation 14 of Li, Zhong and Brandeau. Its value is not a quantile of the return. A start distribution
    counts as one more step.

    Args:
        tau: The level of each step's quantile, in [0, 1], counted from the bad end.
        side: Which quantile to take where a step's distribution is flat at τ.

    Raises:
        InputError: If the level is outside [0, 1], or the side is unknown.

    Examples:
        >>> fr.solve(fr.load("gamble"), fr.Nested(0.4)).value
        -70.0
    """

    name = "nested"
    ordinal = True

    tau: float
    side: Side = "lower"

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", QuantileLevel(self.tau, self.side).tau)

    def measure(self, first: Ints, values: Floats, probability: Floats, weight: float) -> Floats:
        level = QuantileLevel(self.tau, self.side)
        if level.miss:
            return _last_within(first, values, probability, self.tau * (1 - TIE if level.strict else 1 + TIE))
        return -_last_within(first, -values, probability, level.cutoff * (1 + TIE if level.strict else 1 - TIE))

    def no_program(self) -> NoProgramError:
        return NoProgramError(
            "nested has no linear or conic program: a quantile is neither convex nor concave in the values it ranks",
            ["V_T(s) = g(s)", f"V_t(s) = max_a Q_τ[r + γ V_(t+1)(s') | s, a],  τ = {self.tau:.12g}"],
        )

    def __str__(self) -> str:
        return f"nested {self.side} {self.tau:.12g}-quantile"


@kernel
def _last_within(first: Ints, values: Floats, probability: Floats, limit: float) -> Floats:
    """In each segment, the greatest value with a probability of at most `limit` before it."""
    found = np.empty(len(first) - 1)
    for segment in range(len(found)):
        before = 0.0
        for outcome in first[segment] + np.argsort(values[first[segment] : first[segment + 1]], kind="mergesort"):
            if before > limit:
                break
            found[segment] = values[outcome]
            before += probability[outcome]
    return found
