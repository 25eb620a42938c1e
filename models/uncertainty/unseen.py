"""Outcomes with the count 0: the average model lacks them, yet nature may choose them within an L1 ball."""

from dataclasses import replace

from ...support import Bools, offsets
from ..process import MDP, Stage
from .kinds import DirichletTransitions, parts

UNSEEN = 1e-200
"""The probability that marks such an outcome, since a stage holds none of 0. Times any reward, it is still nothing."""

_LEAST_SEEN = 1e-150  # a mark stays far below this, however often its row is rescaled


def is_seen(stage: Stage) -> Bools:
    return stage.probability > _LEAST_SEEN


def with_unseen(mdp: MDP) -> MDP:
    """The model with every outcome that its counts list."""
    counts = parts(mdp.uncertainty)[1]
    if not isinstance(counts, DirichletTransitions) or not counts.listed:
        return mdp
    if len(mdp.reward_names) > 1:
        return replace(mdp, stages=counts.listed)
    return replace(mdp, stages=tuple(stage.choosing(mdp.own_reward) for stage in counts.listed))


def without_unseen(stage: Stage) -> Stage:
    seen = is_seen(stage)
    moves = replace(
        stage,
        first_outcome=offsets(seen)[stage.first_outcome],
        target=stage.target[seen],
        probability=stage.probability[seen],
    )
    return moves.repaying(lambda _, values: values[seen])
