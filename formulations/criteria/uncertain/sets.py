"""How large a confidence set must be: boxes and L1 balls around counts, and intervals around Gaussian rewards."""

import math

import numpy as np

from ....models.evaluation.parameters.nature import Ball, Box
from ....models.process import MDP
from ....models.uncertainty import DirichletTransitions, IntervalTransitions
from ....models.uncertainty.kinds import by_stage, uncertain_rewards
from ....models.uncertainty.rows import CountRows
from ....support import Floats
from ....support.arrays import sums

_BATCH_OUTCOMES = 1_000_000


def confidence_box(
    mdp: MDP, known: DirichletTransitions, confidence: float, samples: int, seed: int
) -> IntervalTransitions:
    """The smallest box that holds this share of the draws, with the same share of each probability in its tails.

    Delage and Mannor (Section 5.2) take each interval from the draws too. Here it comes from the exact beta marginal,
    which keeps the box honest when there are more probabilities than draws.
    """
    from scipy import special

    rng, rows = np.random.default_rng(seed), CountRows(mdp, known)
    total, (varying,) = sums(rows.row, rows.counts)[rows.row], np.nonzero(np.diff(rows.first)[rows.row] > 1)
    counts, rest = rows.counts[varying], np.maximum(total - rows.counts, 1e-300)[varying]
    depths, batch = [], max(_BATCH_OUTCOMES // len(total), 1)
    for done in range(0, samples, batch):
        below = special.betainc(counts, rest, rows.sample(min(batch, samples - done), rng)[:, varying])
        depths.append(np.minimum(below, 1 - below).min(axis=1, initial=0.5))
    tail, (low, high) = np.quantile(np.concatenate(depths), 1 - confidence, method="lower"), np.ones((2, len(total)))
    low[varying], high[varying] = special.betaincinv(counts, rest, tail), special.betainccinv(counts, rest, tail)
    nominal = np.concatenate([stage.probability for stage in mdp.stages])
    return IntervalTransitions(np.minimum(low[rows.place], nominal), np.maximum(high[rows.place], nominal))


def boxes(mdp: MDP, known: IntervalTransitions) -> list[Box]:
    return list(map(Box, by_stage(mdp, known.low, "target"), by_stage(mdp, known.high, "target")))


def confidence_balls(mdp: MDP, known: DirichletTransitions, confidence: float) -> list[Ball]:
    """Balls that all hold the true probabilities with this confidence, by the bound of Weissman and others (2003).

    With m rows that have several outcomes, a row of k outcomes and n observations has the radius
    √(2 ln(m (2^k − 2) / (1 − confidence)) / n). Its prior moves the estimate, so the prior's share counts with 2.
    """
    outcomes = np.concatenate([np.diff(stage.first_outcome) for stage in mdp.stages])
    rows = max(int((np.diff(CountRows(mdp, known).first) > 1).sum()), 1)
    seen = np.maximum(known.total - (0.0 if known.prior is None else known.prior), 0)
    subsets = outcomes * math.log(2) + np.log1p(-(2.0 ** (1.0 - np.maximum(outcomes, 2))))
    radius = (
        np.sqrt(2 * seen * (subsets + math.log(rows / (1 - confidence)))) + 2 * (known.total - seen)
    ) / known.total
    return list(map(Ball, by_stage(mdp, np.minimum(radius, 2))))


def reward_losses(mdp: MDP, deviations: float) -> list[Floats]:
    """By stage and pair, so many standard deviations of its mean reward."""
    if (known := uncertain_rewards(mdp)) is None:
        return [np.zeros(len(stage.action)) for stage in mdp.stages]
    return by_stage(mdp, deviations * (known.selection @ np.sqrt(known.variance)))


def reward_deviations(mdp: MDP, confidence: float) -> float:
    """By how many deviations none of the Gaussian rewards falls short, with this confidence (Bonferroni's bound)."""
    from scipy.special import ndtri

    known = uncertain_rewards(mdp)
    return 0.0 if known is None else max(-float(ndtri((1 - confidence) / max((known.variance > 0).sum(), 1))), 0.0)
