import dataclasses
import warnings
from fractions import Fraction as F

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fractile as fr


@st.composite
def models_with_policies(draw):
    """Randomised rules that switch at some wealth."""
    model, entries = draw(oracle.models()), []
    for time, step in enumerate(model.steps):
        for state, actions in enumerate(step):
            for wealth in [-np.inf, float(draw(oracle.DECIMALS))] if actions else []:
                shares = draw(st.sampled_from([[1.0], [0.25, 0.75]]))
                entries += [(time, state, wealth, draw(st.integers(0, len(actions) - 1)), p) for p in shares]
    return model, dataclasses.replace(fr.Policy.from_entries(entries), discount=float(model.discount))


@given(models_with_policies(), oracle.TAUS, oracle.SIDES)
def test_the_distribution_is_that_of_every_path(case, tau, side):
    model, policy = case
    atoms, found = model.follow(policy), fr.evaluate(model.mdp(), policy)
    assert found.values.tolist() == [float(value) for value, _ in atoms]
    assert found.probabilities == pytest.approx([float(p) for _, p in atoms])
    assert found.mean == pytest.approx(oracle.mean(atoms))
    assert found.quantile(float(tau), side) == float(oracle.quantile(atoms, tau, side))
    assert found.cvar(float(tau)) == pytest.approx(oracle.tail_mean(atoms, tau))
    assert found.cvar(float(tau), "upper") == pytest.approx(oracle.tail_mean(atoms[::-1], F(1) - tau))


@given(models_with_policies())
def test_simulation_follows_the_distribution(case):
    model, policy = case
    exact, returns = fr.evaluate(model.mdp(), policy), fr.simulate(model.mdp(), policy, 4000)
    observed = [(returns <= value + 1e-9).mean() for value in exact.values]
    assert observed == pytest.approx(np.cumsum(exact.probabilities), abs=0.04)


def test_simulation_is_seeded():
    mdp = fr.load("workshop")
    policy = fr.solve(mdp, fr.Quantile(0.1)).policy
    first, again, other = (fr.simulate(mdp, policy, 100, seed=seed).tolist() for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("horizon", [30, np.inf])
def test_a_rounded_distribution_brackets_the_simulated_one(horizon):
    mdp = fr.load("garnet:states=15", horizon=horizon, discount=0.9)
    result = fr.solve(mdp, fr.Expected())
    rounded, returns = fr.evaluate(mdp, result.policy, tolerance=0.02), fr.simulate(mdp, result.policy, 20_000)
    assert 0 < rounded.error <= 0.02
    assert rounded.mean == pytest.approx(result.value)
    for tau in (0.1, 0.5, 0.9):
        assert (returns < rounded.quantile(tau)).mean() <= tau + 0.01
        assert (returns <= rounded.quantile(tau) + rounded.error).mean() >= tau - 0.01


def test_the_running_level_of_the_gamble():
    mdp = fr.load("gamble")
    policy = fr.solve(mdp, fr.Quantile(0.4)).policy
    assert policy.running_level(mdp, "first") == 0.25
    assert [policy.running_level(mdp, "second", 1, wealth) for wealth in (50, -50)] == [0, 0.5]


def test_at_its_running_level_the_rest_of_the_episode_still_reaches_the_target():
    mdp = fr.load("workshop")
    result = fr.solve(mdp, fr.Quantile(0.2))
    level = result.policy.running_level(mdp, "worn", 2, 20)
    assert 0 < level < 1
    rest = fr.solve(mdp.replace(horizon=10, initial="worn"), fr.Quantile(level, "upper"))
    assert 20 + rest.value >= result.value


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"good": "run"}, "reaches state 'worn'"),
        ({"good": "run", "worn": "rush"}, "reaches state 'worn'"),
        ([{"good": "run"}], "covers 1 time steps"),
    ],
)
def test_a_policy_that_does_not_fit_is_refused(choices, message):
    with pytest.raises(fr.InputError, match=message):
        fr.evaluate(fr.load("workshop"), fr.Policy.from_mapping(choices))


def test_a_policy_needs_no_rule_where_it_has_no_choice_or_never_goes():
    policy = fr.Policy.from_mapping({"worn": "run"})
    assert fr.evaluate(fr.load("workshop", horizon=1, initial="broken"), policy).mean == -20


@pytest.mark.parametrize("reward", [-2, 3])
def test_an_infinite_total_comes_with_the_way_to_the_average(run, tmp_path, reward):
    mdp = fr.MDP.from_arrays([[[1.0]]], [reward])
    policy = fr.solve(mdp, fr.Average()).policy
    with pytest.warns(UserWarning, match=r"total is infinite.*long-run average.*horizon=N"):
        assert fr.evaluate(mdp, policy).mean == reward * float("inf")
    with warnings.catch_warnings(action="error"):
        assert fr.evaluate(mdp.replace(horizon=50), policy).mean / 50 == reward
    fr.save(mdp, tmp_path / "m.json")
    policy.save(tmp_path / "p.json")
    for command in ("evaluate", "simulate"):
        assert "--horizon N" in run(command, tmp_path / "m.json", "--policy", tmp_path / "p.json").err
