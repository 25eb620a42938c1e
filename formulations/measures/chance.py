"""The chance of reaching a target W: P(X ≥ W) = 1 − P(X < W), which is linear in the flow."""

from dataclasses import replace

from ...models.evaluation.distributions.distribution import Distribution
from ...models.policies.grid import Grid
from ...models.process.mdp import MDP
from ...support.tolerances import MARGIN, RESOLVED, TIE
from ..flows.linear import Linear, Penalty
from .term import ChanceLimit, Mirror, Span, Term, Voice, Words, complement


class Chance(Term):
    name = "chance"
    unit = "chance"

    def of(self, distribution: Distribution) -> float:
        chance = distribution.chance(self.level)
        return chance if chance >= RESOLVED else 0.0

    def linear(self, grid: Grid, span: Span) -> Linear:
        return Linear(1.0, penalties=(Penalty(grid.goal(self.level), jump=1.0),))

    @property
    def mathematics(self) -> str:
        return f"Σ_(v ≥ {self.level:.12g}) p[v]"

    def as_limit(self, least: float) -> ChanceLimit:
        most = complement(least)
        if abs(most) < MARGIN / 4:
            return ChanceLimit(self.level, 0.0)
        # A floor next to 1 is known only to its last digit, which is a large part of what it leaves.
        return ChanceLimit(self.level, most + MARGIN / 16 if most < 0.001 else most)

    def mirrored(self, negated: MDP) -> Mirror:
        # P(X ≥ W) = 1 − P(−X > −W), and "above" is "at least a hair more" where no total lies in between.
        grid = Grid.exact_for(negated)
        hair = TIE * max(abs(self.level), negated.typical_reward) + (3 * grid.resolution if grid else 0.0)
        return Mirror(replace(self, level=hair - self.level), constant=1.0)

    def words(self, voice: Voice) -> Words:
        verb = "stays within" if voice.is_cost else "is at least"
        event = f"the {voice.total} {verb} {voice.amount(self.level)}"
        return Words(f"chance that {event}", f"{event} in {{}} of {voice.runs}")
