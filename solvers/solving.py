"""Solving: choose a route, run it, and check what it says."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from ..formulations.criteria import Criterion
from ..formulations.measures.blends import Blend
from ..models.process import MDP
from ..models.process.transformations import truncation_note
from ..support import Clock, InfeasibleError, InputError, OutOfTimeError, Progress, option
from ..support.compiling import compiling_seconds
from ..support.errors import NotApplicableError, NotFoundError
from .adoption import simplified
from .answer import Answer, Settings
from .backends import DIRECT, Solver, SolverError
from .checks import check_problem, check_types
from .export.solutions import Given
from .notes import Note
from .outside import OutsideSolution
from .result import Result, Status, judge
from .routes.route import fastest_solver, find_route

_LOG = logging.getLogger(__name__)
_PATIENCE = 60.0  # seconds, for the bound beside an outside solution


def solve(
    mdp: MDP,
    criterion: Criterion | Blend,
    *,
    solver: str = "auto",
    tolerance: float | None = None,
    time_limit: float | None = None,
    warm_start: bool = True,
    options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    simple: bool = False,
    solution: Given | None = None,
) -> Result:
    """Find the best policy for a criterion.

    Args:
        mdp: The model.
        criterion: What to maximise, such as `Quantile(0.1)`.
        solver: "dp" uses the structure of the MDP, and "auto" takes the fastest that applies. "highs", "highs:simplex",
            "highs:ipm", "clarabel", "pyomo:NAME" and "cvxpy:NAME" solve the criterion's programs.
        tolerance: The widest acceptable `bound − value`. By default the answer is exact where that is affordable, and
            else aims at 1% of the value. 0 insists on an exact answer.
        time_limit: The seconds to allow. After that, the best policy so far comes back, if there is one.
        warm_start: Whether a solver of programs starts from the solution of dp. Without that it does the whole search,
            and dp only proves the bound.
        options: Settings for a solver of programs, under its own names for them.
        progress: A function to call now and then with the current task and the share of it that is done.
        simple: Whether to give a policy that needs only the time and the state. The result's `details` then have the
            `optimum` of all policies, and the `loss` against that.
        solution: An outside solver's solution of the program that `formulate` gives under the same tolerance: its
            file, a mapping from the names in the exported file to values, or a value for each column. The result is
            then that solution's policy, evaluated, and `solver` only proves a bound.

    Returns:
        A `Result` with the policy, its value and a bound on the optimum. If the problem is infeasible, time runs out or
        the solver fails, its `status` says so, and nothing is raised.

    Raises:
        InputError: If the criterion does not apply to the model, the solver is not installed or cannot take the
            problem, the problem is too large for the memory or the tolerance, or `solution` is not one of its program.

    Examples:
        >>> result = fr.solve(fr.load("gamble"), fr.Quantile(0.4), solver="highs")
        >>> result.status, result.value, result.policy.act("second", time=1, wealth=50)
        ('optimal', 30.0, 'small')
    """
    if solution is not None and simple:
        raise InputError(f"{option('solution')} gives the policy, so {option('simple')} cannot choose another")
    if solution is not None:
        limit = _PATIENCE if time_limit is None else time_limit
        outside = OutsideSolution(mdp, criterion, solution, tolerance)
        return outside.result(
            lambda: Session(solver, tolerance, limit, warm_start, progress, options).solve(mdp, criterion)
        )
    session = Session(solver, tolerance, time_limit, warm_start, progress, options)
    result = session.solve(mdp, criterion)
    return simplified(result, session.clock) if simple else result


class Session:
    """One or more solves under the same options and time limit, which share whatever work they can."""

    def __init__(
        self,
        solver: str,
        tolerance: float | None,
        time_limit: float | None,
        warm_start: bool,
        progress: Progress | None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if options and not isinstance(options, Mapping):
            raise InputError(f"options must map names to values, and {options!r} does not")
        if options and (solver == "auto" or solver in DIRECT):
            raise InputError(f"the solver {solver} takes no options; name one that does, such as highs")
        self.clock = clock = Clock.allowing(time_limit, progress)
        self._name = solver
        self._open = cache(lambda name: Solver("highs" if name in DIRECT else name, clock, options or {}))
        with clock.paused():  # loading a solver's library is no part of the search
            self._settings = Settings(self._open("highs" if solver == "auto" else solver), tolerance, warm_start, clock)

    def solve(self, mdp: MDP, asked: Criterion | Blend) -> Result:
        settings, started, asked = self._settings, Clock.now(), check_types(mdp, asked)
        ignored, uncertainty = asked.ignores(mdp), mdp.uncertainty
        mdp, criterion = check_problem(mdp, asked, settings.tolerance)
        fastest = fastest_solver(criterion)
        name = fastest if self._name == "auto" else self._name
        if (run := find_route(criterion, name)) is None:
            reason = f"{name} cannot find the best {criterion}" if name in DIRECT else criterion.no_program()
            raise NotApplicableError(f"{reason}; use the solver {fastest}")
        _LOG.info("solving for the best %s with %s", asked, name)
        solver, found = self._open(name), dict[str, Any]()
        solver.sent, solver.caveats = [], []

        status: Status
        compiled = compiling_seconds()
        try:
            answer = run(criterion, mdp, replace(settings, solver=solver, by_programs=name not in DIRECT))
            searched = Clock.now() - started - (compiling_seconds() - compiled)
            status, value, bound, notes = judge(answer, criterion)
            found = _findings(answer, value, bound, mdp.label if criterion.ordinal else float)
        except (OutOfTimeError, InfeasibleError, NotFoundError, SolverError) as error:
            searched = Clock.now() - started - (compiling_seconds() - compiled)
            status, notes, found = _failure(error, name, fastest)
        notes += (*ignored, *criterion.caveats(mdp), *truncation_note(mdp))
        if uncertainty is not None and not criterion.uncertain:
            notes += (Note.IGNORES_UNCERTAINTY(criterion=asked.name, uncertainty=uncertainty),)
        if name in DIRECT:
            found |= {"solve_seconds": searched}
        else:
            found |= _effort(solver, searched)
            notes += tuple(dict.fromkeys(solver.caveats)) if status == "bounded" else ()
            if not solver.sent and status not in ("limit", "error"):
                notes += (Note.NO_PROGRAM_SENT(solver=name),)
        found["compile_seconds"] = compiling_seconds() - compiled
        return Result(status, name, Clock.now() - started, notes, asked, mdp, **found)


def _findings(answer: Answer, value: float, bound: float | None, shown: Callable[[float], Any]) -> dict[str, Any]:
    found = {"value": shown(value), "bound": None if bound is None else shown(bound), "finished": answer.finished}
    if answer.values is not None:
        found |= {"objectives": tuple(answer.values), "values": tuple(map(shown, answer.values.values()))}
    return found | {"details": answer.details, "evaluation": answer.evaluation}


def _effort(solver: Solver, searched: float) -> dict[str, Any]:
    seconds, counts = sum(sent.seconds for sent in solver.sent), [sent.iterations for sent in solver.sent]
    return {
        "programs": tuple(solver.sent),
        "solve_seconds": seconds,
        "build_seconds": searched - seconds,
        "iterations": None if None in counts else sum(filter(None, counts)),
        "residual": max((sent.residual or 0.0 for sent in solver.sent), default=0.0),
    }


def _failure(error: Exception, name: str, fastest: str) -> tuple[Status, tuple[str, ...], dict[str, Any]]:
    if isinstance(error, OutOfTimeError):
        return "limit", (Note.STOPPED_EARLY(),), {"finished": False}
    if isinstance(error, NotFoundError):
        return "limit", error.args, {}  # the note itself, which keeps its kind
    if isinstance(error, InfeasibleError):
        return "infeasible", (str(error),), {"details": error.details}
    return "error", (f"{error}{'; try the solver dp' if fastest == 'dp' != name else ''}",), {}
