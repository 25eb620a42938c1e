"""Large linear systems by BiCGSTAB (van der Vorst 1992).

It stands beside the plain sweeps because it copes with periodic chains and a few slow cycles, at twice the cost a step.
The long run uses this one, which heeds the clock and gives whatever improvement it has found. SciPy's own also takes
its inner products from BLAS, whose threads make it many times slower on a busy machine.
"""

from collections.abc import Callable

import numpy as np

from ....support import Clock, Floats
from ....support.tolerances import RESIDUAL

_MOST_RUNS = 4  # two reach full precision if all goes well
_GAIN_OF_A_RUN = 1e-9  # beyond this, the residual that a run keeps up drifts away from the true one

Operator = Callable[[Floats], Floats]


def refined(apply: Operator, given: Floats, start: Floats, enough: float = 0.0, *, steps: int, clock: Clock) -> Floats:
    """The best solution of apply(v) = given that a few runs of so many steps find; or the start, if close `enough`."""
    values = start
    residual = given - apply(start)
    if not abs(residual).max() > enough:
        return start
    for _ in range(_MOST_RUNS):
        missed = abs(residual).max()
        allowed = 2 * RESIDUAL * abs(values).max()  # each side of the equation brings its own rounding
        if missed <= allowed:
            break
        # Each run solves for the correction, scaled to 1, and aims well within what is allowed.
        aim = max(allowed / missed / 4, _GAIN_OF_A_RUN)
        with np.errstate(all="ignore"):  # a breakdown shows in the residual
            corrected = values + missed * _run(apply, residual / missed, aim, steps, clock)
            corrected_residual = given - apply(corrected)
        if not abs(corrected_residual).max() < missed / 2:  # written so that NaN stops it too
            break
        values = corrected
        residual = corrected_residual
    return values


def _run(apply: Operator, given: Floats, aim: float, steps: int, clock: Clock) -> Floats:
    """BiCGSTAB from 0, until the residual is within the aim or is NaN. `alpha` and `omega` are as in the paper."""
    values = np.zeros(len(given))
    residual = given
    direction = given
    shadow = np.random.default_rng(0).random(len(given))  # a sparse residual would soon be orthogonal to itself
    overlap = _dot(shadow, residual)
    for step in range(steps):
        clock.tick("evaluating a policy", step / steps)

        # Go along the direction, until the residual is orthogonal to the shadow.
        direction_image = apply(direction)
        alpha = overlap / _dot(shadow, direction_image)
        values = values + alpha * direction
        residual = residual - alpha * direction_image
        if not abs(residual).max() > aim:
            break

        # Go along the residual, as far as makes it least.
        residual_image = apply(residual)
        omega = _dot(residual_image, residual) / _dot(residual_image, residual_image)
        values = values + omega * residual
        residual = residual - omega * residual_image
        if not abs(residual).max() > aim:
            break

        earlier_overlap = overlap
        overlap = _dot(shadow, residual)
        direction = residual + overlap / earlier_overlap * alpha / omega * (direction - omega * direction_image)
    return values


def _dot(first: Floats, second: Floats) -> np.float64:
    return np.einsum("i,i", first, second)
