"""A solver that ignores its time limit, played by a script that stands in for CBC."""

import os
import sys

import psutil
import pytest

import fractile as fr
from fractile.solvers.backends import bridge

STUBBORN = """#!/bin/sh
case "$*" in *import*) echo $$ > {pid}; exec sleep 600;; *) echo "Version: 2.10.8";; esac
"""


@pytest.fixture
def fresh_workers(monkeypatch):
    monkeypatch.setattr(bridge, "_idle", idle := [])
    yield idle
    for worker in idle:
        worker.close()


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a shell script")
def test_a_bridged_solver_that_overruns_is_killed(tmp_path, monkeypatch, fresh_workers):
    (script := tmp_path / "cbc").write_text(STUBBORN.format(pid=tmp_path / "pid"))
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("fractile.solvers.backends.pyomo.find", lambda name: name)
    bridge.start_worker("pyomo")
    solved = fr.formulate(fr.load("gamble"), fr.Quantile(0.4)).solve("pyomo:cbc", time_limit=1)
    assert (solved.status, "overran the time limit, and was killed" in solved.message) == ("limit", True)
    pid = int((tmp_path / "pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    assert fresh_workers == []


def test_one_process_serves_many_programs_whatever_their_labels(fresh_workers):
    class Local(str):
        """It cannot be pickled."""

    mdp = fr.MDP.from_arrays([[[1.0]], [[1.0]]], [[1.0, 2.0]], states=[Local("here")], horizon=2)
    for solver in ("pyomo:highs", "cvxpy:HIGHS"):
        assert fr.formulate(mdp, fr.Quantile(0.5)).solve(solver, time_limit=120).objective == pytest.approx(4)
    assert [worker.alive for worker in fresh_workers] == [True]
