"""Every cut by probability, forced on small models, leaves the exact optimum inside the bracket."""

import math
import warnings
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from routes import always_rounding

import fractile as fr
from fractile.models.evaluation.following import forward
from fractile.solvers.dp.wealth import induction, steps
from fractile.solvers.searches import refinement, wealth_flow
from fractile.support import Clock, InputWarning, threads

TAUS = st.sampled_from([1e-9, 1e-6, 1e-3, 0.05, 0.3, 0.8, 1 - 1e-6])
SEEDS = st.integers(0, 10**6)


@contextmanager
def cutting(least):
    """Cut, share and sweep wherever the size is above this."""
    with ExitStack() as stack:
        for module, name in (
            (induction, "_WORTH_CUTTING"),
            (induction, "_WORTH_PROBING"),
            (steps, "_WORTH_SHARING"),
            (forward, "_MANY_ATOMS"),
        ):
            stack.enter_context(mock.patch.object(module, name, least))
        stack.enter_context(mock.patch.object(induction, "_TRIFLING_WORK", math.inf))
        yield


def shop(seed, cents=1.0, horizon=14):
    """Actions that lead to the same mix at different prices, and a rare disaster."""
    rng = np.random.default_rng(seed)
    rare, disaster = 10.0 ** -rng.integers(3, 13), -rng.integers(20, 200)
    chances, paid = rng.dirichlet(np.full(4, 0.4), 3) * (1 - rare), rng.integers(-12, 13, (3, 4))
    targets, prices = rng.integers(0, 4, (3, 4)), rng.integers(-3, 4, (4, 3))

    def transition(state, mix):
        outcomes = [*zip(targets[mix].tolist(), chances[mix], paid[mix], strict=True), (0, rare, disaster)]
        return [(target, chance, round(cents * float(own + prices[state, mix]), 8)) for target, chance, own in outcomes]

    return fr.MDP.from_function(transition, actions=range(3), initial=0, horizon=horizon)


def criteria(mdp, tau):
    quantile = fr.Quantile(tau, then="none")
    return quantile, fr.CVaR(tau, then="none"), fr.Threshold(fr.solve(mdp, quantile).value, then="none")


@settings(max_examples=25)
@given(SEEDS, TAUS)
def test_an_exact_answer_is_the_same_with_cuts(seed, tau):
    for criterion in criteria(mdp := shop(seed), tau):
        with cutting(math.inf):
            whole = fr.solve(mdp, criterion)
        with cutting(0):
            cut = fr.solve(mdp, criterion)
        assert (cut.status, cut.value, cut.notes) == ("optimal", pytest.approx(whole.value, rel=1e-10), ())
        assert cut.distribution.neglected == 0
        assert cut.distribution.probabilities.sum() == pytest.approx(1, abs=1e-12)


@settings(max_examples=25)
@given(SEEDS, TAUS, st.sampled_from([0.3, 2.0]), st.booleans())
def test_a_bracket_holds_the_exact_optimum(seed, tau, tolerance, slack):
    for criterion in criteria(mdp := shop(seed, 0.37), tau):
        with cutting(math.inf):
            best = fr.solve(mdp, criterion).value
        criterion = type(criterion)(*[*criterion.parameters().values()][:1], then="mean" if slack else "none")
        with cutting(0), always_rounding():
            result = fr.solve(mdp, criterion, tolerance=1.0 if criterion.name == "threshold" else tolerance)
        assert result.value - 1e-9 <= best <= result.bound + 1e-9
        assert not [note for note in result.notes if "solver reported" in note]
        with cutting(math.inf):
            achieved = fr.evaluate(mdp, result.policy)
        assert criterion.score(mock.Mock(measured=lambda measure, own=achieved: measure(own))) >= result.value - 1e-9


@settings(max_examples=25)
@given(SEEDS, TAUS, st.sampled_from([1.0, 0.5]), st.sampled_from([0.3, 2.0]))
def test_a_bound_from_one_pass_holds_the_exact_optimum(seed, tau, discount, tolerance):
    mdp = shop(seed, 0.37, horizon=9).replace(discount=discount)
    for criterion in (fr.Quantile(tau, then="none"), fr.CVaR(tau, then="none")):
        with cutting(math.inf):
            best = fr.solve(mdp, criterion, tolerance=0).value
        with cutting(0), always_rounding(), mock.patch.multiple(refinement, _WORTH_SAVING=0, _WORTH_A_BOUND=0):
            result = fr.solve(mdp, criterion, tolerance=tolerance)
        assert result.value - 1e-9 <= best <= result.bound + 1e-9 <= result.value + tolerance + 2e-9


def test_threads_that_share_the_forward_pass_change_nothing():
    policy = fr.solve(mdp := shop(5), fr.Quantile(0.3)).policy
    alone = fr.evaluate(mdp, policy)
    with mock.patch.multiple(threads, _WORTH_A_THREAD=1, cores=lambda: 3):
        shared = fr.evaluate(mdp, policy)
    assert (shared.values.tolist(), shared.probabilities.tolist()) == (
        alone.values.tolist(),
        alone.probabilities.tolist(),
    )


def test_the_cuts_do_cut():
    works, run = [], induction.Induction._on_lattice

    def counted(self):
        found = run(self)
        works.append((self.work / self.whole_work, self.loose))
        return found

    with cutting(0), always_rounding(), mock.patch.object(induction.Induction, "_on_lattice", counted):
        result = fr.solve(shop(1, 0.37, horizon=60), fr.Quantile(0.05, then="none"), tolerance=1)
    assert max(share for share, _ in works) < 0.75
    assert all(loose for _, loose in works)
    assert 0 < result.distribution.neglected < 1e-4
    assert result.distribution.probabilities[0] >= result.distribution.neglected


@settings(max_examples=15)
@given(SEEDS, st.sampled_from([0.05, 0.3, 0.8]))
def test_a_program_without_decided_nodes_has_the_same_optimum_and_a_whole_policy(seed, tau):
    for criterion in criteria(mdp := shop(seed, horizon=3), tau):
        best = fr.solve(mdp, criterion).value
        with mock.patch.object(wealth_flow, "_WORTH_TRIMMING", 0):
            program = fr.formulate(mdp, criterion)
        assert any("fate is decided are left out" in note for note in program.notes)
        relaxed = program.solve()
        returns = fr.evaluate(mdp, program.policy(relaxed))
        if criterion.name == "quantile":
            assert best <= relaxed.objective + 1e-6
            assert returns.chance_below(relaxed.objective - 0.5) <= tau + 1e-5
        else:
            achieved = criterion.score(mock.Mock(measured=lambda measure, own=returns: measure(own)))
            assert (relaxed.objective, achieved) == pytest.approx(
                (best, best), abs=1e-4 / (tau if criterion.name == "cvar" else 1)
            )


def test_a_long_horizon_gives_a_far_smaller_program_that_says_so(tmp_path):
    mdp, criterion = shop(3, horizon=50), fr.Quantile(0.1)
    program = fr.formulate(mdp, criterion, tolerance=0)
    with mock.patch.object(wealth_flow, "_WORTH_TRIMMING", math.inf):
        assert fr.formulate(mdp, criterion, tolerance=0).nonzeros > 5 * program.nonzeros
    program.write(tmp_path / "shop.lp", labels=False)
    assert "fate is decided" in (tmp_path / "shop.lp").read_text("utf-8")[:2000]


def test_the_default_gap_follows_the_spread_and_a_wide_one_says_what_it_hides():
    mdp = fr.MDP.from_arrays([np.full((2, 2), 0.5)] * 2, [[1000 + math.pi, 1000], [1000, 1000 + math.e]], horizon=60)
    with always_rounding():
        close, wide = (fr.solve(mdp, fr.Quantile(0.1), tolerance=tolerance) for tolerance in (None, 300))
    assert close.gap <= 1e-4 * close.value
    assert "hides any gain over the policy with the best mean" in wide.notes[-1]
    with always_rounding():
        result = fr.solve(fr.load("workshop", discount=0.97, horizon=30), fr.CVaR(0.1))
    assert result.gap <= 0.02 * result.distribution.deviation < 0.01 * result.value
    assert not [note for note in result.notes if "hides" in note]


def test_work_that_would_take_hours_says_so_at_once():
    raising = warnings.catch_warnings(action="error", category=InputWarning)
    with raising, pytest.raises(InputWarning, match=r"may take about \d+ minutes; a shorter horizon"):
        fr.solve(fr.load("workshop", horizon=900_000), fr.Quantile(0.1))
    clock, times = Clock(), iter(range(100))
    with mock.patch.object(Clock, "now", side_effect=times), pytest.warns(InputWarning, match="about 3 hours") as said:
        [clock.tick("a slow task", step / 10_800) for step in range(50)]
    assert len(said) == 1


@pytest.mark.parametrize("curve", [fr.quantile_curve, fr.cvar_curve])
def test_a_curve_takes_a_time_limit(curve):
    with pytest.raises(TimeoutError, match="time limit"):
        curve(fr.load("workshop"), time_limit=0)
    assert curve(fr.load("workshop"), time_limit=60).error == 0
