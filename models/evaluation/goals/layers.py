"""Mass on layers of wealth, which moves one way only, and two ways to push one layer's mass on.

`ChainFlow` always works, but eliminates a chain for each interval of the rules. `OrderedFlow` needs none, which makes
it far quicker for a policy with many breakpoints, but it cannot follow a cycle of moves without a reward.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....support import Bools, Floats, Ints, kernel, require_memory
from ....support.tolerances import RAREST
from ...policies import Controller, Grid
from .intervals import IntervalChain


class Settled(NamedTuple):
    """Of one layer: the mass that comes to rest, the mass that never will, and what it adds to the mean."""

    resting: float
    infinite: float
    mean: float


class Pending:
    """The mass on the present layer of wealth and on those to come, in a ring.

    Attributes:
        mass: By row of the ring and by state.
        occupied: The rows that have any mass.
        layer: The number of the present layer.
        row: Its row in the ring.
    """

    def __init__(self, start: Floats, longest_move: int) -> None:
        rows = longest_move + 1
        require_memory(8.0 * rows * len(start), "the distribution of the return")
        self.mass = np.zeros((rows, len(start)))
        self.mass[0] = start
        self.occupied = np.zeros(rows, bool)
        self.layer = 0
        self.row = 0

    def add(self, cells: Ints, moved: Floats) -> None:
        """Add mass to later layers. A cell is the layers ahead, times the number of states, plus the state."""
        size = self.mass.shape[1]
        arrives = moved > 0
        in_ring = (cells[arrives] + self.row * size) % self.mass.size
        self.mass.ravel()[in_ring] += moved[arrives]
        self.occupied[in_ring // size] = True

    def advance(self) -> bool:
        """Empty the present layer, and go to the next that has any mass. It says whether there is one."""
        self.mass[self.row] = 0
        self.occupied[self.row] = False
        row = self.row + int(self.occupied[self.row :].argmax())
        if not self.occupied[row]:  # go on round the ring
            row = int(self.occupied.argmax())
        self.layer += (row - self.row) % len(self.mass)
        self.row = row
        return bool(self.occupied[row])

    def mean_distance(self) -> float:
        """How many layers ahead of the present one the mass lies, on average."""
        rows = len(self.mass)
        return float(np.average((np.arange(rows) - self.row) % rows, weights=self.mass.sum(axis=1)))


class ChainFlow:
    """For the layers of one interval, whatever cycles there are without a reward. Wealth never leaves the `last`."""

    def __init__(self, interval: IntervalChain, grid: Grid, last: bool) -> None:
        self._interval = interval
        distance = np.abs(grid.count(interval.reward, 0))  # of each outcome, in layers
        # A state that earns for ever under these rules truly does so only if it never comes to other rules.
        self._infinite = interval.restless
        if not last:
            self._infinite = self._infinite & ~interval.leading_to(interval.by_state(distance > 0) > 0)
        ending = interval.idle | self._infinite
        self._chain = interval.chain(distance == 0, ending)

        onward = (distance > 0) & ~ending[interval.source]
        self._cells, cell = np.unique(distance[onward] * interval.size + interval.target[onward], return_inverse=True)
        shape = len(self._cells), interval.size
        self._onward = sparse.csr_array((interval.weight[onward], (cell, interval.source[onward])), shape)

    def push(self, pending: Pending) -> Settled:
        visits = self._chain.visits(pending.mass[pending.row])
        visits = np.where(visits > 0, np.maximum(visits, RAREST), 0.0)
        pending.add(self._cells, self._onward @ visits)
        # The chain ends at an idle or infinite state, so the visits to one are the chance of coming to it.
        return Settled(
            resting=float(visits @ self._interval.idle),
            infinite=float(visits @ self._infinite),
            mean=float(visits @ self._interval.mean_reward),
        )


class OrderedFlow:
    """For all layers, where the states have an `order` in which moves without a reward never lead back."""

    def __init__(self, controller: Controller, distance: Ints, order: Ints) -> None:
        stage = controller.mdp.stages[0]
        rules = controller.rules(0)
        self._rules = rules.first, rules.wealth, rules.choice, rules.probability
        self._outcomes = stage.first_outcome, stage.target, stage.probability, stage.reward, distance
        self._order = order

    def push(self, pending: Pending, wealth: float, restless: Bools) -> Settled:
        ring = pending.mass, pending.occupied, pending.row
        return Settled(*_push(self._order, self._rules, self._outcomes, wealth, restless, *ring))


@kernel
def _push(
    order: Ints,
    rules: tuple[Ints, Floats, Ints, Floats],
    outcomes: tuple[Ints, Ints, Floats, Floats, Ints],
    wealth: float,
    restless: Bools,
    mass: Floats,
    occupied: Bools,
    row: int,
) -> tuple[float, float, float]:
    """Push on the mass in this row of the ring. By its turn in the order, a state has all that it gets in this row."""
    first_entry, breakpoints, choice, share = rules
    first_outcome, target, probability, reward, distance = outcomes
    resting = infinite = mean = 0.0
    for state in order:
        if mass[row, state] == 0:
            continue
        arrived = max(mass[row, state], RAREST)
        if restless[state]:
            infinite += arrived
            continue

        # The rule that holds is the last run of entries whose breakpoint is at most the wealth.
        end = first_entry[state] + 1
        high = first_entry[state + 1]
        while end < high:
            middle = (end + high) // 2
            if breakpoints[middle] <= wealth:
                end = middle + 1
            else:
                high = middle
        begin = end - 1
        while begin > first_entry[state] and breakpoints[begin - 1] == breakpoints[begin]:
            begin -= 1

        # Staying put without a reward only repeats the draw, so the other outcomes share all the mass.
        leaving = 0.0
        for entry in range(begin, end):
            for outcome in range(first_outcome[choice[entry]], first_outcome[choice[entry] + 1]):
                if distance[outcome] > 0 or target[outcome] != state:
                    leaving += share[entry] * probability[outcome]
        if leaving == 0:
            resting += arrived
            continue
        for entry in range(begin, end):
            for outcome in range(first_outcome[choice[entry]], first_outcome[choice[entry] + 1]):
                later_row = row + distance[outcome]
                if later_row >= len(occupied):
                    later_row -= len(occupied)
                if later_row != row or target[outcome] != state:
                    moved = arrived * (share[entry] * probability[outcome] / leaving)
                    mass[later_row, target[outcome]] += max(moved, RAREST)
                    occupied[later_row] = True
                    mean += moved * reward[outcome]
    return resting, infinite, mean
