"""Covering weighted cells with a few boxes, in each of which all cells have the same label.

Each box is cut down one side at a time, by Quinlan's FOIL gain, until it holds no other label. Then each side is pushed
out again as far as it will go. The box that covers the most of what is left comes first.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..support import Bools, Floats, Ints
from ..support.arrays import sums

MOST_LISTED = 8
"""The most values of a coordinate without an order that one box may list."""

_TRIED = 5  # labels of each family

Box = list[Bools]
"""For each coordinate, the values that it allows."""


@dataclass(frozen=True, eq=False)
class Cells:
    """`codes[d]` has each cell's value of the coordinate d, below `sizes[d]`."""

    codes: Sequence[Ints]
    sizes: Sequence[int]
    ordered: Sequence[bool]
    weight: Floats

    def inside(self, box: Box, but: int = -1) -> Bools:
        found = np.ones(len(self.weight), bool)
        for side, (allowed, code) in enumerate(zip(box, self.codes, strict=True)):
            if side != but and not allowed.all():
                found &= allowed[code]
        return found

    def cover(
        self, families: Sequence[Ints], acceptable: Callable[[int, Bools], bool]
    ) -> Iterator[tuple[int, int, Box]]:
        """Each box, with its family of labels and its label. A negative label fits no box.

        `acceptable` is given a family, and the cells that its box would add.
        """
        left, known = self.weight.copy(), dict[tuple[int, int], tuple[Box, Bools, float]]()
        while True:
            offers = []
            for family, labels in enumerate(families):
                totals = sums(labels[labels >= 0], left[labels >= 0])
                for label in np.argsort(-totals, kind="stable")[: min(_TRIED, np.count_nonzero(totals))].tolist():
                    if (old := known.get((family, label))) is None or left[old[1]].sum() < old[2]:
                        inside = self.inside(box := self._grown(labels == label, left))
                        known[family, label] = box, inside, left[inside].sum()
                    if acceptable(family, known[family, label][1] & (left > 0)):
                        offers.append((family, label))
            if not offers:
                return
            family, label = max(offers, key=lambda offer: known[offer][2])
            box, inside, _ = known.pop((family, label))
            left[inside] = 0
            yield family, label, box

    def _grown(self, fits: Bools, left: Floats) -> Box:
        box, cells = [np.ones(size, bool) for size in self.sizes], np.arange(len(fits))
        while not fits[cells].all():
            good, bad = left[cells] * fits[cells], self.weight[cells] * ~fits[cells]
            cuts = [self._best_cut(side, code[cells], good, bad) for side, code in enumerate(self.codes)]
            side = max(range(len(cuts)), key=lambda candidate: cuts[candidate][0])
            box[side] &= cuts[side][1]
            cells = cells[box[side][self.codes[side][cells]]]
        for side in range(len(box)):
            others = self.inside(box, but=side)
            box[side] = self._widened(side, box[side], self.codes[side][others], fits[others])
        return box

    def _best_cut(self, side: int, code: Ints, good: Floats, bad: Floats) -> tuple[float, Bools]:
        """The gain of the best cut that keeps some good weight and drops some cell, and the values that it keeps."""
        size, best = self.sizes[side], (-np.inf, np.ones(self.sizes[side], bool))
        good, bad, count = sums(code, good, size), sums(code, bad, size), np.bincount(code, minlength=size)
        if self.ordered[side]:
            orders = [np.arange(size), np.arange(size)[::-1]]
        else:
            orders = [np.lexsort((-good, bad / (good + bad + 1e-300) + (good == 0)))[:MOST_LISTED]]
        before = good.sum() / (good.sum() + bad.sum())
        for order in orders:
            kept, wrong = np.cumsum(good[order]), np.cumsum(bad[order])
            (ends,) = np.nonzero((kept > 0) & (np.cumsum(count[order]) < len(code)))
            gains = kept[ends] * np.log(kept[ends] / (kept[ends] + wrong[ends]) / before)
            if len(ends) and gains.max() > best[0]:
                best = gains.max(), np.isin(np.arange(size), order[: ends[gains.argmax()] + 1])
        return best

    def _widened(self, side: int, allowed: Bools, code: Ints, fits: Bools) -> Bools:
        """As many values as hold no misfit. A range ends at a value that occurs, or else is open."""
        size = self.sizes[side]
        wrong, seen = np.bincount(code[~fits], minlength=size) > 0, np.bincount(code[fits], minlength=size) > 0
        if not self.ordered[side]:
            pure = seen & ~wrong
            return pure if pure.sum() <= MOST_LISTED else allowed & pure if wrong.any() else np.ones(size, bool)
        run = np.cumsum(wrong)
        chosen_run = run[np.flatnonzero(allowed & seen)[0]]
        (values,), everything = np.nonzero((run == chosen_run) & seen & ~wrong), np.arange(size)
        return ((everything >= values[0]) | (chosen_run == 0)) & ((everything <= values[-1]) | (chosen_run == run[-1]))
