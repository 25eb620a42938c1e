"""Solving inside another program: in its threads, and in the processes that it forks.

What may hang runs as a script, so that it can be ended.
"""

import logging
import os
import subprocess
import sys
import textwrap
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import fractile as fr
from fractile.solvers.backends import bridge

PRELUDE = """
import multiprocessing, os, sys, threading
import fractile as fr

def solved(solver, time_limit=None, options=None):
    mdp = fr.load("garnet:states=4,actions=3,seed=5", horizon=3)
    solution = fr.formulate(mdp, fr.Quantile(0.4), tolerance=0.5).solve(solver, time_limit=time_limit, options=options)
    assert solution.objective is not None and solution.status in ("optimal", "bounded"), solution.message
    return round(solution.objective, 6)

def forked(work, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(work, arguments)
"""
HANG = 120  # seconds
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="only there is it safe to fork")


@pytest.fixture
def host(tmp_path):
    """Run a script with an empty folder for temporary files, and give the words that it prints."""

    def host(script):
        (tmp_path / "host.py").write_text(PRELUDE + textwrap.dedent(script))
        (tmp_path / "temporary").mkdir()
        settings = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
        with psutil.Popen([sys.executable, tmp_path / "host.py"], stdout=subprocess.PIPE, env=settings) as process:
            try:
                printed, _ = process.communicate(timeout=HANG)
            except subprocess.TimeoutExpired:
                for stuck in [*process.children(recursive=True), process]:
                    stuck.kill()
                raise
        assert process.wait() == 0
        return printed.decode().split()

    return host


@needs_fork
def test_a_forked_pool_leaves_the_parent_its_worker_and_no_files(host, tmp_path):
    printed = host("""
        import glob, time, psutil
        print(solved("pyomo:highs", 100), flush=True)
        workers = psutil.Process().children()
        print(forked(solved, "pyomo:highs", 100), solved("pyomo:highs", 100))
        assert psutil.Process().children() == workers
        while len(glob.glob(os.environ["TMPDIR"] + "/fractile-*")) > 1:  # the child's worker tidies up by itself
            time.sleep(0.01)
    """)
    assert printed == [printed[0]] * 3
    assert list((tmp_path / "temporary").glob("fractile-*")) == []


@needs_fork
def test_a_child_does_not_wait_for_the_threads_that_highs_had_in_the_parent(host):
    first, second = host("""
        import highspy
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 4)  # as it does unasked on eight cores
        highs.addVar(0, 1)
        highs.run()
        print(forked(solved, "pyomo:highs"), solved("highs"))
    """)
    assert first == second


@needs_fork
@pytest.mark.parametrize("solver", ["clarabel", "cvxpy:CLARABEL"])
def test_a_child_does_not_wait_for_the_threads_that_clarabel_had_in_the_parent(host, solver):
    first, second = host(f"""
        def mean():
            mdp = fr.load("garnet:states=400,actions=3,seed=1", discount=0.9, horizon=float("inf"))
            return round(fr.formulate(mdp, fr.Expected()).solve({solver!r}).objective, 6)
        print(mean(), forked(mean))
    """)
    assert first == second


def test_threads_solve_through_pyomo_and_lose_none_of_their_output(host):
    printed = host("""
        def work():
            for _ in range(4):
                os.write(1, f"{solved('pyomo:highs')} ".encode())
        threads = [threading.Thread(target=work) for _ in range(3)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        print(solved("highs"))
    """)
    assert printed == [printed[-1]] * 13


@pytest.mark.parametrize("solver", ["auto", "highs", "clarabel", "cvxpy:HIGHS", "cvxpy:CLARABEL", "pyomo:highs"])
def test_threads_share_a_model_and_leave_warnings_and_logging_on(solver):
    mdp, level = fr.load("garnet:states=30,actions=3,seed=2", horizon=6), logging.getLogger("pyomo").level
    with warnings.catch_warnings(record=True, action="always") as heard, ThreadPoolExecutor(3) as pool:
        values = list(pool.map(lambda _: fr.solve(mdp, fr.Expected(), solver=solver).value, range(9)))
        warnings.warn("still heard", stacklevel=1)
    assert values == pytest.approx([fr.solve(mdp, fr.Expected()).value] * 9)
    assert "still heard" in [str(warning.message) for warning in heard]
    assert logging.getLogger("pyomo").level == level


def test_a_solve_mutes_its_library_but_not_the_other_threads(monkeypatch):
    import cvxpy

    solve = cvxpy.Problem.solve

    def solve_beside_a_thread(problem, **options):
        warnings.warn("from the library", stacklevel=1)
        other = threading.Thread(target=warnings.warn, args=["from the host"])
        other.start()
        other.join()
        return solve(problem, **options)

    monkeypatch.setattr(cvxpy.Problem, "solve", solve_beside_a_thread)
    with warnings.catch_warnings(record=True, action="always") as heard:
        fr.formulate(fr.load("gamble"), fr.Expected()).solve("cvxpy:HIGHS")
    assert [str(warning.message) for warning in heard] == ["from the host"]


def test_a_worker_that_never_gets_ready_is_an_error(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import threading; threading.Event().wait()")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(bridge, "_idle", [])
    monkeypatch.setattr(bridge, "_LONGEST_START", 0.2)
    solved = fr.formulate(fr.load("gamble"), fr.Quantile(0.4)).solve("pyomo:highs", time_limit=100)
    assert solved.status == "error"
    assert "did not load pyomo within 0.2 seconds" in solved.message
