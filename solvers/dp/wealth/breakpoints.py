"""One backward step for a step payoff, as in `lattice`, but only at the needs after which the value V drops.

This is the OPT merge of Li, Zhong and Brandeau. It stays apart from the lattice because its work grows with the
number of totals and not with their range, which makes it the only way where they are few and far apart.
"""

from dataclasses import dataclass

import numpy as np

from ....support import Floats, Ints, kernel, search
from ....support.tolerances import MARGIN
from .choices import Arrays, Choices, Pairs
from .payoffs import Payoff

_Source = tuple[Ints, Ints, Ints, Floats]
"""`low`, `first`, `needs` and `values` of the breakpoints of one step later."""


@dataclass(frozen=True, eq=False)
class Breakpoints:
    """V(s, ·) at one time, and the best pairs.

    A need below `low` is met. From there on `values[i]` holds up to the need `needs[i]`, and after a state's last
    one the need is missed.
    """

    low: Ints
    first: Ints
    needs: Ints
    values: Floats
    chosen: Pairs

    @classmethod
    def empty(cls, low: Ints, room: int = 0) -> "Breakpoints":
        first = np.zeros(len(low) + 1, np.int64)
        return cls(low, first, np.empty(room, np.int64), np.empty(room), np.empty(room, np.int32))

    @property
    def spans(self) -> tuple[Ints, Ints]:
        """Where each state's breakpoints begin and end."""
        return self.first[:-1], self.first[1:]

    def steps(self, state: int) -> tuple[Ints, Floats]:
        """A state's breakpoints, and V there."""
        span = slice(self.first[state], self.first[state + 1])
        return self.needs[span], self.values[span]

    def at(self, state: Ints, need: Ints) -> Floats:
        """The value V at these states and needs, which must be possible to meet. A miss scores −1."""
        step = search(self.first, self.needs, state, need - 1)
        return np.where(need < self.low[state], 0.0, np.append(self.values, 0.0)[step])

    def fill(self, choices: Choices, following: "Breakpoints", high: Ints, payoff: Payoff) -> None:
        """Work out V, for the needs up to `high`, from the V of one step later."""
        source = following.low, following.first, following.needs, following.values
        result = self.first, self.needs, self.values, self.chosen
        _sweep(choices.arrays, source, payoff.miss, payoff.limits, self.low, high, result)


@kernel
def _sweep(
    choices: Arrays,
    following: _Source,
    miss: float,
    limits: tuple[float, float],
    low: Ints,
    high: Ints,
    result: tuple[Ints, Ints, Floats, Pairs],
) -> None:
    first_pair, preferred, first_outcome, target, probability, gain = choices
    next_low, next_first, next_needs, next_values = following
    first, needs, values, chosen = result
    floor, ceiling = limits
    for state in range(len(first) - 1):
        outcomes = slice(first_outcome[first_pair[state]], first_outcome[first_pair[state + 1]])
        points = _candidates(target[outcomes], gain[outcomes], following, low[state], high[state])
        best = np.full(len(points), -np.inf)
        best_pair = np.empty(len(points), np.int64)
        total = np.empty(len(points))
        for pair in preferred[first_pair[state] : first_pair[state + 1]]:
            total[:] = 0
            for outcome in range(first_outcome[pair], first_outcome[pair + 1]):
                # The points and the successor's breakpoints are both in order, so one walk along each merges them.
                successor = target[outcome]
                step, end = next_first[successor], next_first[successor + 1]
                for i in range(len(points)):
                    need = points[i] - gain[outcome]
                    while step < end and next_needs[step] < need:
                        step += 1
                    if need < next_low[successor]:
                        score = miss + 1
                    elif step < end:
                        score = next_values[step]
                    else:
                        score = miss
                    total[i] += probability[outcome] * score
            for i in range(len(points)):
                if total[i] - best[i] > MARGIN * abs(total[i]):
                    best[i] = total[i]
                    best_pair[i] = pair
        for i in range(len(points)):
            best[i] = min(max(best[i], floor), ceiling)

        # Only the last point of a level stretch is kept. Its pair does at least as well on any smaller need.
        filled = first[state]
        for i in range(len(points)):
            if i + 1 == len(points) or best[i] != best[i + 1]:
                needs[filled] = points[i]
                values[filled] = best[i]
                chosen[filled] = best_pair[i]
                filled += 1
        first[state + 1] = filled


@kernel
def _candidates(target: Ints, gain: Ints, following: _Source, low: int, high: int) -> Ints:
    """The needs in [low, high] after which some outcome's V drops, and `high` itself."""
    if low > high:
        return np.empty(0, np.int64)
    next_low, next_first, next_needs, _ = following
    points = np.empty(np.sum(next_first[target + 1] - next_first[target] + 1) + 1, np.int64)
    filled = 0
    for outcome in range(len(target)):
        successor = target[outcome]
        # The first drop is after the last need that is surely met, and the others are the breakpoints.
        for step in range(next_first[successor] - 1, next_first[successor + 1]):
            drop = next_low[successor] - 1 if step < next_first[successor] else next_needs[step]
            need = gain[outcome] + drop
            if low <= need < high:
                points[filled] = need
                filled += 1
    points[filled] = high
    return np.unique(points[: filled + 1])
