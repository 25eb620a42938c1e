"""Local ascent over randomised stationary policies."""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models.process import MDP
from ...support import Clock, Floats, Ints, OutOfTimeError, owners

_LOG = logging.getLogger(__name__)
_LEAST_GAIN = 1e-13  # of the value: a move that promises no more is lost in the rounding of the objective
_SUFFICIENT_RISE = 1e-4  # of the gain that the gradient promises, which a move must achieve (Armijo's condition)
_LONGEST_STEP = 1e6  # times the first, where the curvature sets no limit
_USUAL_STEPS = 50  # after which the progress shows as half


class Ascent(NamedTuple):
    """The share of each pair, and whether the ascent ended because no move gains, and not for lack of steps or time."""

    shares: Floats
    converged: bool


def ascend(
    mdp: MDP, objective: Callable[[MDP, Floats], tuple[float, Floats]], shares: Floats, clock: Clock, most_steps: int
) -> Ascent:
    """Projected gradient ascent with Barzilai-Borwein steps, halved until the objective rises.

    The objective gives its value and gradient.
    """
    first_pair = mdp.stages[0].first_pair
    value, gradient = objective(mdp, shares)
    step = 1 / (np.abs(gradient).max() or 1)
    longest = _LONGEST_STEP * step
    for done in range(most_steps):
        try:
            clock.tick("gradient ascent", done / (done + _USUAL_STEPS))
        except OutOfTimeError:
            _LOG.info("time ran out, so the ascent stops after %d steps", done)
            break
        move = _onto_simplices(first_pair, shares + step * gradient) - shares
        # The projected move promises no gain only where no feasible direction does.
        if (move * gradient).sum() <= _LEAST_GAIN * (abs(value) + mdp.typical_reward):
            return Ascent(shares, converged=True)
        new_value, new_gradient = objective(mdp, shares + move)
        if new_value < value + _SUFFICIENT_RISE * (move @ gradient):
            step /= 2
            continue
        # The next step would reach the top of a parabola with the curvature that this move met.
        curvature = float(move @ (gradient - new_gradient))
        step = min(float(move @ move) / curvature, longest) if curvature > 0 else longest
        shares = np.maximum(shares + move, 0)
        value, gradient = new_value, new_gradient
    return Ascent(shares, converged=False)


def _onto_simplices(first: Ints, point: Floats) -> Floats:
    """The nearest point whose segments are distributions.

    In each segment that is the part of each entry above one level, which makes those parts add up to 1.
    """
    segment = owners(first)
    point = point - np.maximum.reduceat(point, first[:-1])[segment]
    # The greatest entry is now 0 and gets at most 1, so the level is at least −1.
    is_positive = point > -1
    while True:
        totals = np.bincount(segment, point * is_positive)
        counts = np.bincount(segment, is_positive)
        level = ((totals - 1) / counts)[segment]
        if not (is_positive & (point <= level)).any():
            return (point - level) * is_positive
        # Dropping the entries below the level only raises it, so none of them ever comes back.
        is_positive &= point > level
