"""Why a problem is infeasible: constraints that cannot all hold though any fewer can, and how far each can go."""

import logging
import math
from collections.abc import Callable, Sequence
from functools import cache

from ...formulations.measures.blends import Constraint
from ...formulations.measures.posed import Statement
from ...support.errors import InfeasibleError, InputError, NotFoundError
from ...support.limits import OutOfTimeError
from ..backends.backend import SolverError

_LOG = logging.getLogger(__name__)
_DIGITS = 10
_LAST_DIGIT_NOISE = 0.01  # of the last digit that is shown: a figure this close below a round one is that one

Furthest = Callable[[Constraint, tuple[Constraint, ...]], float]
"""How far a constraint's left side can go its own way under some others. It raises InfeasibleError if they conflict."""


def explained(stated: Statement, furthest: Furthest, policies: str = "policy") -> InfeasibleError:
    """The error for constraints that are known to conflict. `policies` says which were considered."""

    @cache
    def reach(constraint: Constraint, others: tuple[Constraint, ...]) -> float | None:
        try:
            return furthest(constraint, others)
        except InfeasibleError:
            return None

    conflict, attainable = tuple(dict.fromkeys(stated.constraints)), dict[Constraint, float]()
    try:
        for constraint in conflict:
            if reach(constraint, _without(conflict, constraint)) is None:
                conflict = _without(conflict, constraint)
        for constraint in conflict:
            most = reach(constraint, _without(conflict, constraint))
            if most is not None:
                attainable[constraint] = most
    except (OutOfTimeError, SolverError, NotFoundError, InputError) as error:  # the proof stands without the advice
        _LOG.info("the conflict is not narrowed down any further: %s", error)
    message = f"no {policies} has {_joined(stated, conflict)}"
    advice = [
        _advice(stated, constraint, most, _without(conflict, constraint)) for constraint, most in attainable.items()
    ]
    details: dict[str, object] = {
        "conflict": [stated.text(constraint) for constraint in conflict],
        "attainable": {
            stated.text(constraint): constraint.sign * most + 0.0 for constraint, most in attainable.items()
        },
    }
    return InfeasibleError(f"{message}: {'; '.join(advice)}" if advice else message, details)


def _advice(stated: Statement, constraint: Constraint, most: float, others: Sequence[Constraint]) -> str:
    nearest = Constraint(constraint.blend, constraint.sense, constraint.sign * _rounded_down(most))
    sentence = f"the nearest limit that works is {stated.text(nearest)}"
    return f"with {_joined(stated, others)}, {sentence}" if others else sentence


def _rounded_down(number: float) -> float:
    if not math.isfinite(number):
        return number
    last_digit = 10.0 ** (math.floor(math.log10(abs(number) or 1)) + 1 - _DIGITS)
    return float(f"{math.floor(number / last_digit + _LAST_DIGIT_NOISE) * last_digit:.{_DIGITS}g}")


def _without(constraints: tuple[Constraint, ...], left_out: Constraint) -> tuple[Constraint, ...]:
    return tuple(constraint for constraint in constraints if constraint != left_out)


def _joined(stated: Statement, constraints: Sequence[Constraint]) -> str:
    return " and ".join(map(stated.text, constraints))
