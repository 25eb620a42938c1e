"""Each way of going faster gives what the plain way gives."""

import math
import os
import subprocess
import sys
import threading
import time
from functools import partial
from unittest import mock

import numpy as np
import oracle
import pytest
from hypothesis import given
from scipy import sparse

import fractile as fr
from fractile.models.evaluation.chains import backups
from fractile.solvers.backends import waiting
from fractile.solvers.dp.wealth import choices, induction, lattice, sharing
from fractile.support import compiling, threads
from fractile.support.limits import Clock, OutOfTimeError

CRITERIA = [fr.Quantile(0.1), fr.CVaR(0.2), fr.CVaR(0.7, "upper"), fr.Expected()]


def answer(mdp, criterion):
    result = fr.solve(mdp, criterion)
    rules = [(own.wealth.tolist(), own.choice.tolist()) for own in result.policy.stages]
    return result.value, result.bound, rules, result.distribution.probabilities.tolist()


@pytest.mark.parametrize("criterion", CRITERIA)
def test_threads_do_not_change_the_answer(monkeypatch, criterion):
    mdp = fr.load("garnet:states=30,max_reward=20")
    alone = answer(mdp, criterion)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(threads, "_LONGEST_CALL", 500)
    monkeypatch.setattr(threads, "cores", lambda: 3)
    assert answer(mdp, criterion) == alone


@pytest.mark.parametrize("criterion", [*CRITERIA, fr.Nested(0.3)])
@given(model=oracle.models())
def test_kernels_give_the_same_bits_as_python_and_compiled(model, criterion):
    with mock.patch.object(compiling.Kernel, "patience", 0):
        compiled = answer(model.mdp(), criterion)
    with mock.patch.object(compiling.Kernel, "patience", math.inf):
        assert answer(model.mdp(), criterion) == compiled


@pytest.mark.parametrize("criterion", CRITERIA[:3])
@pytest.mark.parametrize("discount", [1, 0.5])
def test_shared_mixes_do_not_change_the_answer(monkeypatch, criterion, discount):
    mdp = fr.load("data-centre:servers=4,backlog=9", horizon=4, discount=discount)
    monkeypatch.setattr("fractile.solvers.dp.wealth.steps._WORTH_SHARING", math.inf)
    apart = answer(mdp, criterion)
    monkeypatch.setattr("fractile.solvers.dp.wealth.steps._WORTH_SHARING", 0)
    with mock.patch.object(lattice.Table, "fill", autospec=True, side_effect=lattice.Table.fill) as fill:
        assert answer(mdp, criterion) == apart
    assert any(len(call.args[0].low) == 3 * 4 for call in fill.call_args_list)  # three loads for each count of servers


def test_pairs_are_alike_only_if_all_their_outcomes_are():
    first, target, share = np.arange(0, 11, 2), np.array([0, 1] * 4 + [0, 2]), np.array([1, 1, 1, 1, 1, 1, 1, 2, 1, 1])
    assert sharing._first_alike(first, target, share, np.array([0, 3, 5, 8, 0, 4, 0, 3, 0, 3])).tolist() == [
        0,
        0,
        2,
        3,
        4,
    ]


def test_a_window_of_several_tiles_agrees_with_the_breakpoints():
    mdp = fr.load("garnet:states=4,max_reward=30000,seed=2", horizon=4)
    on_lattice = fr.quantile_curve(mdp)
    with mock.patch.object(induction.Induction, "_on_lattice", lambda self: self._by_breakpoints(math.inf)):
        merged = fr.quantile_curve(mdp)
    assert on_lattice._layers[0].width.max() > lattice._TILE
    assert on_lattice.steps()[0] == merged.steps()[0]
    assert on_lattice.steps()[1] == pytest.approx(merged.steps()[1])


def test_the_order_of_preference_is_a_stable_sort():
    first, scores = np.array([0, 1, 4, 204]), np.random.default_rng(0).integers(9, size=204).astype(float)
    expected = np.lexsort((-scores, np.repeat(np.arange(3), np.diff(first))))
    assert choices.by_preference(first, scores).tolist() == expected.tolist()


@pytest.mark.parametrize("shape", ["mixing", "leaking", "ring"])
def test_a_large_discounted_sum_agrees_with_a_direct_solve(shape):
    rng, size = np.random.default_rng(0), 600
    moves = fr.load(f"garnet:states={size},actions=1").stages[0].matrix
    if shape != "mixing":
        moves = sparse.diags_array(rng.random(size)) @ moves if shape == "leaking" else np.roll(np.eye(size), 1, 1)
    moves, reward = sparse.csr_array(moves), rng.normal(size=size)
    expected = np.linalg.solve(np.eye(size) - 0.999 * moves.toarray(), reward)
    assert backups.discounted_sum(moves, reward, 0.999, 1e3 * reward) == pytest.approx(expected, abs=1e-10)


def test_a_solver_that_overruns_is_given_up_on_and_cancelled(monkeypatch):
    monkeypatch.setattr(waiting, "_GRACE", 0)
    cancelled = threading.Event()
    with pytest.raises(OutOfTimeError):
        waiting.wait_for(cancelled.wait, cancelled.set, Clock.allowing(0))
    assert cancelled.is_set()
    with pytest.raises(ZeroDivisionError):
        waiting.wait_for(lambda: 1 / 0, cancelled.set, Clock())


def test_a_milp_that_is_given_up_on_keeps_its_best_point(monkeypatch):
    def overrun(work, cancel, clock):
        work()
        raise OutOfTimeError

    monkeypatch.setattr("fractile.solvers.backends.highs.wait_for", overrun)
    mdp = fr.load("workshop")
    result = fr.solve(mdp, fr.Quantile(0.1, form="milp"))
    assert (result.status, result.finished, result.value) == ("bounded", False, fr.solve(mdp, fr.Quantile(0.1)).value)


def test_only_the_first_large_run_says_that_it_compiles(tmp_path):
    command = [sys.executable, "-m", "fractile", "solve", "expected", "garnet:states=300"]
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in "12")
    assert (first.stderr.count("compiling"), second.stderr) == (1, "")


def test_clarabel_gives_the_same_from_a_process_and_is_killed_at_the_limit(monkeypatch):
    mdp = fr.load("workshop")
    inline = fr.solve(mdp, fr.Expected(), solver="clarabel")
    monkeypatch.setattr(waiting, "_QUICK_NONZEROS", 0)
    apart = fr.solve(mdp, fr.Expected(), solver="clarabel", time_limit=60)
    assert (apart.status, apart.value, apart.iterations) == ("optimal", inline.value, inline.iterations)
    monkeypatch.setattr(waiting, "_GRACE", 0)
    with pytest.raises(OutOfTimeError):
        waiting.wait_for_process(partial(time.sleep, 600), Clock.allowing(0.1))


def test_a_path_of_events_too_rare_for_floating_point_stays_possible():
    outcomes = [("on", 1e-200, 1), ("off", 1, 0)]
    mdp = fr.MDP.from_function(lambda *_: outcomes, actions=lambda s: ["a"] * (s == "on"), initial="on", horizon=4)
    assert fr.solve(mdp, fr.Quantile(1)).value == 4


def test_saved_machine_code_is_not_reused_once_a_number_that_it_holds_has_changed(monkeypatch):
    before = lattice._sweep.sources()
    monkeypatch.setattr("fractile.solvers.dp.wealth.lanes.MARGIN", 1.0)
    assert lattice._sweep.sources() != before
