import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from routes import read_with_scip
from scipy.optimize import linprog

import fractile as fr

WEIGHTS = np.array([0.1, 0.2, 0.3, 0.4])
EPSILONS = st.sampled_from([0, 0.1, 0.3, 0.35, 0.6])


def random_case(seed, horizon, same_moves, unit=1):
    """The model, and the expected return of every deterministic policy in every scenario."""
    rng = np.random.default_rng(seed)
    moves = rng.dirichlet(np.ones(2), (4, 2, 2)).round(1)
    moves[..., 1] = 1 - moves[..., 0]
    moves = moves[[0, 0, 0, 0]] if same_moves else moves
    rewards, states, final = rng.integers(-3, 4, (4, 2, 2)), [0, 1], np.array([0, 2.0 * bool(horizon)])
    rewards, final = unit * rewards, unit * final
    settings = {"discount": 0.7, "horizon": horizon, "terminal_reward": final}
    models = [fr.MDP.from_arrays(*own, **settings) for own in zip(moves, rewards, strict=True)]

    def mean(k, rules):
        values = final
        for rule in rules if horizon else rules * 120:
            values = rewards[k][states, rule] + 0.7 * moves[k][rule, states] @ values
        return values[0]

    policies = itertools.product(itertools.product(range(2), repeat=2), repeat=horizon or 1)
    return fr.uncertain.scenarios(models, WEIGHTS), np.array([[mean(k, rules) for k in range(4)] for rules in policies])


def likely_sets(epsilon):
    return [
        list(own)
        for n in range(1, 5)
        for own in itertools.combinations(range(4), n)
        if WEIGHTS[list(own)].sum() >= 1 - epsilon - 1e-9
    ]


@given(st.integers(0, 999), st.sampled_from([None, 1, 3]), EPSILONS, st.booleans())
def test_reward_scenarios_give_the_best_randomised_policy(seed, horizon, epsilon, warm_start):
    mdp, table = random_case(seed, horizon, same_moves=True)

    def best_mixture(chosen):
        rows = np.hstack([-table[:, chosen].T, np.ones((len(chosen), 1))])
        bounds = [(0, 1)] * len(table) + [(None, None)]
        return -linprog([0] * len(table) + [-1], rows, np.zeros(len(chosen)), [[1] * len(table) + [0]], [1], bounds).fun

    result = fr.solve(mdp, fr.Percentile(epsilon), warm_start=warm_start)
    assert (result.status, result.value) == (
        "optimal",
        pytest.approx(max(map(best_mixture, likely_sets(epsilon))), abs=1e-6),
    )
    assert "randomised" in result.details["formulation"]


@given(st.integers(0, 999), st.sampled_from([None, 2, 3]), EPSILONS, st.booleans())
def test_transition_scenarios_give_the_best_deterministic_policy(seed, horizon, epsilon, warm_start):
    mdp, table = random_case(seed, horizon, same_moves=False)
    result = fr.solve(mdp, fr.Percentile(epsilon), warm_start=warm_start)
    best = max(table[:, chosen].min(axis=1).max() for chosen in likely_sets(epsilon))
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-9))
    assert "deterministic" in result.details["formulation"]
    assert fr.uncertain.values(mdp, result.policy).chance(result.value) >= 1 - epsilon - 1e-12


@given(st.integers(0, 999), st.booleans(), EPSILONS, st.sampled_from([1e-9, 1e10]))
def test_the_unit_of_reward_does_not_matter(seed, same_moves, epsilon, unit):
    plain, scaled = (fr.solve(random_case(seed, 2, same_moves, own)[0], fr.Percentile(epsilon)) for own in (1, unit))
    assert (scaled.status, scaled.value / unit) == ("optimal", pytest.approx(plain.value, abs=1e-5))


@settings(max_examples=settings().max_examples // 3)
@given(st.integers(0, 999), st.booleans(), EPSILONS)
def test_the_exported_milp_has_the_same_optimum(tmp_path, seed, same_moves, epsilon):
    mdp, _ = random_case(seed, None, same_moves)
    (path,) = fr.formulate(mdp, fr.Percentile(epsilon)).write(tmp_path / "scenarios.lp")
    assert read_with_scip(path)[0] == pytest.approx(fr.solve(mdp, fr.Percentile(epsilon)).value, abs=1e-4)


@pytest.mark.parametrize("warm_start", [True, False])
def test_a_floor_is_infeasible_only_where_a_bound_proves_it(warm_start):
    """Each scenario pays 1 for another action. So each has the optimum 1, but a policy can be sure of only 0.5."""
    stay = np.ones((2, 1, 1))
    mdp = fr.uncertain.scenarios([fr.MDP.from_arrays(stay, np.array([paid]), horizon=1) for paid in ([1, 0], [0, 1])])
    met, unproved, proved = (
        fr.solve(mdp, fr.Percentile(0.1, floor=floor), warm_start=warm_start) for floor in (0.5, 0.75, 1.25)
    )
    assert (met.status, met.value) == ("optimal", pytest.approx(0.5))
    assert (unproved.status, unproved.policy, unproved.finished) == ("limit", None, True)
    assert "no proof" in unproved.notes[0]
    assert (proved.status, proved.programs) == ("infeasible", ())


def test_a_time_limit_gives_the_best_policy_so_far_and_its_gap():
    models = [fr.load(f"garnet:states=25,actions=3,seed={seed}", horizon=np.inf, discount=0.9) for seed in range(12)]
    result = fr.solve(fr.uncertain.scenarios(models), fr.Percentile(0.2), time_limit=3)
    assert result.status == "bounded"
    assert 0 < result.gap < result.value


def test_a_policy_trained_on_public_scenarios_is_scored_on_others(run, public_data, tmp_path):
    folder, policy = public_data / "scenarios", ["--policy", tmp_path / "trained.json", "--epsilon", 0.1, "--json"]
    trained = run(
        "solve", "percentile", folder / "training.csv", "--discount", 0.9, "--initial", folder / "initial.csv", *policy
    ).json()
    again, tested = (run("evaluate", folder / name, *policy).json() for name in ("training.csv", "test.csv"))
    assert (trained["status"], again["percentile"]) == ("optimal", pytest.approx(trained["value"]))
    assert tested["percentile"] == sorted(tested["scenario_value"].values())[5] != trained["value"]


@given(st.integers(0, 9999), st.sampled_from([None, 2]), st.sampled_from([1e5, 1e9]), st.booleans())
def test_huge_penalties_and_rare_moves_give_no_false_bound(seed, horizon, penalty, warm_start):
    rng = np.random.default_rng(seed)
    stay = np.where(rng.random((4, 2, 2)) < 0.25, 1e-4, rng.random((4, 2, 2)).round(1))
    rewards = np.where(rng.random((4, 2, 2)) < 0.2, -penalty, rng.integers(-5, 6, (4, 2, 2)))
    moves = np.stack([stay, 1 - stay], axis=-1)
    mdp = fr.uncertain.scenarios(
        [fr.MDP.from_arrays(*own, discount=0.7, horizon=horizon) for own in zip(moves, rewards, strict=True)]
    )
    rules = [dict(enumerate(rule)) for rule in itertools.product(range(2), repeat=2)]
    policies = map(fr.Policy.from_mapping, itertools.product(rules, repeat=2) if horizon else rules)
    best = max(fr.uncertain.values(mdp, policy).quantile(0.3, "upper") for policy in policies)
    result = fr.solve(mdp, fr.Percentile(0.3), warm_start=warm_start)
    assert result.bound >= best - 1e-5 * max(abs(best), 5)
