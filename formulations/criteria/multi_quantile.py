"""Several quantiles in order of priority."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ...models.evaluation import QuantileLevel, Side
from ...models.process import MDP
from ...models.process.transformations import with_horizon
from ...support import InputError, check_sequence
from ..flows import WealthFlow
from ..measures.blends import Blend
from ..measures.posed import Statement
from ..measures.quantile import quantile
from ..program import Program
from .criterion import Criterion
from .spelling import Spelling


@dataclass(frozen=True)
class MultiQuantile(Spelling):
    """Maximise several quantiles of the return, the lowest level first.

    This is Scheme 2 of Li and Sun. Let p[v] be the chance of the return v. Stage i finds the best quantile q at its own
    level, as `Quantile` does, and then the least chance F of falling below it, while it keeps the q and F of each
    earlier stage j:

        minimise    Σ_(v < q_i) p[v]
        subject to  Σ_(v < q_j) p[v] ≤ F_j  for j < i,  and the rows of `Threshold`

    As in `Lexicographic`, later stages also fix at 0 the columns that would cost an earlier stage anything. The returns
    may be ranked end states.

    Args:
        taus: The levels, in increasing order.
        side: Which quantile to take where the distribution is flat at a level.

    Raises:
        InputError: If the levels are not one or more increasing numbers in [0, 1], or the side is unknown.

    Examples:
        >>> fr.solve(fr.load("workshop"), fr.MultiQuantile([0.1, 0.5])).values
        (90.0, 96.0)
    """

    name = "multi-quantile"
    decisive = -1
    ordinal = True

    taus: Sequence[float]
    side: Side = "lower"

    def __post_init__(self) -> None:
        taus = tuple(QuantileLevel(tau, self.side).tau for tau in check_sequence("taus", self.taus))
        if not taus or any(low >= high for low, high in pairwise(taus)):
            raise InputError(f"taus must be one or more levels in increasing order, not {taus}")
        object.__setattr__(self, "taus", taus)

    def statement(self, mdp: MDP) -> Statement:
        names = {Blend.single(quantile(tau, self.side)): f"{tau:.12g}-quantile" for tau in self.taus}
        return Statement(tuple(names), names=names)

    def reduce(self, mdp: MDP) -> tuple[MDP, Criterion]:
        return super().reduce(with_horizon(mdp))

    def program(self, flow: WealthFlow, stage: int, best: float) -> Program:
        """The LP of one stage, counted from 0. The flow already keeps the optima of the stages before."""
        title = (
            f"stage {stage + 1} of {len(self.taus)}: the least chance of falling below "
            f"{flow.discretised.mdp.label(best)}, the best {self.taus[stage]:.12g}-quantile"
        )
        return flow.program(title).minimize(f"Σ_(v < {best:.12g}) p[v]", {flow.p: flow.returns < best})

    @classmethod
    def example(cls, mdp: MDP) -> Criterion:
        return cls((0.25, 0.5))

    def __str__(self) -> str:
        return f"{self.side} quantiles at {', then '.join(f'{tau:.12g}' for tau in self.taus)}"
