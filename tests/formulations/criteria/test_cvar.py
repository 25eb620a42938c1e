import itertools
from collections import defaultdict
from fractions import Fraction as F

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import lottery
from routes import SOLVERS, always_rounding, read_with_highs, read_with_scip
from scipy.optimize import linprog

import fractile as fr

TAILS = st.sampled_from(["lower", "upper"])


def best_cvar(model, tau, tail):
    """Over all policies. A randomised one mixes deterministic ones, and only the upper tail gains by that."""
    distributions = list(model.distributions())
    if tail == "lower" or tau == 1:
        return float(max(oracle.tail_mean(*((a, tau) if tail == "lower" else (a[::-1], 0))) for a in distributions))
    values = sorted({value for atoms in distributions for value, _ in atoms})
    masses = np.array([[float(dict(atoms).get(value, 0)) for atoms in distributions] for value in values])
    count, size = len(distributions), len(values)
    best = linprog(
        [0] * count + [-float(value / (1 - tau)) for value in values],
        np.hstack([-masses, np.eye(size)]),
        np.zeros(size),
        [[1] * count + [0] * size, [0] * count + [1] * size],
        [1, float(1 - tau)],
    )
    return -best.fun


def achieved(model, policy, tau, tail):
    atoms = model.follow(policy)
    return float(oracle.tail_mean(atoms, tau) if tail == "lower" else oracle.tail_mean(atoms[::-1], 1 - tau))


@pytest.mark.parametrize("options", SOLVERS)
def test_the_upper_tail_gains_by_randomising(options):
    mdp = lottery([(1, 4)], [(0.25, 10), (0.75, 0)])
    result = fr.solve(mdp, fr.CVaR(0.5, "upper"), **options)
    assert (result.status, result.value) == ("optimal", pytest.approx(6))
    assert result.policy.choices("here") == pytest.approx({0: 1 / 3, 1: 2 / 3})
    assert np.sort(fr.simulate(mdp, result.policy, 40_000))[20_000:].mean() == pytest.approx(6, abs=0.1)
    pure = fr.solve(mdp, fr.CVaR(0.5, "upper", deterministic=True), **options | {"solver": "auto"})
    assert (pure.status, pure.value, pure.solver) == ("optimal", 5, "highs")


@pytest.mark.parametrize("options", SOLVERS)
def test_the_lower_tail_is_not_decomposed_over_levels(options):
    choices = {"s1": [[(0.25, -600), (0.75, 600)], [(1, 0)], [(0.5, -100), (0.5, 400)]], "s2": [[(1, 200)]]}
    mdp = fr.MDP.from_function(
        lambda state, action: [(state, p, r) for p, r in choices[state][action]],
        actions=lambda state: range(len(choices[state])),
        initial={"s1": 0.5, "s2": 0.5},
        horizon=1,
    )
    result = fr.solve(mdp, fr.CVaR(0.5), **options)
    assert (result.status, result.value, result.policy.act("s1")) == ("optimal", 50, 2)


@given(oracle.models() | oracle.models(oracle.REALS), oracle.TAUS, TAILS)
def test_every_route_agrees_with_brute_force(model, tau, tail):
    best = best_cvar(model, tau, tail)
    assert fr.cvar_curve(model.mdp(), tail).cvar(float(tau)) == pytest.approx(best, abs=1e-8)
    for options in SOLVERS:
        result = fr.solve(model.mdp(), fr.CVaR(float(tau), tail), **options)
        assert (result.status, result.notes) == ("optimal", ())
        assert result.value == pytest.approx(best, abs=1e-8)
        assert achieved(model, result.policy, tau, tail) == pytest.approx(best, abs=1e-8)


def wealth_markov_distributions(model, time=0, nodes=None):
    """Of every policy that takes one action for each time, state and wealth."""
    nodes = {(state, F(0)): p for state, p in model.start.items()} if nodes is None else nodes
    if time == len(model.steps):
        yield sorted((w + model.discount**time * model.terminal[s], p) for (s, w), p in nodes.items())
        return
    for picks in itertools.product(*(model.options(time, state) for state, _ in nodes)):
        following = defaultdict(F)
        for ((_, wealth), mass), outcomes in zip(nodes.items(), picks, strict=True):
            for target, p, reward in outcomes:
                following[target, wealth + model.discount**time * reward] += mass * p
        yield from wealth_markov_distributions(model, time + 1, following)


@given(oracle.models(), oracle.TAUS, st.booleans())
def test_the_best_deterministic_policy_agrees_with_brute_force(model, tau, warm_start):
    best = max(oracle.tail_mean(atoms[::-1], 1 - tau) for atoms in wealth_markov_distributions(model))
    result = fr.solve(model.mdp(), fr.CVaR(float(tau), "upper", deterministic=True), warm_start=warm_start)
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-8))
    assert all(len(rule.actions) == 1 for rule in result.policy.rules())


@given(oracle.models(oracle.REALS, (F(1), F(1, 20))), oracle.TAUS, TAILS, st.sampled_from(SOLVERS[:2]))
def test_a_rounded_bracket_holds_the_optimum(model, tau, tail, options):
    with always_rounding():
        result = fr.solve(model.mdp(), fr.CVaR(float(tau), tail), tolerance=0.05, **options)
        curve = fr.cvar_curve(model.mdp(), tail, tolerance=0.05)
    best = best_cvar(model, tau, tail)
    assert result.value - 1e-8 <= achieved(model, result.policy, tau, tail) <= best + 1e-8 <= result.bound + 2e-8
    assert result.gap <= 0.05
    assert -1e-8 <= best - curve.cvar(float(tau)) <= curve.error + 1e-8


@settings(max_examples=settings().max_examples // 3)
@given(oracle.models(), oracle.TAUS, TAILS)
def test_the_exported_programs_agree_with_brute_force(tmp_path, model, tau, tail):
    fr.formulate(model.mdp(), fr.CVaR(float(tau), tail)).write(tmp_path / "cvar.lp")
    for read in (read_with_highs, read_with_scip):
        assert read(tmp_path / "cvar.lp")[0] == pytest.approx(best_cvar(model, tau, tail), abs=1e-4)


@pytest.mark.parametrize("tail", ["lower", "upper"])
def test_simulation_confirms_a_discounted_infinite_horizon(tail):
    mdp = fr.load("workshop", horizon=np.inf, discount=0.8)
    result = fr.solve(mdp, fr.CVaR(0.3, tail))
    returns = np.sort(fr.simulate(mdp, result.policy, 20_000))
    assert result.gap <= 0.01 * result.value
    assert result.value - 0.4 <= (returns[:6000] if tail == "lower" else returns[6000:]).mean() <= result.bound + 0.4


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 9999), st.sampled_from([1e-7, 1, 1e9]), st.booleans())
def test_rare_events_give_the_deterministic_search_no_false_bound(seed, unit, warm_start):
    rng = np.random.default_rng(seed)
    stay = np.where(rng.random((2, 2)) < 0.5, 10.0 ** -rng.integers(3, 7), rng.random((2, 2)).round(1))
    mdp = fr.MDP.from_arrays(np.stack([stay, 1 - stay], axis=-1), unit * rng.integers(-5, 6, (2, 2, 2)), horizon=3)
    rules = [dict(enumerate(rule)) for rule in itertools.product(range(2), repeat=2)]
    policies = map(fr.Policy.from_mapping, itertools.product(rules, repeat=3))
    best = max(fr.evaluate(mdp, policy).cvar(0.6, "upper") for policy in policies)
    assert fr.solve(mdp, fr.CVaR(0.6, "upper", deterministic=True), warm_start=warm_start).bound >= best - 1e-4 * unit
