"""The distribution of a return that is a label, in a preference-based model."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....support import Floats, Tabular
from ...process.scale import Scale
from .distribution import Distribution
from .level import Side


@dataclass(frozen=True, eq=False, repr=False)
class RankedDistribution(Tabular):
    """The distribution of a return that is a label. It has quantiles, and no mean."""

    _ranks: Distribution
    _scale: Scale

    @property
    def values(self) -> list[Any]:
        """The possible labels, from worst to best."""
        return [self._scale.label(value) for value in self._ranks.values]

    @property
    def probabilities(self) -> Floats:
        return self._ranks.probabilities

    def quantile(self, tau: float, side: Side = "lower") -> Any:
        return self._scale.label(self._ranks.quantile(tau, side))

    def chance(self, target: Hashable) -> float:
        """The probability of this label or a better one."""
        return self._ranks.chance(self._scale.value(target))

    def __repr__(self) -> str:
        chances = dict(zip(self.values, np.round(self.probabilities, 6).tolist(), strict=True))
        return f"<RankedDistribution: {chances}>"


def labelled(distribution: Distribution, scale: Scale | None) -> Any:
    """The distribution in the user's terms."""
    return distribution if scale is None else RankedDistribution(distribution, scale)
