"""What the solvers behind a modelling library share: their settings, and how far their word goes."""

import importlib
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from threading import current_thread, main_thread
from typing import Any, ClassVar

import numpy as np

from ...formulations.program import Axis, Block, Objective, Program
from ...formulations.program.duality import breach
from ...formulations.program.program import Cone
from ...support import Clock, Floats, InputError, OutOfTimeError
from ...support.process import CrashError, Worker
from .backend import Solution, Start, Termination
from .highs import fresh_threads
from .waiting import may_take_long

_GRACE = 2.0  # seconds past the limit, for a solver to stop by itself and hand back its best point
_LONGEST_START = 120.0  # seconds: enough for a first import from a cluster's shared disk
_idle: list[Worker] = []

_TIME = re.compile("time|tm_?lim|sec", re.IGNORECASE)
_HARMLESS = re.compile(f"thread|seed|presol|verb|output|display|log|{_TIME.pattern}", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    """How one solver's settings are spelled.

    Attributes:
        time_limit: The name of its option for a time limit in seconds.
        precise: The options that make its "optimal" mean it.
        closes_gaps: Whether those include every gap and cutoff at which it could stop a MILP early.
    """

    time_limit: str = ""
    precise: Mapping[str, Any] = field(default_factory=dict)
    closes_gaps: bool = False


@dataclass(frozen=True, eq=False)
class Report:
    """What a library says. A status of None means infeasible or unbounded, without saying which."""

    status: Termination | None
    message: str
    seconds: float
    values: Floats | None = None
    iterations: int | None = None


class Bridge(ABC):
    thread_safe: ClassVar[bool] = True
    """If the library is not, only the main thread runs it in this process."""

    def __init__(self, name: str, dialect: Dialect, clock: Clock, options: Mapping[str, Any]) -> None:
        if not dialect.time_limit and clock.deadline < math.inf and not any(_TIME.search(str(key)) for key in options):
            raise InputError(f"the time limit of {name} is not known; pass it as one of its options")
        self.name, self._dialect, self._clock = name, dialect, clock
        spelled = {key.lower(): key for key in (dialect.time_limit, *dialect.precise)}
        self._options = {**dialect.precise, **{spelled.get(str(key).lower(), key): options[key] for key in options}}
        # The libraries say "optimal" of a MILP that stopped at any gap, and each solver has its own ways to set one.
        changed = [key for key, value in self._options.items() if dialect.precise.get(key) != value]
        doubtful = [key for key in changed if not _HARMLESS.search(str(key))]
        reason = f"the option {doubtful[0]} may let it" if doubtful else "its own settings may let it"
        trusted = dialect.closes_gaps and not doubtful
        self._unproved = "" if trusted else f"{name} proves no bound here, since {reason} stop at a gap"

    def __getstate__(self) -> dict[str, Any]:
        """Without the clock, which stays with this process."""
        return vars(self) | {"_clock": Clock()}

    @abstractmethod
    def run(self, program: Program, options: dict[str, Any]) -> Report: ...

    def solve(self, program: Program, start: Start | None = None) -> Solution:
        allowed = self._seconds()
        report = self._run(program)
        status, values, late = report.status, report.values, report.seconds >= 0.9 * allowed
        if status in (None, "unbounded"):  # libraries also say this of a program that only lacks a feasible dual
            feasibility = self._run(program.with_objective(Objective("0", {}))).status
            status = "unbounded" if feasibility == "optimal" else feasibility or "infeasible"
        if status == "error" and late:  # some libraries raise when time runs out
            status = "limit"
        solution = Solution(status or "error", report.message, seconds=report.seconds, iterations=report.iterations)
        if status not in ("optimal", "bounded", "limit"):
            return solution
        stopped = status == "limit" or (late and status == "bounded")
        if values is None or (stopped and breach(program, values)):
            message = f"{report.message}, with no feasible point"
            return replace(solution, status="limit" if stopped or late else "error", message=message)
        objective = float(program.costs() @ values + program.objective.constant)
        unproved = ""
        if program.kind == "MILP" and status == "optimal":
            rare = f"{self.name} proves no bound here, since some events are too rare for its tolerances"
            unproved = rare if program.rare_events else self._unproved
        solution = replace(solution, status="bounded", values=values, objective=objective, unproved=unproved)
        return (
            replace(solution, status="optimal", bound=objective) if status == "optimal" and not unproved else solution
        )

    def _seconds(self) -> float:
        """The time that is left, or the user's own limit on each program if that is less."""
        given = self._options.get(self._dialect.time_limit)
        return max(min(self._clock.remaining, float(given) if isinstance(given, Real) else math.inf), 1e-3)

    def _timed_options(self) -> dict[str, Any]:
        options = dict(self._options)
        if self._dialect.time_limit and self._clock.remaining < math.inf:
            options[self._dialect.time_limit] = self._seconds()
        return options

    def _run(self, program: Program) -> Report:
        # Neither the library's building nor some solvers heed the limit, so they run where they can be killed.
        may_overrun = self._clock.remaining < math.inf and may_take_long(program)
        may_clash = not self.thread_safe and current_thread() is not main_thread()
        if may_overrun or may_clash:
            return self._run_apart(program)
        return self._run_here(program, self._timed_options())

    def _run_apart(self, program: Program) -> Report:
        try:
            with self._clock.paused():
                worker = _ready_worker(self.name.partition(":")[0])
        except CrashError as crash:
            return Report("error", f"{self.name}: {crash}", 0.0)
        started = Clock.now()
        work = partial(self._run_here, _without_labels(program), self._timed_options())
        try:
            report = worker.call(work, self._clock.remaining + _GRACE)
        except OutOfTimeError:
            return Report("limit", f"{self.name} overran the time limit, and was killed", Clock.now() - started)
        except CrashError as crash:
            return Report("error", f"{self.name}: {crash}", Clock.now() - started)
        _idle.append(worker)
        return report

    def _run_here(self, program: Program, options: dict[str, Any]) -> Report:
        with fresh_threads("highs" in self.name.lower() and "threads" in options):
            return self.run(program, options)


def start_worker(library: str) -> None:
    """Have a process ready in which this modelling library is loaded. If that fails, the next solve says why."""
    with suppress(CrashError):
        _idle.append(_ready_worker(library))


def _ready_worker(library: str) -> Worker:
    """A worker that has loaded the library. They are kept in `_idle`, since starting one takes a second or two."""
    try:
        worker = _idle.pop()
    except IndexError:
        worker = Worker()
    worker = worker if worker.alive else Worker()
    try:
        worker.call(partial(_load, "pyomo.environ" if library == "pyomo" else library), _LONGEST_START)
    except OutOfTimeError:
        raise CrashError(f"its process did not load {library} within {_LONGEST_START:g} seconds") from None
    return worker


def _load(module: str) -> None:
    importlib.import_module(module)


def _without_labels(program: Program) -> Program:
    """The same numbers. A user's labels may not survive the trip to another process."""
    bare = Program(program.title)

    def axes(block: Block) -> tuple[Axis, ...]:
        return (Axis.of("index", np.arange(block.size)),) if block.axes else ()

    copies = {
        block: bare.add_variables(block.name, axes(block), "", block.lower, block.upper, block.integer)
        for block in program.variables.values()
    }
    for rows in program.constraints.values():
        terms = {copies[block]: term for block, term in rows.terms.items()}
        bare.add_constraints(rows.name, axes(rows), "", "", terms, rows.sense, rows.bound)
    bare.cones = tuple(Cone(copies[cone.radius], copies[cone.vector]) for cone in program.cones)
    costs = {copies[block]: term for block, term in program.objective.terms.items()}
    return bare.with_objective(replace(program.objective, terms=costs))
