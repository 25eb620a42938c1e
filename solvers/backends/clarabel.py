"""Clarabel, an interior-point solver for LPs and SOCPs, with the matrices passed directly."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...formulations.program import ConicForm, Program
from ...support import Clock, Floats, InputError
from ...support.threads import on_fork
from .backend import Solution, Start, Termination
from .waiting import may_take_long, wait_for, wait_for_process

_OPTIONS = {"verbose": False, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}

FORCED_OPTIONS: dict[str, Any] = {}
"""A forked child inherits Clarabel's pool without its threads, and would wait for them for ever. So it uses none."""

on_fork(after_in_child=partial(FORCED_OPTIONS.update, max_threads=1))

# An inaccurate solution still gives a policy. What that is worth is decided by its evaluation and its bound.
_STATUSES: dict[str, Termination] = {
    "Solved": "optimal",
    "AlmostSolved": "bounded",
    "InsufficientProgress": "bounded",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "limit",
    "MaxIterations": "limit",
}


class _Found(NamedTuple):
    status: str
    values: Floats
    multipliers: Floats
    objectives: tuple[float, float]
    seconds: float
    iterations: int


class Clarabel:
    def __init__(self, clock: Clock, options: Mapping[str, Any]) -> None:
        self._clock, self._options = clock, {**_OPTIONS, **options}
        if options:
            _try(self._options)

    def solve(self, program: Program, start: Start | None = None) -> Solution:
        form, sign, clock = ConicForm.of(program), -1.0 if program.objective.maximize else 1.0, self._clock
        options = self._options | {"time_limit": min(self._options.get("time_limit", math.inf), clock.remaining)}
        run = partial(_run, form, sign * program.costs(), options)
        if not may_take_long(program):
            found = run()
        elif clock.deadline < math.inf:  # its set-up can take minutes, during which it stops all other threads
            found = wait_for_process(run, clock)
        else:
            cancelled = threading.Event()
            found = wait_for(partial(run, cancelled.is_set), cancelled.set, clock)

        status, message = _STATUSES.get(found.status, "error"), f"Clarabel: {found.status}"
        solution = Solution(status, message, seconds=found.seconds, iterations=found.iterations)
        if status not in ("optimal", "bounded") or not math.isfinite(found.objectives[0]):
            return replace(solution, status="error" if status == "bounded" else status)
        duals = form.row_duals(program, found.multipliers)
        objective, bound = (sign * value + program.objective.constant for value in found.objectives)
        proved = bound if status == "optimal" else None
        return replace(solution, values=found.values, objective=objective, bound=proved, duals=lambda: duals)


def _settings(options: Mapping[str, Any]) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    for option, value in {**options, **FORCED_OPTIONS}.items():
        try:
            setattr(settings, option, value)
        except (AttributeError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"Clarabel does not take the option {option}={value!r}: {error}") from error
    return settings


def _try(options: Mapping[str, Any]) -> None:
    """Clarabel refuses some values only when it sets up a problem."""
    import clarabel

    one, settings = sparse.csc_matrix(np.ones((1, 1))), _settings(options)
    try:
        clarabel.DefaultSolver(one, np.ones(1), one, np.ones(1), [clarabel.NonnegativeConeT(1)], settings)
    except Exception as error:  # it has no class of its own for these
        given = ", ".join(f"{name}={value}" for name, value in options.items() if _OPTIONS.get(name) != value)
        raise InputError(f"Clarabel does not take the options {given}: {error}") from error


def _run(form: ConicForm, costs: Floats, options: Mapping[str, Any], cancelled: Callable[[], bool] = bool) -> _Found:
    import clarabel

    cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.nonnegatives)]
    cones += [clarabel.SecondOrderConeT(size) for size in form.cones]
    no_squares, matrix = sparse.csc_matrix((len(costs),) * 2), sparse.csc_matrix(-form.matrix)
    started = time.perf_counter()
    solver = clarabel.DefaultSolver(no_squares, costs, matrix, form.constant, cones, _settings(options))
    solver.set_termination_callback(lambda _: cancelled())
    found = solver.solve()
    point = np.array(found.x), np.array(found.z), (found.obj_val, found.obj_val_dual)
    return _Found(str(found.status), *point, time.perf_counter() - started, found.iterations)
