"""The distinct rows of counts of a model, which are its Dirichlet parameters, and draws of them."""

from typing import Any

import numpy as np

from ...support import Floats, Ints, expand, offsets, owners
from ..process import MDP
from .kinds import DirichletTransitions

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9], np.uint64)


class CountRows:
    """Rows own outcomes, each with its count.

    Attributes:
        place: For each outcome of each stage, the outcome of the row that it follows.
    """

    def __init__(self, mdp: MDP, known: DirichletTransitions) -> None:
        def whole(name: str) -> Any:
            return np.concatenate([getattr(stage, name) for stage in mdp.stages])

        pair = owners(first := offsets(np.concatenate([np.diff(stage.first_outcome) for stage in mdp.stages])))
        counts, within = whole("probability") * known.total[pair], np.arange(len(pair)) - first[pair]
        heads = row = np.arange(len(known.total))
        if len(mdp.stages) > 1:
            mixed = (
                np.stack([counts.view(np.uint64), whole("target").view(np.uint64), within.view(np.uint64)]).T * _MIXERS
            ).sum(axis=1)
            digest = np.add.reduceat((mixed ^ (mixed >> np.uint64(29))) * _MIXERS[0], first[:-1]).view(np.int64)
            keys = np.stack([whole("state"), whole("action"), digest], axis=1)
            _, heads, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        outcome, self.row = expand(first, heads)
        self.first, self.counts = offsets(np.diff(first)[heads]), counts[outcome]
        self.place: Ints = self.first[row.ravel()[pair]] + within

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """The probability of each outcome, in `size` rows. Logarithms keep tiny counts from all drawing 0."""
        counts, starts, shape = self.counts, self.first[:-1], (size, len(self.counts))
        if counts.min() >= 1:
            draws = rng.standard_gamma(counts, size=shape)
        else:
            draws = np.log(rng.gamma(counts + 1, size=shape)) - rng.exponential(size=shape) / counts
            draws = np.exp(draws - np.maximum.reduceat(draws, starts, axis=1)[:, self.row])
        return np.maximum(draws / np.add.reduceat(draws, starts, axis=1)[:, self.row], 1e-300)
