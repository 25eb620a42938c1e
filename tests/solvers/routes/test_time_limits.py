"""Whenever time runs out, the policy keeps the limits and the bound is true. The clock counts reports of progress."""

from unittest import mock

import numpy as np
import pytest

import fractile as fr
from fractile.solvers.dp.pricing import choosing
from fractile.solvers.searches import refinement


def stopped_at_each_point(mdp, criterion, points=12):
    """The whole answer, and those that are cut short, from early to late."""
    now = [0.0]

    def solve(limit):
        now[0] = 0.0
        return fr.solve(mdp, criterion, time_limit=limit, progress=lambda *_: now.__setitem__(0, now[0] + 1))

    with mock.patch("time.perf_counter", side_effect=lambda: now[0]):
        whole = solve(1e9)
        return whole, [solve(limit) for limit in np.linspace(0, now[0], points + 1)[1:-1].round()]


@pytest.mark.parametrize("network", [choosing.SMALL_NETWORK, 0], ids=["network", "lattice"])
@pytest.mark.parametrize(
    "criterion",
    [
        fr.Quantile(0.1),
        fr.CVaR(0.2),
        fr.Threshold(50),
        fr.Problem("-shortfall(50)"),
        fr.Problem("mean", ["cvar(0.2) >= 40"]),
        fr.Problem("mean", ["chance(45) >= 0.88"]),
    ],
    ids=str,
)
def test_a_policy_comes_early_and_its_bound_is_true(criterion, network, monkeypatch):
    monkeypatch.setattr(choosing, "SMALL_NETWORK", network)
    mdp = fr.load("workshop", horizon=6)
    whole, cut = stopped_at_each_point(mdp, criterion)
    assert whole.status == "optimal"
    assert all(result.policy is not None for result in cut[len(cut) // 2 :])
    for result in cut:
        if result.policy is not None:
            assert result.value - 1e-9 <= whole.value <= result.bound + 1e-9
            assert criterion.score(type(result.evaluation)(mdp, result.policy)) >= result.value - 1e-9


def test_a_large_model_gets_a_coarse_answer_first(monkeypatch):
    monkeypatch.setattr(refinement, "_MANY_OUTCOMES", 0)
    whole, cut = stopped_at_each_point(fr.load("workshop"), fr.Quantile(0.1, then="none"))
    assert any("rounded" in note for note in cut[-3].notes)
    assert 0.97 * whole.value < cut[-3].value <= whole.value <= cut[-3].bound < 1.03 * whole.value


def test_several_quantiles_get_a_policy():
    _, cut = stopped_at_each_point(fr.load("workshop", horizon=6), fr.MultiQuantile([0.1, 0.5]))
    assert (cut[-1].status, cut[-1].bound) == ("bounded", None)
    assert cut[-1].values == tuple(cut[-1].distribution.quantile(tau) for tau in (0.1, 0.5))


def test_the_game_against_nature_keeps_its_last_round():
    mdp = fr.load("garnet:states=30", horizon=np.inf, discount=0.9)
    whole, cut = stopped_at_each_point(mdp, fr.Robust(radius=0.5), points=6)
    early = [result for result in cut if result.policy is not None]
    assert early
    assert all(result.value <= whole.value + 1e-9 <= result.bound + 2e-9 for result in early)
