"""The chance that a condition holds in some state of the run, the first and the last included.

With a flag for it in the state, that is the chance that it holds at the start, plus the mean of a reward.
"""

from collections.abc import Sequence

from ...models.evaluation.distributions.distribution import Distribution
from ...models.process.conditions import Counted, Test
from ...models.process.events import chance_at_start, with_events
from ...models.process.mdp import MDP
from ...support.errors import InputError
from .blends import Blend
from .mean import Mean
from .term import Resolved, Term, Voice, Words


class Ever(Term):
    """Its `reward` is the one that would count its condition."""

    name = "ever"
    argument = ""
    unit = "chance"
    needs_wealth = False
    takes_condition = True

    def __post_init__(self) -> None:
        if self.reward is None:
            raise InputError("ever needs a condition, as in ever(stock = 0)")

    @classmethod
    def prepared(cls, mdp: MDP, terms: Sequence[Term]) -> MDP:
        return with_events(mdp, [term.reward or "" for term in terms])

    def resolved(self, mdp: MDP) -> Resolved:
        return Resolved(Mean(reward=str(self)), chance_at_start(mdp, str(self)))

    def of(self, distribution: Distribution) -> float:
        raise self.lacks("value on a distribution of returns")

    def words(self, voice: Voice) -> Words:
        name = f"chance of ever having {self.condition_text}"
        return Words(name, f"there is a {{}} {name}")

    @property
    def condition_text(self) -> str:
        return (self.reward or "")[1:-1]

    def __str__(self) -> str:
        return f"ever({self.condition_text})"


def ever(condition: str | Test) -> Blend:
    """Measure the chance that a condition holds in some state of the run, the first and the last included.

    Args:
        condition: A text such as "stock = 0 & time >= 10". Or a function of the state; of the state and the action; or
            of those and the time.

    Returns:
        A measure to solve, to add to others, or to limit in a `Problem`.

    Raises:
        InputError: If the text cannot be read.

    Examples:
        >>> problem = fr.Problem("mean", [fr.ever("state = broken") <= 0.05])
        >>> round(fr.solve(fr.load("workshop"), problem).values[1], 6)
        0.05
    """
    return Blend.single(Ever(reward=Counted.of(condition)))
