"""Local ascent over randomised stationary policies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...models.process import MDP
from ...support import Clock, Floats, Ints, OutOfTimeError, owners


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
    first, (value, gradient) = mdp.stages[0].first_pair, objective(mdp, shares)
    step = 1 / (np.abs(gradient).max() or 1)
    longest = 1e6 * step
    for done in range(most_steps):
        try:
            clock.tick("gradient ascent", done / (done + 50))
        except OutOfTimeError:
            break
        move = _onto_simplices(first, shares + step * gradient) - shares
        if (move * gradient).sum() <= 1e-13 * (abs(value) + mdp.typical_reward):
            return Ascent(shares, converged=True)
        higher, slope = objective(mdp, shares + move)
        if higher < value + 1e-4 * (move @ gradient):
            step /= 2
            continue
        curvature = float(move @ (gradient - slope))
        step = min(float(move @ move) / curvature, longest) if curvature > 0 else longest
        shares, value, gradient = np.maximum(shares + move, 0), higher, slope
    return Ascent(shares, converged=False)


def _onto_simplices(first: Ints, point: Floats) -> Floats:
    """The nearest point whose segments are distributions."""
    segment = owners(first)
    point = point - np.maximum.reduceat(point, first[:-1])[segment]
    active = point > -1
    while True:
        level = ((np.bincount(segment, point * active) - 1) / np.bincount(segment, active))[segment]
        if not (active & (point <= level)).any():
            return (point - level) * active
        active &= point > level
