"""The commands for listing solvers, and for studies."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..instances.built_in.small import EXAMPLES
from ..reports.study import Timings, contradictions, write_study
from ..reports.text import Facts, Table
from ..solvers.backends import DIRECT
from ..solvers.backends.registry import installed
from ..solvers.compare import compile_kernels
from ..solvers.study.driver import run_study
from ..solvers.study.store import Store
from ..support import Clock, InputError, check_integer
from ..support.compiling import compiling_seconds
from . import output
from .options import Json
from .study_file import read_study


def solvers(*, as_json: Json = False) -> None:
    """List the solvers that are installed, and what each takes."""
    listed = [*((name, list(kinds)) for name, kinds in installed()), *((name, [use]) for name, use in DIRECT.items())]
    if as_json:
        output.show_json(None, {"solvers": [{"name": name, "takes": takes} for name, takes in listed]})
    else:
        output.show(Table(("solver", "takes"), [(name, ", ".join(takes)) for name, takes in listed]))


def study(
    path: Path,
    /,
    *,
    folder: Annotated[Path | None, Parameter(name=("--output", "-o"))] = None,
    workers: int = 1,
    scheduler: str | None = None,
    retry: bool = False,
    as_json: Json = False,
) -> None:
    """Run instances × criteria × solvers × repeats. Run it again to resume.

    Args:
        path: A TOML file, or the word example.
        folder: Where to keep the results. By default NAME-results beside the file.
        workers: How many runs at once, on this machine. More than one makes the timings noisier.
        scheduler: The address of a Dask scheduler, to run there instead.
        retry: Also run again those that ended in an error.
    """
    check_integer("workers", workers, 1, 1024)
    folder = folder or path.parent / f"{path.stem}-results"
    plan = read_study(EXAMPLES / "study.toml" if str(path) == "example" and not path.is_file() else path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
    store = Store(folder / "runs.sqlite")
    if scheduler is not None:
        output.note(f"the runs wait until {scheduler} has a worker for them")
    try:
        with output.progress_bar(tidy_up=True) as progress:
            rows = run_study(plan.tasks, store, Clock(progress=progress), workers, scheduler, retry)
    except KeyboardInterrupt:
        output.note(f"{len(store.rows())} runs are saved; run the same command to resume")
        raise
    timings = Timings.of(rows)
    summary = timings.summary(plan.shift, plan.time_limit)
    write_study(folder, rows, timings, summary)
    if unfit := sum(row["status"] == "not applicable" for row in rows):
        output.note(f"{unfit} of {len(rows)} runs are not applicable, and are left out of the means; runs.csv says why")
    if failed := sum(not row["solved"] for row in rows) - unfit:
        output.note(f"{failed} of {len(rows)} runs did not solve their problem; runs.csv says why")
    output.note(*(disagreements := contradictions(rows)))
    if as_json:
        output.show_json(None, {"folder": folder, "disagreements": disagreements, "summary": summary, "runs": rows})
    else:
        lines = [[round(cell, 4) if isinstance(cell, float) else cell for cell in line.values()] for line in summary]
        headers = [name.replace("_", " ") for name in summary[0]]
        output.show(
            Facts([("runs", len(rows)), ("results", folder), ("shift", f"{plan.shift:g} s")]), Table(headers, lines)
        )


def warm_up() -> None:
    """Compile the numerical kernels now, so that the first large model need not wait for that."""
    with output.progress_bar() as progress:
        compile_kernels(progress)
    output.write(f"the kernels are ready, after {compiling_seconds():.1f} s\n")
