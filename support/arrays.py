"""Array types, and operations on segments: consecutive runs of an array, delimited by `first`.

Segment i of an array is `array[first[i]:first[i + 1]]`, as in a compressed sparse row matrix.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiling import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

FAR = 2**60
"""Stands for infinity among integers: beyond any wealth, and safe to add to itself."""


class Scratch:
    """Memory for an array that each step of a pass needs anew. Fresh pages can cost more than the work on them."""

    def __init__(self, kind: type = np.float64) -> None:
        self._memory: NDArray[Any] = np.empty(0, kind)

    def take(self, size: int) -> NDArray[Any]:
        """An array of this size, which overwrites the last. Room that is never written takes no memory."""
        if size > len(self._memory):
            self._memory = np.empty(min(3 * size, size + 2**27), self._memory.dtype)
        return self._memory[:size]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def offsets(sizes: NDArray[Any]) -> Ints:
    """The `first` array of segments with these sizes."""
    first = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=first[1:])
    return first


def group(owner: Ints, count: int) -> Ints:
    """The `first` array of `count` segments, from the sorted segment number of each entry."""
    return offsets(np.bincount(owner, minlength=count))


def owners(first: Ints) -> Ints:
    """The segment number of each entry."""
    return np.arange(len(first) - 1).repeat(first[1:] - first[:-1])


def expand(first: Ints, segments: Ints) -> tuple[Ints, Ints]:
    """All entries of the given segments, and for each the position in `segments` that it came from."""
    sizes = first[segments + 1] - first[segments]
    starts = offsets(sizes)
    origin = owners(starts)
    return np.arange(starts[-1]) + (first[segments] - starts[:-1])[origin], origin


def sums(position: Ints, weights: Floats, size: int = 0) -> Floats:
    """The total weight at each position, for at least `size` of them."""
    return np.bincount(position, weights, size).astype(float, copy=False)


def changes(*keys: NDArray[Any]) -> Bools:
    """Where a run of equal keys begins."""
    begins = np.zeros(len(keys[0]), bool)
    begins[:1] = True
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return begins


def distinct(state: Ints, wealth: Ints) -> tuple[Ints, Ints, Ints]:
    """The distinct (state, wealth) in order, and the position of each given one among them."""
    least, span = wealth.min(), int(wealth.max() - wealth.min()) + 1
    if (cells := span * (int(state.max()) + 1)) <= 4 * len(state):  # a table of them all is quicker than sorting
        cell, present = state * span + (wealth - least), np.zeros(cells, bool)
        present[cell] = True
        state, wealth = np.divmod(np.flatnonzero(present), span)
        return state, wealth + least, (present.cumsum() - 1)[cell]
    # One key sorts far quicker than two, above all where it comes in sorted runs.
    order = np.argsort(state * span + (wealth - least), kind="stable") if cells < FAR else np.lexsort((wealth, state))
    new = changes(state[order], wealth[order])
    position = np.empty_like(order)
    position[order] = np.cumsum(new) - 1
    return state[order[new]], wealth[order[new]], position


def first_maximum(first: Ints, values: Floats) -> Ints:
    """The position of the first greatest entry of each segment. No segment may be empty."""
    greatest = np.repeat(np.maximum.reduceat(values, first[:-1]), np.diff(first))
    positions = np.flatnonzero(values == greatest)
    return positions if len(positions) == len(first) - 1 else positions[offsets(values == greatest)[first[:-1]]]


def pick(first: Ints, probability: Floats, segments: Ints, points: Floats) -> Ints:
    """The entry of each given segment on which its point in [0, 1) falls. A segment's probabilities sum to 1."""
    before = np.cumsum(probability) - probability
    return search(first, before, segments, before[first[segments]] + points) - 1


@kernel
def search(first: Ints, values: NDArray[Any], segments: Ints, keys: NDArray[Any]) -> Ints:
    """For each key, the position just past the last value at most that key, in its own sorted segment."""
    found = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        low, high = first[segments[i]], first[segments[i] + 1]
        while low < high:
            middle = (low + high) // 2
            if values[middle] <= keys[i]:
                low = middle + 1
            else:
                high = middle
        found[i] = low
    return found
