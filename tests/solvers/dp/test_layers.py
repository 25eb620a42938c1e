"""CVaR, curves, constraints and priorities on models with cycles, without a horizon or a discount."""

import math
from fractions import Fraction as F

import numpy as np
import oracle
import pytest
from cyclic import ONE_SIGN, best_capped_totals, best_overruns, ending, tables
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import tabled
from routes import SOLVERS, read_with_scip

import fractile as fr

INNER = st.sampled_from([F(1, 20), F(1, 5), F(1, 3), F(1, 2), F(9, 10)])
COSTS = tables([0, 0, -1, -2])
LONG = 45  # steps, which an episode of an `ending` table outlasts with a chance of 3e-14
ROUTES = {
    "start": {
        "fast": [("done", 0.5, -1), ("start", 0.5, -1)],
        "slow": [("done", 0.9, -3), ("start", 0.1, -3)],
        "taxi": [("done", 1, -6)],
    }
}


@given(COSTS, INNER)
def test_the_worst_costs_agree_with_brute_force(table, tau):
    overrun, results = best_overruns(table), [fr.solve(tabled(table), fr.CVaR(float(tau)), **own) for own in SOLVERS]
    best = -math.inf
    if overrun(0) is not None:
        assume(results[0].value > -60)
        best = max(-budget - overrun(budget) / tau for budget in range(int(1 - results[0].value)))
    for result in results:
        assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-9))


@settings(max_examples=settings().max_examples // 2)
@given(tables([0, 0, 1, 2]), INNER)
def test_the_worst_gains_agree_with_brute_force(table, tau):
    capped, result = best_capped_totals(table, 1), fr.solve(tabled(table), fr.Quantile(float(tau), then="none"))
    assume(result.value < 30)
    best = max(z + (capped(z) - z) / tau for z in range(40))
    for options in SOLVERS:
        result = fr.solve(tabled(table), fr.CVaR(float(tau)), **options)
        assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-9))


@settings(max_examples=settings().max_examples // 2)
@given(ONE_SIGN, INNER)
def test_the_upper_tail_is_that_of_a_long_horizon(case, tau):
    table, criterion = ending(case[1]), fr.CVaR(float(tau), "upper", then="none")
    best = fr.solve(tabled(table, horizon=LONG), criterion).value
    for options in SOLVERS:
        result = fr.solve(tabled(table), criterion, **options)
        assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-8))


@given(ONE_SIGN, oracle.TAUS, oracle.SIDES)
def test_the_curves_hold_each_optimum(case, tau, side):
    mdp, tau = tabled(case[1]), float(tau)
    curve, best = fr.quantile_curve(mdp), fr.solve(mdp, fr.Quantile(tau, side, then="none"))
    assert curve.quantile(tau, side) == best.value
    returns, chances = curve.steps()
    for value, chance in [*zip(returns, chances, strict=True)][1:-1][:3]:
        assert 1 - fr.solve(mdp, fr.Threshold(value, then="none")).value == pytest.approx(chance, abs=1e-12)
    assert returns[np.searchsorted(chances, 0.3137) - 1] == curve.quantile(0.3137)
    if math.isfinite(best.value) and best.value != 0 and curve.mdp.indefinite:
        assert curve.act(tau, 0, side=side) == best.policy.act(0)
    mdp = tabled(ending(case[1]))
    assert fr.cvar_curve(mdp, side).cvar(tau) == pytest.approx(fr.solve(mdp, fr.CVaR(tau, side)).value)


@settings(max_examples=settings().max_examples // 2)
@given(ONE_SIGN, st.lists(INNER, min_size=2, max_size=2, unique=True), oracle.SIDES)
def test_several_quantiles_are_those_of_a_long_horizon(case, taus, side):
    table, criterion = ending(case[1]), fr.MultiQuantile(sorted(float(tau) + 1e-4 for tau in taus), side)
    first = fr.solve(tabled(table, horizon=LONG), fr.Quantile(criterion.taus[0], side, then="none")).value
    results = [fr.solve(tabled(table), criterion, **options) for options in SOLVERS]
    for result in results:
        assert (result.status, result.values[0]) == ("optimal", first)
        assert result.values == results[0].values
        assert result.details["chance_below"] == pytest.approx(results[0].details["chance_below"])


def two_rewards(table, other, **settings):
    def transition(state, action):
        return [(t, float(p), {"reward": r, "other": other[state][action]}) for t, p, r in table[state][action]]

    return fr.MDP.from_function(transition, actions=lambda state: table.get(state, ()), initial=0, **settings)


OTHER = st.lists(st.lists(st.integers(-3, 3), min_size=2, max_size=2), min_size=3, max_size=3)


@settings(max_examples=21)
@given(ONE_SIGN, OTHER, st.integers(0, 6), st.integers(-4, 4))
def test_problems_agree_with_a_long_horizon(case, other, kind, limit):
    sign, table = case[0], ending(case[1])
    criterion = [
        fr.Problem("mean(other)", f"chance({limit}) >= 0.6137"),
        fr.Problem("mean(other)", f"cvar(0.3) >= {limit / 2 + 0.0137}"),
        fr.Problem("0.9*mean(other) + 0.1*cvar(0.2)"),
        fr.Problem("quantile(0.2137)", f"mean(other) >= {limit / 2 + 0.0137}"),
        fr.Problem("quantile(0.2137)", f"chance({sign}) >= 0.2137"),
        fr.Constrained("reward", at_most={"other": limit / 2 + 0.0137}),
        fr.Lexicographic(["other", "reward"], slack=[0.25]),
    ][kind]
    best = fr.solve(two_rewards(table, other, horizon=LONG), criterion)
    for options in SOLVERS:
        result = fr.solve(two_rewards(table, other), criterion, **options)
        assert result.status == best.status
        assert result.value == pytest.approx(best.value, abs=1e-5)


@settings(max_examples=settings().max_examples // 2)
@given(COSTS, st.integers(1, 6), st.sampled_from([0.3137, 0.6137]))
def test_free_cycles_and_traps_give_both_routes_the_same_problem(table, budget, chance):
    mdp = tabled(table)
    assume(math.isfinite(fr.solve(mdp, fr.Expected()).value))
    results = [fr.solve(mdp, fr.Problem("mean", f"chance({-budget}) >= {chance}"), **own) for own in SOLVERS]
    for result in results:
        assert (result.status, result.value) == (results[0].status, pytest.approx(results[0].value, abs=1e-6))
        assert result.status in ("optimal", "infeasible")
    if results[0].policy is not None:
        assert (fr.simulate(mdp, results[0].policy, 2000) >= -budget).mean() >= chance - 0.05


def test_the_quantile_spends_its_slack():
    papers, ours = (fr.solve(tabled(ROUTES), fr.Quantile(0.1, then=then)) for then in ("none", "mean"))
    assert (ours.status, ours.value, ours.distribution.mean) == ("optimal", papers.value, pytest.approx(-2))
    assert papers.distribution.mean < -2.1


@pytest.mark.parametrize(
    "criterion",
    [
        fr.CVaR(0.05),
        fr.CVaR(0.7, "upper"),
        fr.Problem("mean", "cvar(0.02) >= -6.2"),
        fr.Problem("mean + cvar(0.01)"),
        fr.Constrained("reward", at_least={"reward": -5}),
    ],
    ids=str,
)
def test_the_exported_program_has_the_optimum(criterion, tmp_path):
    program, best = fr.formulate(tabled(ROUTES), criterion), fr.solve(tabled(ROUTES), criterion).value
    tight = {"mip_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-10}
    assert program.solve(options=tight).objective == pytest.approx(best)
    program.write(tmp_path / "routes.lp")  # at SCIP's tolerance, the thin end of the tail is lost
    assert read_with_scip(tmp_path / "routes.lp")[0] == pytest.approx(best, abs=0.002)


@pytest.mark.parametrize("criterion", [fr.CVaR(0.1), fr.CVaR(0.6, "upper"), fr.Problem("mean + cvar(0.1)")], ids=str)
@pytest.mark.parametrize("sign", [1, -1])
def test_real_rewards_are_bracketed(criterion, sign):
    outcomes = {"a": [("done", 0.5, 2**0.5), (0, 0.5, math.e / 9)], "b": [("done", 0.9, math.pi / 3), (0, 0.1, 1)]}
    table = {0: {a: [(t, p, sign * r) for t, p, r in own] for a, own in outcomes.items()}}
    result, long = (fr.solve(tabled(table, horizon=steps), criterion, tolerance=0.02) for steps in (None, LONG))
    assert result.gap <= 0.02
    assert max(result.value, long.value) <= min(result.bound, long.bound) + 1e-9


def test_a_mean_that_has_no_bound_is_refused_with_the_reason():
    well = tabled({0: {"draw": [(0, 1, 1)], "leave": [("done", 1, 0)]}})
    with pytest.raises(fr.InputError, match=r"from state 0 a policy can go on improving 'reward'.*average"):
        fr.solve(well, fr.Constrained("reward", at_least={"reward": 0}))
    assert fr.solve(well, fr.Constrained("reward")).status == "unbounded"
    assert "solve average" in fr.solve(well, fr.Expected()).notes[0]
    assert fr.solve(well, fr.CVaR(0.1)).status == "unbounded"
    with pytest.raises(fr.InputError, match="every policy may go on paying"):
        fr.solve(tabled({0: {"pay": [(0, 1, -1)]}}), fr.Problem("mean", "mean >= -5"))


TRAP = {0: {"fast": [("goal", 0.9, -1), ("trap", 0.1, -1)], "slow": [("goal", 0.5, -3), (0, 0.5, -3)]}}
TRAP |= {"trap": {"stay": [("trap", 1, -1)]}}


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_leaving_out_policies_that_never_stop_is_said_and_costs_the_first_objective_nothing(options):
    mdp = two_rewards({0: {0: [(0, 1, 0)], 1: [(3, 1, -5)]}}, [[-1, 0]])
    result = fr.solve(mdp, fr.Lexicographic(["reward", "other"], slack=[5]), **options)
    assert (result.values, result.notes) == ((-5, 0), ("value and bound are for policies that surely stop paying",))
    assert not fr.solve(mdp, fr.Constrained("reward", at_least={"other": -9}), **options).notes
    with pytest.raises(fr.InputError, match="every policy with the best reward, 0, may go on paying"):
        fr.solve(mdp, fr.Lexicographic(["reward", "other"]), **options)
    with pytest.raises(fr.InputError, match=r"every policy with the best chance\(-2\), 0.9,"):
        fr.solve(tabled(TRAP), fr.Problem("chance(-2)", then="mean"), **options)
    result = fr.solve(tabled(TRAP), fr.Problem("cvar(0.5)", "chance(-2) >= 0.5"), **options)
    assert result.notes[0].startswith("no policy that surely comes to rest")
    assert result.details["attainable"] == {"chance(-2) >= 0.5": 0}


def test_a_curve_lists_no_finite_quantile_as_infinite():
    returns, chances = fr.quantile_curve(tabled(TRAP)).steps()
    assert (returns[0], chances[0]) == (-52, pytest.approx(0.1 * 2.0**-17))


def test_a_policy_that_must_stop_only_sometimes_is_refused():
    mdp = two_rewards({0: {0: [(0, 1, 0)], 1: [(3, 1, 4)]}}, [[0, -2]])
    with pytest.raises(fr.InputError, match="stops for good with a chance below 1"):
        fr.solve(mdp, fr.Constrained("reward", at_least={"other": -1}))


MAZE = {"start": {"walk": [("goal", 0.25, 9), ("start", 0.75, -1)], "run": [("goal", 0.5, 7), ("start", 0.5, -3)]}}


@pytest.mark.parametrize(
    "criterion", [fr.Quantile(0.1), fr.CVaR(0.1), fr.Threshold(3), fr.Problem("mean", "chance(-2) >= 0.96")], ids=str
)
def test_a_step_cost_and_a_prize_are_the_costs_shifted(criterion):
    costs = {"start": {a: [(t, p, r - 10 * (t == "goal")) for t, p, r in own] for a, own in MAZE["start"].items()}}
    moved = {fr.Threshold: fr.Threshold(-7), fr.Problem: fr.Problem("mean", "chance(-12) >= 0.96")}
    best = fr.solve(tabled(costs), moved.get(type(criterion), criterion)).value
    for mdp in (tabled(MAZE), tabled(costs, terminal_reward={"goal": 10})):
        result = fr.solve(mdp, criterion)
        assert (result.status, result.value) == ("optimal", pytest.approx(best + 10 * (criterion.name != "threshold")))
        assert "no policy outlasts with a chance above 1e-24" in result.notes[-1]
        assert fr.simulate(mdp, result.policy).mean() == pytest.approx(fr.evaluate(mdp, result.policy).mean, abs=0.2)


def test_both_signs_are_refused_where_a_truncation_proves_nothing():
    assert fr.solve(fr.load("gamble", horizon=math.inf), fr.Quantile(0.4)).value == 30
    assert fr.quantile_curve(tabled(MAZE)).quantile(0.1) == fr.solve(tabled(MAZE), fr.Quantile(0.1)).value
    for criterion in (fr.Quantile(0), fr.CVaR(0), fr.MultiQuantile([0.5, 1]), fr.Problem("mean", "chance(-900) >= 1")):
        with pytest.raises(fr.InputError, match="away from 0 and 1"):
            fr.solve(tabled(MAZE), criterion)
    with pytest.raises(
        fr.InputError, match=r"both signs, and from state 'good' a policy can go on for ever.*horizon=N"
    ):
        fr.solve(fr.load("workshop", horizon=math.inf), fr.Quantile(0.5))
    with pytest.raises(fr.InputError, match=r"both signs.*cycle|gain and lose"):
        fr.solve(fr.load("workshop", horizon=math.inf), fr.Expected())
    climb = tabled({0: {"on": [(0, 0.5, 1), ("end", 0.5, -1)]}})
    result = fr.solve(climb, fr.Threshold(100))
    assert (result.status, result.value <= 2.0**-101 <= result.bound) == ("bounded", True)


def test_a_terminal_reward_is_paid_on_arrival():
    walk = {0: {"walk": [("goal", 0.5, -1), (0, 0.5, -1)]}}
    for discount, value in ((1, 8), (0.5, 2)):
        assert fr.solve(tabled(walk, terminal_reward={"goal": 10}, discount=discount), fr.Expected()).value == value
    with pytest.raises(fr.InputError, match="only a terminal state"):
        fr.solve(tabled(walk, terminal_reward={0: 10}), fr.Expected())


def test_a_cost_beyond_all_the_layers_counts_in_full():
    table = {"start": {"go": [("done", 0.5, -1), ("start", 0.499, -1), ("done", 0.001, -900_001)]}}
    result = fr.solve(mdp := tabled(table), fr.CVaR(0.1, then="none"))
    long = fr.solve(mdp.replace(horizon=60), fr.CVaR(0.1, then="none")).value
    assert (result.status, result.value, result.bound) == ("optimal", pytest.approx(long), pytest.approx(long))
