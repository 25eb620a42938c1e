"""What each state can do at one time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....support import FAR, Floats, Ints, kernel, read_only
from ....support.arrays import expand, group

LANES = 32
"""How many needs the kernels work on at once."""

Pairs = NDArray[np.int32]

Arrays = tuple[Ints, Ints, Ints, Ints, Floats, Ints]


class Choices(NamedTuple):
    """A stage with its rewards in steps. `preferred` has each state's pairs from the most preferred to the least.

    A later pair replaces an earlier one only if it is better by more than rounding noise.
    """

    first_pair: Ints
    preferred: Ints
    first_outcome: Ints
    target: Ints
    probability: Floats
    gain: Ints

    @classmethod
    def of(cls, *arrays: NDArray[Any]) -> "Choices":
        """Build it with all arrays read-only, as a stage's are, so that one compiled kernel serves for any."""
        return cls(*map(read_only, arrays))

    @classmethod
    def forced(cls, first_outcome: Ints, target: Ints, probability: Floats, gain: Ints) -> "Choices":
        """Each state has a single pair, with these outcomes."""
        first_pair = np.arange(len(first_outcome))
        return cls.of(first_pair, first_pair[:-1], first_outcome, target, probability, gain)

    @property
    def arrays(self) -> Arrays:
        """The same as a plain tuple, which Numba is far quicker to recognise."""
        return self[:]

    def only(self, pairs: Ints) -> "Choices":
        """With just this one pair for each state."""
        outcome, state = expand(self.first_outcome, pairs)
        first_outcome = group(state, len(pairs))
        return Choices.forced(first_outcome, self.target[outcome], self.probability[outcome], self.gain[outcome])

    def preferring(self, scores: Floats) -> "Choices":
        """Of equally good pairs, the one with the higher of these scores is to win."""
        return self._replace(preferred=read_only(by_preference(self.first_pair, scores)))

    def means(self, following: Floats) -> Floats:
        """The mean total of each pair, given that of each state that it may lead to."""
        return np.add.reduceat(self.probability * (self.gain + following[self.target]), self.first_outcome[:-1])

    def outcomes(self) -> Ints:
        """The number of outcomes of each state, over all its pairs."""
        first = self.first_outcome[self.first_pair]
        return first[1:] - first[:-1]


@kernel
def by_preference(first_pair: Ints, scores: Floats) -> Ints:
    """Each state's pairs from the highest score to the lowest, by Shell's sort. Equal ones keep their order."""
    order = np.arange(len(scores))
    for state in range(len(first_pair) - 1):
        begin, end = first_pair[state], first_pair[state + 1]
        gap = end - begin
        while gap > 1:
            gap = 1 if gap < 12 else gap // 3
            for at in range(begin + gap, end):
                pair = order[at]
                while at - gap >= begin:
                    ahead = order[at - gap]
                    overtakes = scores[pair] > scores[ahead] or (scores[pair] == scores[ahead] and pair < ahead)
                    if not overtakes:
                        break
                    order[at] = ahead
                    at -= gap
                order[at] = pair
    return order


@kernel
def prospects(choices: Arrays, next_sure: Ints, next_possible: Ints, next_worst: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """One step back: each state's best sure total, best possible one and worst possible one; each pair's best sure."""
    first_pair, _, first_outcome, target, _, gain = choices
    states = len(first_pair) - 1
    sure = np.empty(states, np.int64)
    possible = np.empty(states, np.int64)
    worst = np.empty(states, np.int64)
    sure_by_pair = np.empty(len(first_outcome) - 1, np.int64)
    for state in range(states):
        surest = -FAR
        most = -FAR
        least = FAR
        for pair in range(first_pair[state], first_pair[state + 1]):
            guaranteed = FAR
            for outcome in range(first_outcome[pair], first_outcome[pair + 1]):
                guaranteed = min(guaranteed, gain[outcome] + next_sure[target[outcome]])
                most = max(most, gain[outcome] + next_possible[target[outcome]])
                least = min(least, gain[outcome] + next_worst[target[outcome]])
            sure_by_pair[pair] = guaranteed
            surest = max(surest, guaranteed)
        sure[state] = surest
        possible[state] = most
        worst[state] = least
    return sure, possible, worst, sure_by_pair
