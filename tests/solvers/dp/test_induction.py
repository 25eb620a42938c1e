import math
from unittest import mock

import oracle
import pytest
from hypothesis import given
from routes import solve_quantile

import fractile as fr
from fractile.solvers.dp.wealth import induction


def always_merging():
    return mock.patch.object(induction.Induction, "_on_lattice", lambda self: self._by_breakpoints(math.inf))


@given(oracle.models(), oracle.TAUS, oracle.SIDES, oracle.DECIMALS)
def test_the_merge_of_breakpoints_agrees_with_brute_force(model, tau, side, target):
    distributions = model.distributions()
    with always_merging():
        best, likeliest = solve_quantile(model.mdp(), tau, side), fr.solve(model.mdp(), fr.Threshold(float(target)))
    assert best.status == likeliest.status == "optimal"
    assert best.value == float(max(oracle.quantile(atoms, tau, side) for atoms in distributions))
    assert likeliest.value == pytest.approx(max(oracle.chance(atoms, target) for atoms in distributions))


@given(oracle.models(), oracle.TAUS, oracle.SIDES)
def test_the_curve_agrees_with_brute_force(model, tau, side):
    best = float(max(oracle.quantile(atoms, tau, side) for atoms in model.distributions()))
    assert fr.quantile_curve(model.mdp()).quantile(float(tau), side) == best
    with always_merging():
        assert fr.quantile_curve(model.mdp()).quantile(float(tau), side) == best


def test_the_curve_covers_every_state():
    mdp = fr.load("garnet:states=6,max_reward=900,seed=2")
    curve = fr.quantile_curve(mdp)
    assert curve.error == 0
    for state in mdp.states:
        for tau in (0, 0.1, 0.8, 1):
            with always_merging():
                assert curve.quantile(tau, state=state) == solve_quantile(mdp.replace(initial=state), tau).value


def test_a_rounded_curve_is_within_its_error():
    mdp = fr.load("garnet:states=20", horizon=15)
    curve = fr.quantile_curve(mdp, tolerance=0.2)
    assert 0 < curve.error <= 0.2
    for tau in (0, 0.3, 1):
        result = solve_quantile(mdp, tau, tolerance=0.005)
        assert result.value - curve.error <= curve.quantile(tau) <= result.bound


@pytest.mark.parametrize(
    ("source", "sentences"),
    [
        ("gamble", ["passing over the lattice, since"]),
        ("garnet:states=6,max_reward=9000000,seed=2", ["passed over breakpoints, since"]),
        ("garnet:states=60,max_reward=9000", ["gave up the pass over breakpoints", "passing over the lattice, since"]),
    ],
)
def test_the_choice_between_breakpoints_and_lattice_is_logged(caplog, source, sentences):
    mdp = fr.load(source, horizon=2 if source == "gamble" else 4)
    with caplog.at_level("INFO", induction.__name__):
        fr.quantile_curve(mdp)
    logged = [record.getMessage() for record in caplog.records if record.name == induction.__name__]
    assert len(logged) == len(sentences)
    assert all(map(str.startswith, logged, sentences))
