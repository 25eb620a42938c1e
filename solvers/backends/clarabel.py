"""Clarabel, an interior-point solver for LPs and SOCPs, with the matrices passed directly."""

import math
import threading
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ...formulations.backend import Solution, Start, Status
from ...formulations.duality import ConicForm
from ...formulations.program import Program
from ...models.errors import InputError
from ...models.limits import Clock
from .waiting import may_take_long, wait_for

_OPTIONS = {"verbose": False, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}

# An inaccurate solution still gives a policy. What that is worth is decided by its evaluation and its bound.
_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "bounded",
    "InsufficientProgress": "bounded",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "limit",
    "MaxIterations": "limit",
}


class Clarabel:
    def __init__(self, clock: Clock, options: Mapping[str, Any]) -> None:
        import clarabel

        self._clock, self._settings = clock, clarabel.DefaultSettings()
        for option, value in {**_OPTIONS, **options}.items():
            try:
                setattr(self._settings, option, value)
            except (AttributeError, TypeError, ValueError, OverflowError) as error:
                raise InputError(f"Clarabel does not take the option {option}={value!r}: {error}") from error

    def solve(self, program: Program, start: Start | None = None) -> Solution:
        import clarabel

        form, sign = ConicForm.of(program), -1.0 if program.objective.maximize else 1.0
        cones = [clarabel.ZeroConeT(form.zeros), clarabel.NonnegativeConeT(form.nonnegatives)]
        cones += [clarabel.SecondOrderConeT(size) for size in form.cones]
        no_squares, matrix = sparse.csc_matrix((program.columns,) * 2), sparse.csc_matrix(-form.matrix)
        self._settings.time_limit, started = self._clock.remaining, time.perf_counter()
        cancelled = threading.Event()

        def run() -> Any:
            costs = sign * program.costs()
            solver = clarabel.DefaultSolver(no_squares, costs, matrix, form.constant, cones, self._settings)
            solver.set_termination_callback(lambda _: cancelled.is_set())
            return solver.solve()

        found = wait_for(run, cancelled.set, self._clock) if may_take_long(program) else run()
        effort = {"seconds": time.perf_counter() - started, "iterations": found.iterations}

        status, message = _STATUSES.get(str(found.status), "error"), f"Clarabel: {found.status}"
        if status not in ("optimal", "bounded") or not math.isfinite(found.obj_val):
            return Solution("error" if status == "bounded" else status, message, **effort)
        duals = form.row_duals(program, np.array(found.z))
        objective, bound = (sign * own + program.objective.constant for own in (found.obj_val, found.obj_val_dual))
        proved = bound if status == "optimal" else None
        return Solution(status, message, np.array(found.x), objective, proved, lambda: duals, **effort)
