"""The best pairs of one time as runs of needs, which serve for any goal and take far less room than a table."""

from typing import NamedTuple

import numpy as np

from ....support import FAR, Ints, kernel
from .breakpoints import Breakpoints
from .choices import Choices, Pairs
from .lattice import Table

_STRETCH = 64  # cells: most stretches have no change of pair, and counting changes is quicker than listing them
_EVERY_NEED = np.empty(0, np.int64)


class Runs(NamedTuple):
    """Each state has a segment of runs, in increasing order of need. A run's pair is best up to its `last_need`."""

    first: Ints
    last_need: Ints
    pair: Ints

    @classmethod
    def of(cls, layer: Table | Breakpoints, choices: Choices, sure_by_pair: Ints) -> "Runs":
        """The best pair at every need, from those in the layer's windows.

        Below a window it is the most preferred pair that surely meets the need, and above it the most preferred of all.
        """
        needs = layer.needs if isinstance(layer, Breakpoints) else _EVERY_NEED
        preferences = choices.first_pair, choices.preferred
        return cls(*_best_runs(preferences, sure_by_pair, layer.low, layer.spans, needs, layer.chosen))

    def entries(self, goal: int, poorest: Ints, richest: Ints) -> tuple[Ints, Ints, Ints]:
        """The rules for reaching the goal, as (state, from this wealth, pair), wherever such wealth can arise.

        A state that cannot be reached gets a single rule.
        """
        return _entries(self.first, self.last_need, self.pair, goal, poorest, richest)


@kernel
def _best_runs(
    preferences: tuple[Ints, Ints], sure: Ints, low: Ints, spans: tuple[Ints, Ints], needs: Ints, chosen: Pairs
) -> tuple[Ints, Ints, Ints]:
    """`needs` has the need of each cell, or is empty if the windows hold every need from `low` on."""
    first_pair, preferred = preferences
    begins, ends = spans
    room = len(preferred) + 2 * len(low)
    for state in range(len(low)):
        room += _count_changes(chosen, begins[state], ends[state])
    first = np.zeros(len(low) + 1, np.int64)
    last_need = np.empty(room, np.int64)
    pairs = np.empty(room, np.int64)
    filled = 0
    for state in range(len(low)):
        # Below the window, a pair takes the needs that it surely meets and no more preferred pair does.
        covered = -FAR
        for pair in preferred[first_pair[state] : first_pair[state + 1]]:
            if sure[pair] > covered:
                covered = sure[pair]
                last_need[filled] = covered
                pairs[filled] = pair
                filled += 1

        begin, end = begins[state], ends[state]
        for stretch in range(begin, end, _STRETCH):
            if stretch + _STRETCH < end and not _count_changes(chosen, stretch, stretch + _STRETCH + 1):
                continue
            for cell in range(stretch, min(stretch + _STRETCH, end)):
                if cell + 1 == end or chosen[cell] != chosen[cell + 1]:
                    last_need[filled] = needs[cell] if len(needs) else low[state] + cell - begin
                    pairs[filled] = chosen[cell]
                    filled += 1

        last_need[filled] = FAR
        pairs[filled] = preferred[first_pair[state]]
        filled += 1
        first[state + 1] = filled
    return first, last_need[:filled], pairs[:filled]


@kernel
def _count_changes(chosen: Pairs, begin: int, end: int) -> int:
    count = 0
    for cell in range(np.uint64(begin + 1), np.uint64(end)):
        count += chosen[cell] != chosen[cell - np.uint64(1)]
    return count


@kernel
def _entries(
    first: Ints, last_need: Ints, pairs: Ints, goal: int, poorest: Ints, richest: Ints
) -> tuple[Ints, Ints, Ints]:
    rule_state = np.empty(len(pairs), np.int64)
    rule_wealth = np.empty(len(pairs), np.int64)
    rule_pair = np.empty(len(pairs), np.int64)
    filled = 0
    for state in range(len(poorest)):
        reachable = poorest[state] <= richest[state]
        # The need is the goal less the wealth, so the last run is that of the least wealth.
        for run in range(first[state + 1] - 1, first[state] - 1, -1):
            begins = goal - last_need[run]
            ends = FAR if run == first[state] else goal - last_need[run - 1]
            arises = begins <= richest[state] and ends > poorest[state]
            wanted = arises if reachable else last_need[run] == FAR
            if wanted:
                rule_state[filled] = state
                rule_wealth[filled] = begins
                rule_pair[filled] = pairs[run]
                filled += 1
    return rule_state[:filled], rule_wealth[:filled], rule_pair[:filled]
