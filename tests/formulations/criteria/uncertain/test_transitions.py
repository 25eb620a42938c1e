"""Dirichlet and interval transitions."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fractile as fr
from fractile.formulations.criteria.uncertain.second_order import second_order
from fractile.formulations.criteria.uncertain.sets import confidence_box


def random_model(seed, by_move, count):
    rng = np.random.default_rng(seed)
    moves, rewards = rng.dirichlet(np.ones(3) * 2, (2, 3)), rng.normal(size=(2, 3, 3) if by_move else 3)
    mdp = fr.uncertain.dirichlet(fr.MDP.from_arrays(moves, rewards, discount=0.8), count)
    return mdp, moves, rewards, rng.dirichlet(np.ones(2), 3), rng


def means(moves, rewards, shares):
    """From state 0, for each draw of the moves."""
    step = np.einsum("sa,...ast->...st", shares, moves)
    reward = np.einsum("sa,...ast->...s", shares, moves * (rewards[:, None] if rewards.ndim == 1 else rewards))
    return np.linalg.solve(np.eye(3) - 0.8 * step, reward[..., None])[..., 0, 0]


def draws(rng, moves, count, size):
    gamma = rng.gamma(moves * count, size=(size, *moves.shape))
    return gamma / gamma.sum(axis=-1, keepdims=True)


@given(st.integers(0, 999), st.booleans())
def test_the_gradient_matches_finite_differences(seed, by_move):
    mdp, _, _, shares, _ = random_model(seed, by_move, 2)
    point = shares.ravel()
    slopes = [
        (second_order(mdp, point + step)[0] - second_order(mdp, point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(6)
    ]
    assert second_order(mdp, point)[1] == pytest.approx(slopes, abs=1e-6)


def test_f_is_definition_1():
    mdp, moves, reward, shares, _ = random_model(0, False, 3)
    inverse = np.linalg.inv(np.eye(3) - 0.8 * np.einsum("sa,ast->st", shares, moves))
    mixed = np.zeros((3, 3))
    for state, action in itertools.product(range(3), range(2)):
        p = moves[action, state]
        mixed[state] += shares[state, action] ** 2 * (np.diag(p) - np.outer(p, p)) / (3 + 1) @ inverse[:, state]
    printed = (inverse @ reward + 0.8**2 * inverse @ mixed @ inverse @ reward)[0]
    assert second_order(mdp, shares.ravel())[0] == pytest.approx(printed)


def test_f_explains_the_bias_of_the_nominal_model():
    mdp, moves, rewards, _, rng = random_model(5, True, 6)
    shares = np.array([[1.0, 0], [0, 1], [1, 0]])
    true = means(draws(rng, moves, 6, 400_000), rewards, shares).mean()
    assert abs(second_order(mdp, shares.ravel())[0] - true) < abs(means(moves, rewards, shares) - true) / 3


def test_the_result_is_labelled_local_and_its_interval_holds_an_independent_estimate():
    mdp, moves, rewards, _, rng = random_model(7, True, 2)
    result, again = (fr.solve(mdp, fr.Percentile(0.1, samples=3000)) for _ in range(2))
    shares = np.array([[result.policy.choices(s).get(a, 0) for a in range(2)] for s in range(3)])
    estimate = np.quantile(means(draws(rng, moves, 2, 200_000), rewards, shares), 0.1)
    assert (result.status, result.bound, result.solver, result.value) == ("local", None, "gradient", again.value)
    assert result.details["confidence_low"] < estimate < result.details["confidence_high"]


def test_the_machine_of_section_5_2_mixes_its_repairs_and_stops_at_a_local_optimum():
    mdp = fr.load("machine-repair")
    result = fr.solve(mdp, fr.Percentile(0.1, samples=500, method="second-order"))
    assert len(result.policy.choices(8)) == 3
    assert result.details["second_order_mean"] > result.details["nominal_second_order_mean"] + 0.1
    shares = np.array([[result.policy.choices(s).get(a, 0) for a in mdp.actions] for s in mdp.states])
    gradient = second_order(mdp, shares.ravel())[1].reshape(shares.shape)
    assert (gradient * shares).sum(axis=1) == pytest.approx(gradient.max(axis=1), abs=1e-4)
    assert "is a local optimum" in " ".join(result.notes)


def test_an_ascent_that_runs_out_of_steps_claims_no_local_optimum(monkeypatch):
    monkeypatch.setattr("fractile.solvers.routes.second_order._STEPS", 2)
    result = fr.solve(fr.load("machine-repair"), fr.Percentile(0.1, samples=100, method="second-order"))
    notes = " ".join(result.notes)
    assert "stopped at its cap of steps" in notes
    assert "local optimum" not in notes
    assert result.details["second_order_converged"] is False


def test_the_box_holds_its_share_of_fresh_draws():
    mdp, moves, _, _, rng = random_model(0, False, 10)
    box = confidence_box(mdp, mdp.uncertainty, 0.9, 5000, 0)
    fresh = draws(rng, moves, 10, 50_000).transpose(0, 2, 1, 3).reshape(50_000, -1)
    assert ((box.low <= fresh) & (fresh <= box.high)).all(axis=1).mean() == pytest.approx(0.9, abs=0.015)


def test_monte_carlo_confirms_the_robust_guarantee():
    mdp = fr.load("machine-repair:observations=50")
    result = fr.solve(mdp, fr.Robust(0.9, samples=1000))
    assert fr.uncertain.values(mdp, result.policy, samples=2000).chance(result.value) >= 0.9


@given(st.integers(0, 999))
def test_robust_intervals_agree_with_enumerating_policies_and_corners(seed):
    rng = np.random.default_rng(seed)
    stay, rewards = rng.uniform(0.25, 0.75, (2, 2)), rng.normal(size=(2, 2))
    moves = np.stack([stay, 1 - stay], axis=2)
    mdp = fr.uncertain.intervals(fr.MDP.from_arrays(moves, rewards, discount=0.8), moves - 0.2, moves + 0.1)

    def mean(choice, shifts):
        step = moves[choice, [0, 1]] + np.outer(shifts, [1, -1])
        return np.linalg.solve(np.eye(2) - 0.8 * step, rewards[[0, 1], choice])[0]

    corners = list(itertools.product([-0.1, 0.1], repeat=2))
    best = max(min(mean(choice, shifts) for shifts in corners) for choice in itertools.product(range(2), repeat=2))
    result = fr.solve(mdp, fr.Robust())
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-10))
