import numpy as np
import pytest
from scipy import stats

import fractile as fr


def test_the_bound_is_the_closed_form_of_section_6():
    mdp = fr.load("random-rewards:states=4")
    result = fr.solve(mdp, fr.Percentile(0.1))
    for (state, action), bound, *_ in fr.uncertain.Explorer(0.1, noise=2).rank(mdp):
        mean = mdp.stages[0].mean_reward[2 * state + action]
        posterior = fr.uncertain.observe_rewards(mdp, [(state, action, mean)], noise=2)
        before, after = (fr.uncertain.values(model, result.policy).quantile(0.1) for model in (mdp, posterior))
        assert bound == pytest.approx(after - before, rel=0.05, abs=1e-7)


def test_monte_carlo_counts_a_change_of_policy():
    """At ε = 0.5 the bound is 0, and the value of information is the classical one of two arms."""
    arms = fr.uncertain.gaussian(fr.MDP.from_arrays(np.ones((2, 1, 1)), [[0, 0]], horizon=1), variance=[[1, 0]])
    best, other = fr.uncertain.Explorer(0.5, noise=1).rank(arms, "monte-carlo", samples=200)
    assert (best.place, best.bound, other.value) == ((0, 0), 0, 0)
    assert best.value == pytest.approx(0.5**0.5 * stats.norm.pdf(0), abs=3 * best.standard_error)


def test_the_standard_error_allows_for_a_rare_change_of_policy():
    """The second arm leads by two deviations of the posterior mean, so few outcomes change the choice."""
    arms = fr.uncertain.gaussian(fr.MDP.from_arrays(np.ones((2, 1, 1)), [[0, 2]], horizon=1), variance=[[2, 0]])
    true = stats.norm.pdf(2) - 2 * stats.norm.sf(2)
    for seed in range(4):
        best, _ = fr.uncertain.Explorer(0.5, noise=2).rank(arms, "monte-carlo", seed=seed)
        assert best.value == pytest.approx(true, abs=4 * best.standard_error)


def test_the_ranking_beats_random_sampling_and_stops_when_it_does_not_pay():
    mdp = fr.load("random-rewards:states=6")
    courses = fr.uncertain.Explorer(0.1, noise=1, cost=0.1).compare(mdp, budget=6, runs=6)
    assert courses["percentile"].percentile[-1] > courses["random"].percentile[-1] > courses["random"].percentile[0]
    assert len(courses["mbie"].mean) == 7
    dear = fr.uncertain.Explorer(0.1, noise=1, cost=100).compare(mdp, budget=2, runs=1)["percentile"]
    assert (dear.measurements, dear.net) == (0, dear.percentile[0])


def test_the_command(run):
    cheap, dear = (run("explore", "machine-ring", "--noise", 100, "--cost", cost, "--json").json() for cost in (0, 9))
    assert (cheap["stop"], cheap["next"], dear["stop"], dear["next"]) == (False, [50, "wait"], True, None)
    options = ["--compare", "--budget", 1, "--runs", 1, "--method", "monte-carlo", "--samples", 4]
    assert "mbie" in run("explore", "random-rewards:states=2", *options).out
    assert run("explore", "workshop").code == 2
