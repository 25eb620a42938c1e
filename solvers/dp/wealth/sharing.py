"""One mix for all the pairs whose outcomes differ only by a constant reward.

A step then has two halves. In the first, each distinct mix is a state with one action. In the second, each pair
has one sure outcome, which is its mix.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ....support import FAR, Ints, expand, kernel, offsets, owners, read_only
from ....support.limits import memory_limit
from .choices import LANES, Choices
from .lattice import Rows
from .payoffs import Lines

_WORTHWHILE = 0.6  # of the work without sharing
_BYTES_PER_CELL = 12  # a value and a pair


@dataclass(frozen=True, eq=False)
class Sharing:
    """Pair i is the mix `mix[i]`, with `shift[i]` added to every gain. That moves no gain by more than `slip`."""

    mixes: Choices
    mix: Ints
    shift: Ints
    slip: int
    outcomes: Ints  # of the pairs that stand for the mixes

    @classmethod
    def find(cls, choices: Choices, likeness: Ints, upwards: bool) -> Self | None:
        """Find the pairs whose outcomes have the same `likeness` but for a constant, or None if they are too few."""
        probability_bits = choices.probability.view(np.int64)
        alike = _first_alike(choices.first_outcome, choices.target, probability_bits, read_only(likeness))
        pairs, mix = np.unique(alike, return_inverse=True)
        sizes = np.diff(choices.first_outcome)[pairs]
        if sizes.sum() + len(mix) > _WORTHWHILE * len(choices.target):
            return None
        outcomes, _ = expand(choices.first_outcome, pairs)
        no_gains = np.zeros_like(outcomes)
        mixes = Choices.forced(offsets(sizes), choices.target[outcomes], choices.probability[outcomes], no_gains)
        return cls(mixes, mix, np.zeros_like(mix), 0, outcomes).paying(choices, upwards)

    def paying(self, choices: Choices, upwards: bool) -> Self:
        """The same mixes under other gains. Any that do not fit slip `upwards`, or else down."""
        mixes = self.mixes._replace(gain=read_only(choices.gain[self.outcomes]))
        least, most = _shifts(choices.first_outcome, choices.gain, self.mix, mixes.first_outcome, mixes.gain)
        return replace(self, mixes=mixes, shift=most if upwards else least, slip=int((most - least).max()))

    def second_half(self, choices: Choices) -> Choices:
        first_outcome = np.arange(len(self.mix) + 1)
        certain = np.ones(len(self.mix))
        return Choices.of(choices.first_pair, choices.preferred, first_outcome, self.mix, certain, self.shift)

    def rows(self, choices: Choices, low: Ints, width: Ints, objectives: int, will_narrow: bool) -> Rows | None:
        """The rows of the mixes that these windows of the states call for, or None if they cost too much.

        Nothing outside these rows is read, so their lines are 0. Rows that a cut `will_narrow` may take more memory.
        """
        state = owners(choices.first_pair)
        mix_count = len(self.mixes.preferred)
        used = np.flatnonzero(width[state])
        least = low[state[used]] - self.shift[used]
        mix_low = np.full(mix_count, FAR)
        mix_end = np.full(mix_count, -FAR)
        np.minimum.at(mix_low, self.mix[used], least)
        np.maximum.at(mix_end, self.mix[used], least + width[state[used]])
        mix_width = np.maximum(mix_end - mix_low, 0)

        work_shared = (mix_width.astype(float) * self.mixes.outcomes()).sum() + width[state].sum()
        work_apart = (width.astype(float) * choices.outcomes()).sum()
        cells = mix_width.sum(dtype=float) + 2 * LANES * mix_count
        memory = memory_limit() if will_narrow else memory_limit() / 4
        if work_shared > _WORTHWHILE * work_apart or _BYTES_PER_CELL * cells > memory:
            return None
        return Rows(mix_low, mix_width, [Lines.zero(mix_count)] * objectives)


@kernel
def _shifts(first_outcome: Ints, gain: Ints, mix: Ints, first_mixed: Ints, mixed_gain: Ints) -> tuple[Ints, Ints]:
    """The least and the most by which each pair's gains exceed those of its mix."""
    least = np.full(len(mix), FAR)
    most = np.full(len(mix), -FAR)
    for pair in range(len(mix)):
        for i in range(first_outcome[pair + 1] - first_outcome[pair]):
            excess = gain[first_outcome[pair] + i] - mixed_gain[first_mixed[mix[pair]] + i]
            least[pair] = min(least[pair], excess)
            most[pair] = max(most[pair], excess)
    return least, most


@kernel
def _first_alike(first_outcome: Ints, target: Ints, probability: Ints, gain: Ints) -> Ints:
    """For each pair the first with the same outcomes but for a constant gain, by a hash table with open addressing."""
    alike = np.arange(len(first_outcome) - 1)
    slots = np.full(2 * len(first_outcome) + 1, -1)
    for pair in range(len(alike)):
        begin = first_outcome[pair]
        size = first_outcome[pair + 1] - begin
        key = 0
        for i in range(begin, begin + size):
            key = (8191 * key + 131 * target[i] + (probability[i] >> 20) + gain[i] - gain[begin]) & (2**40 - 1)

        slot = key % len(slots)
        while slots[slot] >= 0:
            other = first_outcome[slots[slot]]
            same = first_outcome[slots[slot] + 1] - other == size
            i = 0
            while same and i < size:
                same = (
                    target[begin + i] == target[other + i]
                    and probability[begin + i] == probability[other + i]
                    and gain[begin + i] - gain[begin] == gain[other + i] - gain[other]
                )
                i += 1
            if same:
                break
            slot = (slot + 1) % len(slots)
        if slots[slot] < 0:
            slots[slot] = pair
        alike[pair] = slots[slot]
    return alike
