import csv
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from fractile.cli.study_file import read_study
from fractile.instances.built_in.small import EXAMPLES
from fractile.reports.study import Timings, contradictions
from fractile.solvers.study.store import Store

STUDY = """
repeats = 2
instances = [{source = "model.csv", horizon = 2, label = "=gamble"}]
criteria = [{name = "quantile", tau = 0.4}]
solvers = ["dp", {name = "highs", options = {presolve = "off"}, label = "bare"}]
"""


@pytest.fixture
def study(write):
    write((EXAMPLES / "gamble.csv").read_text())
    return write(STUDY, "study.toml")


def saved(study):
    path = study.with_name("study-results") / "runs.sqlite"
    return Store(path).rows() if path.exists() else {}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def runs_of(pid):
    """The processes below this one that are at work on a run."""
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        try:
            found += [child] if "serve()" in " ".join(child.cmdline()) else []
        except psutil.Error:
            continue
    return found


def test_a_study_survives_the_kill_of_a_run_and_of_the_driver(run, study):
    with subprocess.Popen([sys.executable, "-m", "fractile", "study", study]) as driver:
        wait_for(lambda: runs_of(driver.pid))[0].kill()
        wait_for(lambda: len(saved(study)) >= 2)
        orphans = wait_for(lambda: runs_of(driver.pid))
        driver.kill()
    wait_for(lambda: not any(orphan.is_running() and orphan.status() != psutil.STATUS_ZOMBIE for orphan in orphans))
    before = saved(study)
    assert 2 <= len(before) < 4

    rows = run("study", study, "--workers", 2, "--json").json()["runs"]
    assert before.items() <= saved(study).items()
    assert [(row["solver"], row["repeat"], row["status"]) for row in rows] == [
        ("dp", 1, "error"),
        ("bare", 1, "optimal"),
        ("dp", 2, "optimal"),
        ("bare", 2, "optimal"),
    ]
    assert "exit code -9" in rows[0]["notes"]
    assert "bare" in run("study", study, "--retry").out
    folder = study.with_name("study-results")
    table = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    assert [(row["instance"], row["value"]) for row in table] == [("'=gamble", "30.0")] * 4
    assert ("highspy" in table[0]["versions"], "cores" in table[0]["machine"]) == (True, True)
    assert (folder / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_a_hang_costs_one_row(run, write):
    path = write('patience = 0.05\ninstances = ["gamble"]\ncriteria = ["expected"]\nsolvers = ["dp"]\n', "study.toml")
    (row,) = run("study", path, "--json").json()["runs"]
    assert (row["status"], "hung" in row["notes"]) == ("limit", True)


def test_a_study_leaves_the_other_processes_of_its_host_alone(run, write, monkeypatch):
    save, others = Store.save, []

    def save_and_start_another(*arguments):
        others.append(subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE))
        save(*arguments)

    monkeypatch.setattr(Store, "save", save_and_start_another)
    run(
        "study", write('patience = 0.05\ninstances = ["gamble"]\ncriteria = ["expected"]\nsolvers = ["dp"]\n', "s.toml")
    )
    (other,) = others
    other.communicate(b"\n")
    assert other.returncode == 0


def test_a_dask_cluster_needs_no_shared_disk_and_survives_the_kill_of_a_worker(run, study):
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster:
        killed = []

        def interfere():
            own = psutil.Process().pid  # which may keep an idle process for bridged solvers
            worker = wait_for(lambda: [run for run in runs_of(own) if run.ppid() != own])[0].parent()
            study.with_name("model.csv").unlink()
            worker.kill()
            killed.append(worker.pid)

        thread = threading.Thread(target=interfere)
        thread.start()
        rows = run("study", study, "--scheduler", cluster.scheduler_address, "--json").json()["runs"]
        thread.join()
    assert killed
    assert [(row["status"], row["value"]) for row in rows] == [("optimal", 30)] * 4


def test_changed_data_are_other_runs_and_a_moved_folder_is_not(study, tmp_path):
    keys = [task.key for task in read_study(study).tasks]
    moved = shutil.copytree(tmp_path, tmp_path / "moved", ignore=shutil.ignore_patterns("moved"))
    assert [task.key for task in read_study(moved / "study.toml").tasks] == keys
    (moved / "model.csv").write_text((EXAMPLES / "workshop.csv").read_text())
    assert not {task.key for task in read_study(moved / "study.toml").tasks} & set(keys)


def test_the_means_and_the_profile():
    times = {("p", "a"): 1, ("p", "b"): 3, ("q", "a"): None, ("q", "b"): 8}
    rows = [
        {"instance": p, "criterion": "c", "solver": s, "seconds": t, "solved": t is not None, "status": ""}
        for (p, s), t in times.items()
    ]
    timings = Timings.of(rows)
    assert [line["shifted_geometric_mean"] for line in timings.summary(1, 49)] == pytest.approx([9, 5])
    assert np.column_stack(timings.profile()).tolist() == [[1, 0.5, 0.5], [3, 0.5, 1]]


def test_a_solver_that_does_not_take_a_problem_has_not_failed(run, write):
    plan = 'instances = ["gamble"]\nsolvers = ["dp", "highs"]\n'
    plan += 'criteria = [{ name = "expected" }, { name = "nested", tau = 0.5 }, { name = "percentile", epsilon = 0.1 }]'
    done = run("study", write(plan, "s.toml"), "--json", "--workers", 2)
    assert [row["status"] for row in done.json()["runs"]] == ["optimal"] * 3 + ["not applicable"] * 3
    dp, highs = done.json()["summary"]
    assert (dp["solved"], dp["problems"], highs["solved"], highs["problems"], highs["not_applicable"]) == (
        2,
        2,
        1,
        1,
        2,
    )
    assert highs["shifted_geometric_mean"] == pytest.approx(done.json()["runs"][1]["seconds"])
    assert "did not solve" not in done.err


def test_a_run_that_another_contradicts_is_named():
    runs = [("a", "optimal", 5.0, 5.0), ("b", "bounded", 4.0, 6.0), ("c", "optimal", 4.5, 4.5)]
    rows = [
        dict(zip(("solver", "status", "value", "bound"), run, strict=True), instance="m", criterion="q") for run in runs
    ]
    assert contradictions(rows) == ["m, q: a achieves 5.0, which c rules out"]


def test_version_1_still_opens(tmp_path):

    with sqlite3.connect(tmp_path / "runs.sqlite") as database:
        database.executescript((Path(__file__).parents[1] / "study-v1.sql").read_text())
    (task,) = read_study(Path(__file__).parents[1] / "study-v1.toml").tasks
    assert Store(tmp_path / "runs.sqlite").rows()[task.key]["value"] == 30


def test_the_example_is_a_study():
    assert len(read_study(EXAMPLES / "study.toml").tasks) == 16


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("repeats = 2", "repeat = 2", "unknown key 'repeat'"),
        ("repeats = 2", "repeats = ", "line 2"),
        ("tau = 0.4", "tau = 4", "entry 1 of criteria: tau must be"),
        ("tau = 0.4", "level = 0.4", "entry 1 of criteria"),
        ('"dp"', '"gurobi"', "entry 1 of solvers: unknown solver"),
        ('"dp"', '"dp", "dp"', "repeats an earlier entry"),
        ("model.csv", "missing.csv", "cannot read missing.csv"),
    ],
)
def test_a_bad_file_is_refused_before_anything_runs(run, study, old, new, message):
    study.write_text(STUDY.replace(old, new))
    done = run("study", study)
    assert (done.code, message in done.err, saved(study)) == (2, True, {})
