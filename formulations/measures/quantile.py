"""A quantile of the return.

It reaches v exactly when P(X < v) is at most τ, for the upper quantile, or less than τ, for the lower. So once v is
fixed, the measure is the constant v, under a limit on a chance.
"""

from typing import ClassVar

from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.distributions.level import QuantileLevel, Side
from ...models.policies.grid import Grid
from ...models.process.mdp import MDP
from ..flows.linear import Linear
from ..flows.ranks import Ranks, add_ranks
from ..flows.wealth_flow import WealthFlow
from ..program.program import Objective, Program
from .term import ChanceLimit, Mirror, Span, Term, Voice, Words, complement, percent

_MILP_MARGIN = 1e-5  # stands for "<" beside binaries, whose rows a solver may break by a tenth of that
_CAUTIOUS_LEVEL = 0.3  # below this, a quantile seldom gains from a gamble


class LowerQuantile(Term):
    name = "quantile"
    argument = "T"
    unit = "return"
    has_cutoff = True
    side: ClassVar[Side] = "lower"

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", self.test.tau)

    @property
    def test(self) -> QuantileLevel:
        """What decides whether the quantile reaches a return."""
        return QuantileLevel(self.level, self.side)

    def of(self, distribution: Distribution) -> float:
        return distribution.quantile(self.level, self.side)

    def linear(self, grid: Grid, span: Span) -> Linear:
        if self.level == 1:
            raise self.lacks(
                "linear form: it is the best possible return, which any policy may take with next to no chance. "
                "Solve it on its own"
            )
        return Linear(float(grid.amount(span.high)))

    @property
    def cutoff_level(self) -> QuantileLevel:
        return self.test

    def condition(self, cutoff: float) -> ChanceLimit:
        return ChanceLimit(cutoff, self.level, self.test.strict)

    def as_limit(self, least: float) -> ChanceLimit:
        return self.condition(least)

    def rows(self, program: Program, flow: WealthFlow, number: str) -> Objective:
        ranks = add_ranks(program, flow, number)
        return self.add_level(ranks, closed_limit(self.condition(0.0), _MILP_MARGIN, program))

    def add_level(self, ranks: Ranks, most: float) -> Objective:
        """Add the rows that let z reach a return only if the chance of falling below it is at most `most`."""
        z = ranks.z
        ranks.program.add_constraints(
            f"level{ranks.number}",
            z.axes,
            "the quantile reaches v only if the chance of falling below v is small enough",
            f"F[v] ≤ c + (1 − c)(1 − {z.name}[v]),  c = {most:.12g}",
            {ranks.below: z.identity, z: (1 - most) * z.identity},
            "<=",
            1,
        )
        return ranks.value(z)

    def mirrored(self, negated: MDP) -> Mirror:
        other_side: Side = "upper" if self.side == "lower" else "lower"
        return Mirror(quantile(complement(self.level), other_side, self.reward).simplified())

    def simplified(self) -> Term:
        """At either end, both sides are the same return."""
        return LowerQuantile(self.level, self.reward) if self.level in (0, 1) else self

    def words(self, voice: Voice) -> Words:
        share = 1 - self.level if voice.wants_more else self.level
        runs = {1.0: "in every run", 0.0: "in the best case"}.get(share, f"in {percent(share)} of {voice.runs}")
        if voice.wants_more != voice.is_cost:
            return Words(f"{voice.total} reached {runs}", f"the {voice.total} is at least {{}} {runs}")
        return Words(f"{voice.total} not exceeded {runs}", f"the {voice.total} stays within {{}} {runs}")

    @property
    def tail(self) -> float:
        return min(self.level, 1 - self.level)

    @property
    def follows_losses(self) -> bool:
        return False

    @property
    def favours_caution(self) -> bool:
        return self.level < _CAUTIOUS_LEVEL


class UpperQuantile(LowerQuantile):
    name = "upper_quantile"
    side = "upper"


def quantile(tau: float, side: Side, reward: str | None = None) -> LowerQuantile:
    test = QuantileLevel(tau, side)
    return LowerQuantile(test.tau, reward) if test.side == "lower" else UpperQuantile(test.tau, reward)


def closed_limit(limit: ChanceLimit, margin: float, program: Program) -> float:
    """The most chance that a program allows. It cannot say "less than", so it leaves a margin, and a note."""
    if not limit.strict:
        return limit.most
    most = limit.most - min(margin, limit.most / 2)
    program.notes.append(f"a chance below {limit.most:.12g} is written as one of at most {most:.12g}")
    return most
