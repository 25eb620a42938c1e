"""What a backward pass maximises, as a function of the need that is left at the end."""

from dataclasses import dataclass

import numpy as np

from ....models.evaluation import Tail
from ....support import Floats
from ....support.tolerances import RAREST

Lines = tuple[Floats, float, Floats, float]
"""V outside each state's window: its value at the need 0 and its slope, below the window and above it."""


@dataclass(frozen=True)
class Payoff:
    """A step, which scores `miss` if the return X falls short of the goal z and 1 more if not; or a ramp.

    The lower ramp is −(z − X)⁺, and the upper (X − z − offset)⁺, in steps of the grid.
    """

    miss: float = 0.0
    ramp: Tail | None = None
    offset: float = 0.0

    def lines(self, mean: Floats) -> Lines:
        """The straight lines that V follows outside each state's window, given the best mean of each state.

        There the outcome is certain, so a step is constant, and a ramp is 0 or follows the mean.
        """
        nothing = np.zeros(len(mean))
        if self.ramp is None:
            return nothing + self.miss + 1, 0.0, nothing + self.miss, 0.0
        return (nothing, 0.0, mean, -1.0) if self.ramp == "lower" else (mean - self.offset, -1.0, nothing, 0.0)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest V inside a window, where the small tail is never empty even if it underflows."""
        if self.ramp is not None:
            return -np.inf, np.inf
        return (-1.0, -RAREST) if self.miss else (RAREST, 1.0)
