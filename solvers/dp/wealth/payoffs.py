"""What a backward pass maximises, as a function of the need that is left at the end."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....models.evaluation import Tail
from ....support import Floats
from ....support.tolerances import RAREST

UNLIMITED = (-np.inf, np.inf)


class Lines(NamedTuple):
    """V outside each state's window: its value at the need 0 and its slope, below the window and above it."""

    below: Floats
    below_slope: float
    above: Floats
    above_slope: float

    @classmethod
    def zero(cls, states: int) -> "Lines":
        return cls(np.zeros(states), 0.0, np.zeros(states), 0.0)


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
        zero = np.zeros(len(mean))
        if self.ramp is None:
            return Lines(below=zero + (self.miss + 1), below_slope=0.0, above=zero + self.miss, above_slope=0.0)
        if self.ramp == "lower":
            return Lines(below=zero, below_slope=0.0, above=mean, above_slope=-1.0)
        return Lines(below=mean - self.offset, below_slope=-1.0, above=zero, above_slope=0.0)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and greatest V inside a window, where the small tail is never empty even if it underflows."""
        if self.ramp is not None:
            return UNLIMITED
        return (-1.0, -RAREST) if self.miss else (RAREST, 1.0)
