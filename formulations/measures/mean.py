"""The mean of a return, and the mean per step in the long run.

Both are linear in the occupancies, so a problem prices them by their position among its means, and needs no wealth.
"""

from ...models.evaluation.distributions.distribution import Distribution
from ...models.evaluation.scoring.facts import Evaluation
from ...models.evaluation.scoring.long_run import LongRunEvaluation
from .term import Term, Voice, Words


class Mean(Term):
    name = "mean"
    argument = ""
    needs_wealth = False

    def of(self, distribution: Distribution) -> float:
        return distribution.mean

    def score(self, evaluation: Evaluation) -> float:
        return evaluation.mean

    def words(self, voice: Voice) -> Words:
        return Words(f"mean {voice.total}")


class MeanPerStep(Mean):
    """Per step; or per unit of time, if the model has a duration."""

    name = "average"
    per_step = True

    def score(self, evaluation: Evaluation) -> float:
        return LongRunEvaluation.of(evaluation).average()

    def words(self, voice: Voice) -> Words:
        if voice.share:
            return Words(f"long-run share of the {voice.share}")
        return Words(f"long-run average {voice.step} per {voice.period}")
