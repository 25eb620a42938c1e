"""One run of a study, in a process of its own, so that a crash or a hang costs one row.

A task travels as a pickle, but only to workers that the study itself started or was told to use.
"""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from typing import Any

from ...formulations.criteria import Criterion
from ...models.process import MDP
from ...support import InputError, OutOfTimeError, TooLargeError
from ...support.errors import NotApplicableError, on_command_line
from ...support.machine import cores, usable_memory
from ...support.process import CrashError, Worker
from ..checks import check_problem
from ..compare import timed, warm_up
from ..result import FIGURES
from ..solving import solve

_LIBRARIES = ("fractile", "numpy", "scipy", "numba", "highspy", "clarabel", "pyomo", "cvxpy", "pyscipopt", "scs")

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Task:
    """All that a run needs, the model included, so that a worker needs no disk in common with the driver.

    Attributes:
        key: An identifier that only the same run of the same data shares.
        names: The instance, criterion, solver and repeat, as the row shows them.
        settings: The keyword arguments of `solve`.
        patience: The seconds after which the process is killed, whatever it is doing.
    """

    key: str
    names: Mapping[str, Any]
    mdp: MDP
    criterion: Criterion
    settings: Mapping[str, Any]
    patience: float

    def row(self, status: str, **facts: Any) -> Row:
        """The task's row of results with this status, which also describes the machine that this is called on."""
        versions = [f"python {platform.python_version()}"]
        for library in _LIBRARIES:
            with suppress(metadata.PackageNotFoundError):
                versions.append(f"{library} {metadata.version(library)}")
        memory = usable_memory() / 1e9
        machine = f"{platform.node()}, {platform.platform()}, {cores()} cores, {memory:.0f} GB"
        now = datetime.now(UTC).isoformat(timespec="seconds")
        where = {"finished_at": now, "machine": machine, "versions": ", ".join(versions)}
        return {**self.names, "status": status, "solved": False, **facts, **where}


def run_isolated(task: Task, worker: Worker | None = None) -> Row:
    """The task's row, from this worker or a new one, which is then closed."""
    worker = worker or Worker()
    try:
        return worker.call(partial(_run, task), task.patience, quiet=True)
    except OutOfTimeError:
        return task.row("limit", notes=f"it hung, and was killed after {task.patience:g} seconds")
    except CrashError as crash:
        return task.row("error", notes=str(crash))
    finally:
        worker.close()


def _run(task: Task) -> Row:
    posed = False
    try:
        with on_command_line():
            check_problem(task.mdp, task.criterion, None)
            posed = True
            warm_up(task.settings["solver"], limited=True)
            result = timed(lambda: solve(task.mdp, task.criterion, **task.settings))
    except InputError as error:
        unfit = isinstance(error, NotApplicableError) or not (posed or isinstance(error, TooLargeError))
        return task.row("not applicable" if unfit else "error", notes=str(error))
    solved = result.finished and result.status in ("optimal", "bounded", "local", "unbounded", "infeasible")
    row = task.row(result.status, solved=solved, **{name: getattr(result, name) for name in FIGURES})
    return row | {"programs": len(result.programs), "notes": "; ".join(result.notes)}
