"""Whole commands with their defaults, from the start of the process to the printed answer."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import work
from measure import Measured, measure
from table import agree, report, row

import fractile as fr

CENTS = "inventory:unit_cost=4.37,holding=0.23,shortage=11.95"
_LP_LIMIT = 60  # seconds
_LOADING_KERNELS = 2.0  # seconds, at most


class Run(NamedTuple):
    """A command's time and peak memory, and the JSON that it printed, if any."""

    measured: Measured
    facts: dict[str, Any]

    @property
    def solve(self) -> Measured:
        """The solve alone, with the evaluation that gives its value."""
        return self.measured._replace(seconds=self.facts["seconds"] - self.facts["compile_seconds"])


def python(*words: object, release: Path | None = None) -> tuple[Measured, str]:
    """Run Python once, on this checkout or on the one in the folder `release`, and give what it printed."""
    settings = os.environ | ({"PYTHONPATH": str(release)} if release else {})
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryDirectory() as elsewhere:
        started = time.perf_counter()
        process = subprocess.Popen([sys.executable, *map(str, words)], stdout=out, env=settings, cwd=elsewhere)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"{words} failed")
        out.seek(0)
        return Measured(seconds, 0, usage.ru_maxrss / 1000), out.read()


def solve(*words: object, release: Path | None = None) -> Run:
    measured, printed = python("-m", "fractile", "solve", *words, "--json", release=release)
    facts = json.loads(printed)
    if facts["compile_seconds"] > _LOADING_KERNELS:  # some had to be compiled
        measured, printed = python("-m", "fractile", "solve", *words, "--json", release=release)
        facts = json.loads(printed)
    return Run(measured._replace(value=facts["value"]), facts)


def defaults(before: Path | None, sepsis: Path | None, scratch: Path) -> None:
    """Each job beside the same command of an earlier release, if one is given."""
    for release in {None, before}:
        python("-m", "fractile", "warm-up", release=release)
    python(Path(__file__).with_name("jobs.py"), scratch, release=before)
    best_mean = "problem", "inventory", "--maximize", "mean", "--subject-to"
    reservoir = "problem", scratch / "reservoir.json", "--maximize", "cvar(0.05)", "--subject-to", "mean(low) <= 0.02"
    jobs: list[tuple[str, tuple[object, ...], float]] = [
        ("inventory in cents, 95% budget", ("quantile", CENTS, "--tau", 0.05), 1),
        ("storage, 0.05-quantile", ("quantile", "storage", "--tau", 0.05), 3),
        ("inventory under a chance limit", (*best_mean, "chance(-7280) >= 0.95"), 3),
        ("inventory under a CVaR limit", (*best_mean, "cvar(0.05) >= -7365"), 5),
        ("reservoir, CVaR under a limit", reservoir, 3),
    ]
    if sepsis is not None:
        survival = "problem", sepsis / "sepsis.csv.xz", "--initial", sepsis / "initial.csv", "--maximize=mean(survive)"
        jobs.append(("sepsis under a mean limit", (*survival, "--subject-to", "mean(steps) <= 9.22"), 10))
        jobs.append(("sepsis under a chance limit", (*survival, "--subject-to", "chance(20, steps) <= 0.1"), 4))
    for name, words, target in jobs:
        ours = solve(*words)
        _after_the_solve(name, ours)
        if before is not None:
            earlier = solve(*words, release=before)
            agree(ours.measured.value, earlier.measured, 0.01)
            report(f"{name}, {_quality(ours)}; before, {_quality(earlier)}", ours.measured, earlier.measured, target)
            report("its solve alone; before", ours.solve, earlier.solve, target)
        if CENTS in words:
            report("the same; its solve with `--then none`", ours.measured, solve(*words, "--then=none").solve, 1 / 2)
    _ward(scratch / "ward.json")
    if sepsis is not None:
        _survival(sepsis)


def _quality(run: Run) -> str:
    return f"gap {run.facts['gap']:.4g}, mean {run.facts['mean']:.6g}"


def _after_the_solve(name: str, run: Run) -> None:
    rest = run.measured.seconds - run.facts["seconds"]
    cells = f"{rest:.2g} s of {run.measured.seconds:.3g} s", "", "", "a quarter of the solve, or 2 s"
    row(f"{name}: starting, loading, and all after the solve", *cells, met=rest <= max(run.facts["seconds"] / 4, 2))


def _ward(path: Path) -> None:
    ours = solve("average", path, "--at-most", "full=0.01")
    if ours.facts["status"] != "optimal":
        raise SystemExit("the ward's optimum was not proved")
    agree(ours.measured.value, peer := measure(textbook_lp, path, limit=_LP_LIMIT), 1e-5)
    report("ward of 100 beds under a limit; the textbook LP in HiGHS", ours.measured, peer, 1)


def textbook_lp(path: Path) -> work.Work:
    """One balance row for each state, over the long-run shares of the pairs."""
    from scipy import optimize, sparse

    stage = fr.load(path).stages[0]
    means = {name: np.bincount(stage.pair, stage.probability * paid) for name, paid in stage.all_rewards.items()}
    leaving = sparse.csr_array((np.ones(len(stage.state)), (stage.state, np.arange(len(stage.state)))))
    rows = sparse.vstack([leaving - stage.matrix.T, np.ones((1, len(stage.state)))])
    sides = np.append(np.zeros(rows.shape[0] - 1), 1)

    def solved() -> float:
        found = optimize.linprog(-means["reward"], [means["full"]], [0.01], rows, sides)
        return -found.fun if found.success else math.nan

    return solved


def _survival(folder: Path) -> None:
    source, settings = str(folder / "sepsis.csv.xz"), {"initial": folder / "initial.csv", "reward": "survive"}
    ours = measure(work.solve, source, settings, fr.Expected(), {})
    report("sepsis, the best survival; one dense linear solve of its size", ours, measure(dense_solve, 716), 1 / 10)


def dense_solve(size: int) -> work.Work:
    matrix = np.random.default_rng(0).random((size, size))
    return lambda: float(np.linalg.solve(matrix, np.ones(size))[0])
