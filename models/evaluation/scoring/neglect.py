"""A large distribution, found without following its rarest wealths, and bounded from both sides."""

import logging
from typing import NamedTuple

import numpy as np

from ....support import Clock
from ...policies import Controller, Grid
from ..distributions.distribution import Distribution
from ..following.forward import Forward, Occupancy
from ..following.means import ReturnRange, return_range
from .grids import MOST_SORTED

_LOG = logging.getLogger(__name__)


class Sides(NamedTuple):
    """The distribution with the neglected chance at its worst and at its best, and what the pass moved and met."""

    worst: Distribution
    best: Distribution
    atoms: int
    occupancy: Occupancy


def neglecting(controller: Controller, grid: Grid, clock: Clock, chance: float) -> Sides:
    """The two sides of a pass on this grid that leaves up to this chance unfollowed."""
    start = controller.mdp.initial
    forward = Forward(controller, grid, clock, most_sorted=MOST_SORTED, neglect=chance)
    pushed = forward.push(start)
    found = forward.closed(pushed)
    if not pushed.swept:
        found = forward.raised(found, start)
        return Sides(found, found, pushed.atoms, pushed.occupancy)

    _LOG.info("a chance of %.2g at the far ends of the wealth is not followed, since the pass is large", pushed.swept)
    # The swept mass went on from a wrong wealth, so it may be anywhere in `found`, and may truly have any return.
    # Moving that much from the top to below all returns gives a lower bound, and the reverse an upper one.
    possible = _possible_returns(controller, grid)
    below_all = min(possible.least - found.error, found.values[0])
    above_all = max(possible.greatest, found.values[-1]) + float(grid.step)
    worst = forward.raised(found.doubting(pushed.swept, below_all), start)
    best = forward.raised(found.doubting(pushed.swept, above_all), start)
    return Sides(worst, best, pushed.atoms, pushed.occupancy)


def _possible_returns(controller: Controller, grid: Grid) -> ReturnRange:
    mdp = controller.mdp
    if not grid.exact:
        return return_range(mdp, controller)
    # On an exact grid a measure is taken from the sides only if they agree, so a rough range does as well.
    reach = np.abs(np.append(mdp.reward_values, mdp.terminal_reward)).max() * (grid.depth + 1)
    return ReturnRange(-reach, reach)
