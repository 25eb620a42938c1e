"""The choice of the grid on which a distribution is listed, and of the work that a grid is worth."""

import math
from dataclasses import dataclass

from ....support import Clock, Floats, TooLargeError
from ....support.limits import FEW_TOTALS
from ...policies import Controller, Grid
from ...policies.grid import INEXACT
from ..chains.elimination import Log
from ..distributions.distribution import Distribution
from ..following.forward import Forward
from ..following.means import return_spread

MOST_SORTED = 10 * FEW_TOTALS
"""The totals that a pass may sort on the grid that a policy needs, which is worth more than one that is only tried."""

_AFFORDABLE_ATOMS = 5e9  # a few seconds
_DEFAULT_ERROR = 1e-3  # of the range of the return: about a pixel in a plot of it


@dataclass(frozen=True, eq=False)
class GridChoice:
    """The distribution from one start, time and wealth, on one grid or another."""

    controller: Controller
    clock: Clock
    tolerance: float | None
    start: Floats
    time: int
    wealth: float
    log: Log

    def on(self, grid: Grid) -> Distribution:
        """On this grid. Only an exact one can have too many totals, and a tolerance of 0 insists even on those."""
        most_sorted = MOST_SORTED if grid.exact and self.tolerance != 0 else math.inf
        return self._within(grid, math.inf, most_sorted)

    def on_finest_affordable(self, policy_grid: Grid | None) -> Distribution:
        """For a policy that ignores wealth, and so acts alike on every grid."""
        mdp = self.controller.mdp
        insists = self.tolerance == 0
        grids = Grid.candidates(mdp, self.tolerance, _DEFAULT_ERROR * return_spread(mdp, self.controller))
        reason = "the model and the tolerance call for nothing finer"
        for grid in grids if insists else grids[:-1]:  # the coarsest is the last resort, and has no budget
            try:
                if insists or grid == policy_grid:
                    distribution = self.on(grid)
                else:
                    distribution = self._within(grid, _AFFORDABLE_ATOMS, FEW_TOTALS)
            except TooLargeError as error:
                reason = f"on a finer grid {error}"
            else:
                self._log_choice(grid, reason)
                return distribution
        if insists:
            raise TooLargeError(f"{INEXACT}; give a positive tolerance")
        self._log_choice(grids[-1], reason)
        return self.on(grids[-1])

    def _within(self, grid: Grid, most_atoms: float, most_sorted: float) -> Distribution:
        forward = Forward(self.controller, grid, self.clock, most_atoms, most_sorted)
        return forward.distribution(self.start, self.time, self.wealth)

    def _log_choice(self, grid: Grid, reason: str) -> None:
        if grid.exact:
            self.log("the return is counted exactly, since its totals are few enough")
        else:
            self.log(f"the return is rounded to steps of {float(grid.step):g}, since {reason}")
