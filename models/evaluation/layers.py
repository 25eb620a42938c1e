"""Mass on layers of wealth, which moves one way only, and two ways to push one layer's mass on."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support import Bools, Floats, Ints, kernel, require_memory
from ...support.tolerances import RAREST
from ..policies import Controller, Grid
from .intervals import IntervalChain


class Settled(NamedTuple):
    """Of one layer: the mass that comes to rest, the mass that never will, and what it adds to the mean."""

    resting: float
    infinite: float
    mean: float


class Pending:
    """The mass on the present layer of wealth and on those to come, in a ring."""

    def __init__(self, start: Floats, longest_move: int) -> None:
        require_memory(8.0 * (longest_move + 1) * len(start), "the distribution of the return")
        self.mass, self.occupied = np.zeros((longest_move + 1, len(start))), np.zeros(longest_move + 1, bool)
        self.layer, self.row, self.mass[0] = 0, 0, start

    def add(self, cells: Ints, moved: Floats) -> None:
        """Add mass to later layers. A cell is the layers ahead, times the number of states, plus the state."""
        size = self.mass.shape[1]
        cells = (cells[moved > 0] + self.row * size) % self.mass.size
        self.mass.ravel()[cells] += moved[moved > 0]
        self.occupied[cells // size] = True

    def advance(self) -> bool:
        """Empty the present layer, and go to the next that has any mass."""
        self.mass[self.row], self.occupied[self.row] = 0, False
        row = self.row + int(self.occupied[self.row :].argmax())
        row = row if self.occupied[row] else int(self.occupied.argmax())
        self.layer, self.row = self.layer + (row - self.row) % len(self.mass), row
        return bool(self.occupied[row])

    def mean_distance(self) -> float:
        """How many layers ahead of the present one the mass lies, on average."""
        rows = len(self.mass)
        return float(np.average((np.arange(rows) - self.row) % rows, weights=self.mass.sum(axis=1)))


class ChainFlow:
    """For the layers of one interval, whatever cycles there are without a reward."""

    def __init__(self, interval: IntervalChain, grid: Grid, last: bool) -> None:
        self._interval, size = interval, np.abs(grid.count(interval.reward, 0))
        moving = interval.leading_to(interval.by_state(size > 0) > 0) & (not last)
        self._infinite = interval.restless & ~moving
        ending = interval.idle | self._infinite
        self._chain = interval.chain(size == 0, ending)
        onward = (size > 0) & ~ending[interval.source]
        self._cells, cell = np.unique(size[onward] * interval.size + interval.target[onward], return_inverse=True)
        self._onward = sparse.csr_array(
            (interval.weight[onward], (cell, interval.source[onward])), (len(self._cells), interval.size)
        )

    def push(self, pending: Pending) -> Settled:
        visits = self._chain.visits(pending.mass[pending.row])
        visits = np.where(visits > 0, np.maximum(visits, RAREST), 0.0)
        pending.add(self._cells, self._onward @ visits)
        return Settled(
            *(float(visits @ own) for own in (self._interval.idle, self._infinite, self._interval.mean_reward))
        )


class OrderedFlow:
    """For all layers, where the states have an `order` in which moves without a reward never lead back."""

    def __init__(self, controller: Controller, sizes: Ints, order: Ints) -> None:
        stage, rules = controller.mdp.stages[0], controller.rules(0)
        self._rules = rules.first, rules.wealth, rules.choice, rules.probability
        self._stage, self._order = (stage.first_outcome, stage.target, stage.probability, stage.reward, sizes), order

    def push(self, pending: Pending, wealth: float, restless: Bools) -> Settled:
        ring = pending.mass, pending.occupied, pending.row
        return Settled(*_push(self._order, self._rules, self._stage, wealth, restless, *ring))


@kernel
def _push(
    order: Ints,
    rules: tuple[Ints, Floats, Ints, Floats],
    stage: tuple[Ints, Ints, Floats, Floats, Ints],
    here: float,
    restless: Bools,
    mass: Floats,
    occupied: Bools,
    row: int,
) -> tuple[float, float, float]:
    (first, wealth, choice, share), (first_outcome, target, probability, reward, size) = rules, stage
    resting, infinite, mean = 0.0, 0.0, 0.0
    for state in order:
        if mass[row, state] == 0:
            continue
        arrived, end, high, out = max(mass[row, state], RAREST), first[state] + 1, first[state + 1], 0.0
        while end < high:  # to the end of the rule that holds here
            middle = (end + high) // 2
            end, high = (middle + 1, high) if wealth[middle] <= here else (end, middle)
        begin = end - 1
        while begin > first[state] and wealth[begin - 1] == wealth[begin]:
            begin -= 1
        for entry in range(begin, end):
            for outcome in range(first_outcome[choice[entry]], first_outcome[choice[entry] + 1]):
                out += share[entry] * probability[outcome] * (size[outcome] > 0 or target[outcome] != state)
        if restless[state] or out == 0:
            resting, infinite = (resting, infinite + arrived) if restless[state] else (resting + arrived, infinite)
            continue
        for entry in range(begin, end):
            for outcome in range(first_outcome[choice[entry]], first_outcome[choice[entry] + 1]):
                moved, later = arrived * (share[entry] * probability[outcome] / out), row + size[outcome]
                later -= len(occupied) * (later >= len(occupied))
                if later != row or target[outcome] != state:
                    mass[later, target[outcome]] += max(moved, RAREST)
                    occupied[later], mean = True, mean + moved * reward[outcome]
    return resting, infinite, mean
