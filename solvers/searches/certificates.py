"""The proof that no policy keeps the constraints, and a check of it that takes nothing else from the search.

For one box of cut-offs it is Farkas's lemma: weights on the rows under which even the best policy has a negative sum.
The boxes that are ruled out in this way must cover every choice of cut-offs.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...formulations.flows.linear import Linear
from ...support.arrays import Bools, Floats
from .relaxing import Box, Kind, Relaxation, rules_out


class Refutation(NamedTuple):
    """A box, and a weight on each of its rows."""

    box: Box
    weights: Floats


def proves_infeasible(relaxation: Relaxation, refutations: Sequence[Refutation]) -> bool:
    """Each refutation's rows are built afresh from the problem, and priced afresh."""
    left = [relaxation.whole]
    for refutation in refutations:
        for excluded in _excluded(relaxation, refutation):
            left = [part for box in left for part in _without(box, excluded)]
    return not left


def _excluded(relaxation: Relaxation, refutation: Refutation) -> list[Box]:
    box, weights = refutation
    if (weights < 0).any():
        return []
    rows = relaxation.rows(box)
    sure = [row.function for row in rows if row.kind is Kind.SURE]
    weighted = Linear.sum(zip(weights.tolist(), [row.function for row in rows], strict=True))
    priced = relaxation.pricer.price_shifted([*relaxation.held, *sure, weighted], relaxation.shifts(box))
    if any(best < 0 for best in priced.values[len(relaxation.held) : -1]):
        return [box]
    ruled_out = rules_out(rows, weights, relaxation.best_sums(np.append(0.0, weights), priced, box))
    if not relaxation.slides:
        return [box] if ruled_out.all() else []
    return [dict.fromkeys(box, run) for run in _runs(ruled_out)]


def _runs(marked: Bools) -> list[range]:
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return [range(begin, end) for begin, end in zip(edges[::2], edges[1::2], strict=True)]


def _without(box: Box, hole: Box) -> Iterator[Box]:
    """Boxes that make up what lies outside the hole."""
    shared = {term: range(max(box[term].start, hole[term].start), min(box[term].stop, hole[term].stop)) for term in box}
    if not all(shared.values()):
        yield box
        return
    for term, inside in shared.items():
        sides = range(box[term].start, inside.start), range(inside.stop, box[term].stop)
        yield from (box | {term: side} for side in sides if side)
        box = box | {term: inside}
