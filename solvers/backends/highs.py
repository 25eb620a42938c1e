"""HiGHS, through highspy, with the matrices passed directly."""

import math
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...formulations.program import Block, Objective, Program
from ...support import Clock, InputError, OutOfTimeError
from ...support.threads import on_fork
from .backend import Solution, SolverError, Start, Termination
from .waiting import may_take_long, wait_for

SMALLEST_COEFFICIENT = 1e-12
"""HiGHS drops matrix entries up to this size. It is the least setting that it allows."""

_OPTIONS = {"output_flag": False, "small_matrix_value": SMALLEST_COEFFICIENT, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}

# From a basis HiGHS takes the primal or the dual simplex method, whichever the basis suits. But a basis rules out
# presolve, which removes most of an occupancy LP, so it gets only so many pivots before a fresh start.
_FROM_BASIS = {"solver": "simplex", "simplex_strategy": 0, "simplex_iteration_limit": 500}
_FROM_SCRATCH = {"solver": "ipm", "presolve": "choose", "simplex_strategy": 1, "simplex_iteration_limit": 2**31 - 1}

_BASIC, _FEASIBLE = 1, 2  # HiGHS's codes for a basic variable, and for a solution that it has

_STATUSES: dict[str, Termination] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "limit",
    "kIterationLimit": "limit",
    "kSolutionLimit": "limit",
    "kInterrupt": "limit",
}


def load(program: Program, names: tuple[list[str], list[str]] | None = None) -> Any:
    """A `highspy.Highs` that holds the program, with the names of its columns and rows if they are given."""
    import highspy

    highs = highspy.Highs()
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    matrix, objective = program.matrix().tocsc(), program.objective
    sense = highspy.ObjSense.kMaximize if objective.maximize else highspy.ObjSense.kMinimize
    status = highs.passModel(
        program.columns,
        program.rows,
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(sense),
        objective.constant,
        program.costs(),
        *program.column_bounds(),
        *program.row_bounds(),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integrality().astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the program; rescale the rewards")
    if names is not None:
        named = highs.getLp()
        named.col_names_, named.row_names_ = names
        highs.passModel(named)
    return highs


def dropped_coefficients(program: Program) -> list[str]:
    """A note if the program has entries too small for HiGHS."""
    terms = [np.abs(term.data) for block in program.constraints.values() for term in block.terms.values()]
    count = sum(int(((size > 0) & (size <= SMALLEST_COEFFICIENT)).sum()) for size in terms)
    return [f"HiGHS drops {count:,} coefficients of at most {SMALLEST_COEFFICIENT:g} (rare events)"] if count else []


def _least_coefficient(program: Program) -> float:
    sizes = np.abs(program.matrix().data)
    return float(sizes.min(where=sizes > 0, initial=1.0))


def _tiny_chances(program: Program) -> list[str]:
    """Why HiGHS may be wrong to call a MILP infeasible."""
    least = _least_coefficient(program)
    if least >= 1:
        return []
    reason = f"it takes chances below 1e-06 for 0, and tiny coefficients, here down to {least:.2g}, "
    return [f"{reason}multiply to less over several steps; the option presolve=off may help"]


@contextmanager
def fresh_threads(wanted: bool) -> Iterator[None]:
    """For a run that sets `threads`. HiGHS keeps one pool of workers, and refuses a run that wants another size."""
    import highspy

    if wanted:
        highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        if wanted:
            highspy.Highs.resetGlobalScheduler(True)


def _end_threads() -> None:
    """A forked child would inherit HiGHS's pool without its threads, and wait for them for ever."""
    for name in ("highspy._core", "scipy.optimize._highspy._core"):  # SciPy has a second copy, which CVXPY can use
        with suppress(KeyError, AttributeError):  # it is not loaded, or this version has no way to end them
            vars(sys.modules[name])["_Highs"].resetGlobalScheduler(True)


on_fork(before=_end_threads)


class Highs:
    """Solves programs one after another. The basis carries over to a program of the same shape, or with more rows."""

    def __init__(self, clock: Clock, options: Mapping[str, Any], method: str = "") -> None:
        """`method` is "simplex" or "ipm" to use nothing else on LPs. The options outrank those chosen here."""
        self._clock, self._options, self._method = clock, options, method
        self._highs: Any = None
        self._last: Program | None = None
        self._spent = (0.0, 0)
        if options:
            import highspy

            probe = highspy.Highs()
            probe.setOptionValue("output_flag", False)
            for option, value in options.items():
                if not isinstance(value, str | int | float) or probe.setOptionValue(option, value).name != "kOk":
                    raise InputError(f"HiGHS does not take the option {option}={value!r}")

    def solve(self, program: Program, start: Start | None = None) -> Solution:
        self._spent = (0.0, 0)
        solution = self._solve(program, start)
        return replace(solution, seconds=self._spent[0], iterations=self._spent[1])

    def _solve(self, program: Program, start: Start | None) -> Solution:
        last, self._last = self._last, program
        loaded = last is not None and _identity(last) == _identity(program)
        if loaded:
            self._highs.changeColsCost(program.columns, np.arange(program.columns, dtype=np.int32), program.costs())
            self._highs.changeObjectiveOffset(program.objective.constant)
        else:
            if last is not None and _extends(program, last) and (start is None or not start.optimal):
                start = _basis(self._highs, program.rows) or start
            self._highs = load(program)
        if start is not None:
            self._warm_start(program, start)
        if program.kind == "MILP":
            # Beside small coefficients, its presolve has been seen to cut off the optimum.
            delicate = program.rare_events or _least_coefficient(program) < 2e-4
            return self._run(program, {"presolve": "off" if delicate else "choose"})
        if self._method:
            return self._run(program, _LP_OPTIONS | {"solver": self._method, "simplex_strategy": 0})
        if loaded or start is not None:
            solution = self._run(program, _LP_OPTIONS | _FROM_BASIS)
            if solution.status == "optimal" or self._highs is None:
                return solution
            self._highs.clearSolver()
        solution = self._run(program, _LP_OPTIONS | _FROM_SCRATCH)
        if solution.status in ("optimal", "limit"):
            return solution
        self._highs.clearSolver()  # only the simplex method tells infeasible from unbounded
        return self._run(program, _LP_OPTIONS | _FROM_SCRATCH | {"solver": "simplex", "presolve": "off"})

    def _warm_start(self, program: Program, start: Start) -> None:
        import highspy

        if start.basic is not None:
            basis, status = highspy.HighsBasis(), highspy.HighsBasisStatus
            statuses = np.array([status.kLower, status.kBasic, status.kUpper, status.kZero], object)
            columns = np.where(start.basic, 1, np.where(np.isfinite(program.column_bounds()[0]), 0, 3))
            basis.col_status = statuses[columns].tolist()
            tight = np.where(np.isfinite(program.row_bounds()[0]), 0, 2)
            rows = tight if start.slack is None else np.where(start.slack, 1, tight)
            basis.row_status = statuses[rows].tolist()
            basis.valid, basis.alien = True, False
            self._highs.setBasis(basis)
        if start.point is not None:
            (given,) = np.nonzero(~np.isnan(start.point))
            self._highs.setSolution(len(given), given.astype(np.int32), start.point[given])

    def _run(self, program: Program, options: Mapping[str, object]) -> Solution:
        highs = self._highs
        for option, value in {**options, **self._options}.items():
            highs.setOptionValue(option, value)
        # HiGHS holds its time limit against the total of all its runs.
        allowed = min(self._clock.remaining, float(self._options.get("time_limit", math.inf)))
        if allowed < math.inf:
            highs.setOptionValue("time_limit", highs.getRunTime() + allowed)
        started = self._clock.now()
        incumbents: deque[Any] = deque(maxlen=1)
        try:
            if may_take_long(program):
                _run_in_thread(highs, self._clock, incumbents)
            else:
                with fresh_threads("threads" in self._options):
                    highs.run()
        except OutOfTimeError:
            self._highs = self._last = None
            self._spent = self._spent[0] + self._clock.now() - started, self._spent[1]
            message = "HiGHS: it overran the time limit"
            return Solution("bounded", message, *incumbents[0]) if incumbents else Solution("limit", message)
        outcome, info = highs.getModelStatus(), highs.getInfo()
        iterations = max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
        self._spent = self._spent[0] + self._clock.now() - started, self._spent[1] + iterations
        status, message = _STATUSES.get(outcome.name, "error"), f"HiGHS: {highs.modelStatusToString(outcome)}"
        if outcome.name == "kUnboundedOrInfeasible":
            nothing = Highs(self._clock, self._options).solve(program.with_objective(Objective("0", {}))).status
            status = "unbounded" if nothing == "optimal" else nothing
        feasible = info.primal_solution_status == _FEASIBLE
        if status == "limit" and feasible and program.kind == "MILP":
            status = "bounded"
        if status not in ("optimal", "bounded"):
            doubt = _tiny_chances(program) if (status, program.kind) == ("infeasible", "MILP") else []
            return Solution(status, "; ".join([message, *dropped_coefficients(program), *doubt]))
        objective, found = info.objective_function_value, highs.getSolution()
        values = np.array(found.col_value)
        if program.kind == "MILP":
            return Solution(status, message, values, objective, info.mip_dual_bound)
        duals = np.array(found.row_dual)
        return Solution(
            status, message, values, objective, objective, lambda: duals, lambda: _basis(highs, program.rows)
        )


def _run_in_thread(highs: Any, clock: Clock, incumbents: deque[Any]) -> None:
    """Each better point of a MILP goes to `incumbents`, with its objective."""

    def run() -> None:
        highs.run()
        highs.HandleUserInterrupt = False  # its callback would keep the model in memory
        highs.resetGlobalScheduler(True)  # HiGHS keeps its workers by thread

    highs.HandleUserInterrupt = True
    highs.cbMipImprovingSolution.clear()
    highs.cbMipImprovingSolution.subscribe(
        lambda found: incumbents.append(
            (np.array(found.data_out.mip_solution), found.data_out.objective_function_value)
        )
    )
    wait_for(run, highs.cancelSolve, clock)


def _identity(program: Program) -> tuple[object, ...]:
    """What tells one program from another, apart from the costs of its objective."""
    fixed = tuple(map(id, program.fixed.values()))
    return *program.variables.values(), *program.constraints.values(), program.objective.maximize, fixed


def _extends(program: Program, last: Program) -> bool:
    def shape(blocks: Mapping[str, Block]) -> list[tuple[str, int]]:
        return [(name, block.size) for name, block in blocks.items()]

    rows = shape(program.constraints)[: len(last.constraints)]
    return program.kind == "LP" and (shape(program.variables), rows) == (shape(last.variables), shape(last.constraints))


def _basis(highs: Any, rows: int) -> Start | None:
    """The present basis, if there is one. The slacks of any further rows are basic."""
    basis = highs.getBasis()
    if not basis.valid:
        return None
    columns, slack = (
        np.array([int(status) == _BASIC for status in statuses]) for statuses in (basis.col_status, basis.row_status)
    )
    return Start(columns, np.append(slack, np.ones(rows - len(slack), bool)))
