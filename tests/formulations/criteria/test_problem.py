"""Problems against the best mixture of all policies, on every route."""

import math
from fractions import Fraction as F
from unittest import mock

import mixtures
import numpy as np
import oracle
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from oracle import lottery, tabled
from routes import always_rounding, read_with_highs, read_with_scip

import fractile as fr
from fractile.solvers.dp.pricing import by_lattice, choosing

LEVELS = st.sampled_from([F(1, 10), F(1, 4), F(3, 10), F(1, 2), F(4, 5)])
LINEAR = st.sampled_from([("mean", 0), ("other", 0)]) | st.tuples(st.just("chance"), st.integers(-2, 3).map(F))
SEARCHED = st.tuples(st.sampled_from(["quantile", "upper_quantile", "cvar"]), LEVELS) | st.just(("quantile", F(0)))
ROUTES = {"network": "dp", "lattice": "dp", "lp": "highs"}


def solve(route, mdp, problem, **options):
    with mock.patch.object(choosing, "SMALL_NETWORK", 0 if route == "lattice" else 1e5):
        return fr.solve(mdp, problem, solver=ROUTES[route], **options)


@st.composite
def questions(draw, rewards=oracle.INTEGERS, discounts=(F(1), F(1), F(1, 2))):
    """The floors are what some policies achieve, or near that: so ties are common, and so are conflicts."""
    model = draw(oracle.models(rewards, discounts))
    every, searched = mixtures.policies(model), draw(SEARCHED)
    assume(1 < len(every) <= 300)

    def blend():
        measures = draw(st.sets(LINEAR | st.just(searched) | st.just(searched), min_size=1, max_size=2))
        weights = st.sampled_from([F(1), F(1, 2), F(2)])
        return {
            own: draw(weights) * draw(st.sampled_from([1, -1] if own[0] == "other" else [1]))
            for own in sorted(measures)
        }

    constraints = []
    for own in (blend() for _ in range(draw(st.sampled_from([1, 2, 2, 0])))):
        achieved = sorted(mixtures.value(own, *policy) for policy in every)
        constraints.append(
            (own, draw(st.sampled_from(achieved[::-1])) + draw(st.sampled_from([0, 0, F(-1, 20), F(1, 20)])))
        )
    return model, every, blend(), constraints, blend()


def as_problem(objective, constraints, *rest, **options):
    return fr.Problem(
        mixtures.text(objective),
        [f"{mixtures.text(own)} >= {float(floor)}" for own, floor in constraints],
        *rest,
        **options,
    )


def followed(model, result):
    """The policy's true distribution, with shares rounded just enough for ties to be ties."""
    return tuple((v, F(p).limit_denominator(10**11)) for v, p in model.follow(result.policy) if p > 1e-13)


@pytest.mark.parametrize("route", ROUTES)
@given(questions())
def test_the_optimum_is_that_of_the_best_mixture(route, question):
    model, every, objective, constraints, _ = question
    mdp, best = mixtures.two_rewards(model), mixtures.best(every, objective, constraints)
    result = solve(route, mdp, as_problem(objective, constraints))
    if best is None:
        assert result.status == "infeasible"
        return
    assert (result.status, result.value) == ("optimal", pytest.approx(best, abs=1e-5))
    atoms, other = followed(model, result), fr.evaluate(mdp.replace(reward="other"), result.policy).mean
    for blend, floor in constraints:
        if not any(kind.endswith("quantile") for kind, _ in blend):
            assert mixtures.value(blend, atoms, other) >= floor - 1e-7


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=25)
@given(questions(), st.sampled_from([0, 0.25]))
def test_a_later_objective_gets_what_the_first_leaves(route, question, slack):
    model, every, objective, constraints, later = question
    assume(later != objective and (first := mixtures.best(every, objective, constraints[:1])) is not None)
    second = mixtures.best(every, later, [*constraints[:1], (objective, first - slack - 1e-9)])
    assume(second is not None)
    problem = as_problem(objective, constraints[:1], [mixtures.text(later)], slack=[slack])
    result = solve(route, mixtures.two_rewards(model), problem)
    assert (result.status, result.bound) == ("optimal", pytest.approx(first, abs=1e-5))
    assert result.value >= first - slack - 1e-5
    assert result.values[1] == pytest.approx(second, abs=1e-3)


@settings(max_examples=30)
@given(questions())
def test_the_exported_program_has_the_same_optimum(tmp_path_factory, question):
    model, every, objective, constraints, _ = question
    assume((best := mixtures.best(every, objective, constraints)) is not None)
    program = fr.formulate(mixtures.two_rewards(model), as_problem(objective, constraints))
    (path,) = program.write(tmp_path_factory.mktemp("problem") / "p.lp", labels=False)
    assert [read(path)[0] for read in (read_with_highs, read_with_scip)] == pytest.approx([best] * 2, abs=2e-3)


@pytest.mark.parametrize("route", ["network", "lattice"])
@settings(max_examples=25)
@given(questions(oracle.REALS, (F(1), F(9, 10))))
def test_with_rounded_rewards_the_constraints_hold_and_the_bracket_holds_the_optimum(route, question):
    model, every, objective, constraints, _ = question
    constraints = [(own, floor - F(1, 30)) for own, floor in constraints]
    mdp, best = mixtures.two_rewards(model), mixtures.best(every, objective, constraints)
    with always_rounding():
        result = solve(route, mdp, as_problem(objective, constraints))
    assert (result.status == "infeasible") == (best is None)
    if best is not None:
        assert result.value - 1e-5 <= best <= result.bound + 1e-5
        atoms, other = followed(model, result), fr.evaluate(mdp.replace(reward="other"), result.policy).mean
        for blend, floor in constraints:
            if not any(kind.endswith("quantile") for kind, _ in blend):
                assert mixtures.value(blend, atoms, other) >= floor - 1e-7


@pytest.mark.parametrize("solver", ["dp", "highs", "clarabel"])
def test_a_simulation_confirms_each_constraint(solver):
    mdp = fr.load("workshop", horizon=6)
    problem = fr.Problem(fr.Expected(), [fr.CVaR(0.2) >= 30, fr.Threshold(57) >= 0.6, fr.Quantile(0.1) >= 30])
    result, unconstrained = fr.solve(mdp, problem, solver=solver), fr.solve(mdp, fr.Expected())
    returns = np.sort(fr.simulate(mdp, result.policy, 200_000))
    assert (result.status, result.value < unconstrained.value - 0.1) == ("optimal", True)
    assert (returns.mean(), returns[:40_000].mean()) == pytest.approx(result.values[:2], abs=0.3)
    assert (returns >= 57).mean() > 0.6 - 0.004
    assert (returns < 30).mean() < 0.1 + 0.003


@pytest.mark.parametrize("solver", ["dp", "highs"])
@pytest.mark.parametrize("limit", ["cvar(0.2) >= {}", "-2 * cvar(0.2) <= -2 * {}", "2 * chance(57) >= 0.02 * {}"])
def test_a_shadow_price_is_the_slope_of_the_optimum(solver, limit):
    def at(floor):
        left, sense, right = limit.format(floor).replace(" * ", "*").split()
        problem = fr.Problem("mean", f"{left} {sense} {math.prod(map(float, right.split('*')))}")
        return problem.subject_to[0].limit, fr.solve(fr.load("workshop", horizon=6), problem, solver=solver)

    (low, first), (high, second) = at(42), at(42.001)
    (price,) = first.details["shadow_price"].values()
    assert price == pytest.approx((second.value - first.value) / (high - low), rel=1e-2)
    assert price != 0


def test_a_conflict_is_named_with_the_nearest_limits_that_work():
    mdp = lottery([(1, 1)], [(0.5, 0), (0.5, 4)])
    result = fr.solve(mdp, fr.Problem("mean", ["chance(0) >= 0.5", "mean >= 1.8", "cvar(0.5) >= 0.5"]))
    assert (result.status, result.details["conflict"]) == ("infeasible", ["mean >= 1.8", "cvar(0.5) >= 0.5"])
    assert result.details["attainable"] == pytest.approx({"mean >= 1.8": 1.5, "cvar(0.5) >= 0.5": 0.2})
    assert "with mean >= 1.8, the nearest limit that works is cvar(0.5) >= 0.2" in result.notes[0]
    assert fr.solve(mdp, fr.Problem("mean", ["mean >= 1.8", "cvar(0.5) >= 0.2"])).status == "optimal"


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("limit", "gain"),
    [
        ("chance(10, cost) <= 0.1", 0.2),
        ("chance(10, cost) <= 0", 0),
        ("upper_cvar(0.5, cost) <= 6", 0.5),
        ("quantile(0.75, cost) <= 2", 0.5),
        ("mean(cost) <= 3.5", 0.5),
    ],
)
def test_a_cost_may_be_limited_from_above(route, limit, gain):
    outcomes = {"safe": [(0, 1, {"gain": 0, "cost": 2})], "bold": [(0, 0.5, {"gain": 1, "cost": c}) for c in (0, 10)]}
    mdp = fr.MDP.from_function(lambda _, action: outcomes[action], actions=outcomes, initial=0, horizon=1)
    result = solve(route, mdp, fr.Problem("mean(gain)", limit))
    assert (result.status, result.value) == ("optimal", pytest.approx(gain, abs=1e-7))


def test_a_policy_for_a_limit_from_above_is_steered_by_the_negated_reward(tmp_path):
    mdp = fr.load("workshop", horizon=5)
    result = fr.solve(mdp, fr.Problem("mean", "chance(55) <= 0.3"))
    result.policy.save(tmp_path / "p.json")
    again = fr.evaluate(mdp, fr.load_policy(tmp_path / "p.json"))
    assert result.policy.depends_on_wealth
    assert (again.mean, again.chance(55)) == pytest.approx(result.values)
    assert result.values[1] == pytest.approx(0.3)


def test_a_discount_without_a_horizon_gives_a_bracket_that_narrows():
    mdp = fr.load("workshop", horizon=math.inf, discount=0.7)
    problem = fr.Problem("mean", "cvar(0.2) >= 14")
    wide, narrow = (fr.solve(mdp, problem, tolerance=own) for own in (3.0, 0.5))
    assert wide.value <= narrow.bound < fr.solve(mdp, fr.Expected()).value
    assert (narrow.value <= wide.bound, narrow.gap <= 0.5) == (True, True)
    assert np.sort(fr.simulate(mdp, narrow.policy, 100_000))[:20_000].mean() > 14 - 0.2


@pytest.mark.parametrize("horizon", [5, math.inf])
def test_means_alone_agree_with_the_occupancy_lp(horizon):
    mdp = fr.load("driving", horizon=horizon, discount=0.9)
    ours = fr.solve(mdp, fr.Problem("mean(speed)", "mean(safety) >= -0.01"))
    theirs = fr.solve(mdp, fr.Constrained("speed", at_least={"safety": -0.01}), solver="highs")
    assert (ours.status, ours.values) == ("optimal", pytest.approx(theirs.values))
    assert ours.details["shadow_price"]["mean(safety)"] == pytest.approx(theirs.details["shadow_price"]["safety"])
    assert not ours.policy.depends_on_wealth


def test_the_master_is_a_program_too():
    mdp, problem = fr.load("workshop", horizon=6), fr.Problem("mean", "chance(57) >= 0.5", form="master")
    master = fr.formulate(mdp, problem)
    policy = master.policy(master.solve())
    assert (master.kind, list(master.variables)) == ("LP", ["share", "t"])
    assert fr.evaluate(mdp, policy).mean == pytest.approx(fr.solve(mdp, problem).value)


@pytest.mark.parametrize(
    ("objective", "limit", "reason"),
    [
        ("cvar(0.1, speed)", "chance(0, safety) >= 0.5", "all be of one reward"),
        ("cvar(0.1, speed)", "quantile(0.9, speed) <= 5", "high and another low"),
        ("upper_cvar(0.1, speed)", "mean(safety) >= -1", "unwanted tail only"),
        ("mean(speed)", "cvar(0.1, speed) <= 5", "unwanted tail only"),
        ("quantile(1, speed)", "mean(safety) >= -1", "best possible return"),
        ("mean(fuel)", (), "unknown reward 'fuel'"),
        ("mean", (), "several rewards"),
    ],
)
def test_what_cannot_be_solved_is_refused_with_the_reason(objective, limit, reason):
    with pytest.raises(fr.InputError, match=reason):
        fr.solve(fr.load("driving", horizon=3), fr.Problem(objective, limit))


def test_python_and_text_say_the_same():
    blend = 0.7 * fr.Expected() + np.float64(0.3) * fr.CVaR(0.05) - fr.Expected().of("a, (b)") + 1
    assert str(blend) == '0.7*mean + 0.3*cvar(0.05) - mean("a, (b)") + 1'
    limits = [fr.Quantile(0.1, "upper").of("qaly") >= 5, fr.Threshold(-7.5) <= 0.9, fr.Expected() - 1 >= 3]
    texts = ["upper_quantile(0.1, qaly)≥5", "0.9 >= chance(−7.5)", "mean - 1 >= 3"]
    assert fr.Problem(blend, limits, [fr.CVaR(0.5)]) == fr.Problem(str(blend), texts, "1 CVaR( .5 )")
    assert (
        fr.solve(fr.load("gamble"), 0.5 * fr.Expected() + 0.5 * fr.CVaR(1)).value
        == fr.solve(fr.load("gamble"), fr.Expected()).value
    )


@pytest.mark.parametrize(
    "text",
    [
        "",
        "mean mean",
        "mean +",
        "median",
        "cvar",
        "cvar(2)",
        "cvar(x)",
        "mean * 2",
        "__import__('os')",
        "1e999*mean",
        "5",
    ],
)
def test_a_bad_expression_is_refused(text):
    with pytest.raises(fr.InputError):
        fr.Problem(text)


@pytest.mark.parametrize(
    "build",
    [
        lambda: "mean > 3",
        lambda: "1 <= mean <= 3",
        lambda: 1 <= fr.Expected() <= 3,
        lambda: fr.Expected(),
        lambda: "1 >= 0",
    ],
)
def test_a_bad_constraint_is_refused(build):
    with pytest.raises(fr.InputError, match="constraint"):
        fr.Problem("mean", [build()])


def test_a_time_limit_keeps_the_best_policy_so_far():
    mdp, now = fr.load("workshop"), [0.0]
    problem = fr.Problem("0.5*mean + 0.5*cvar(0.1)")
    with mock.patch("time.perf_counter", side_effect=lambda: now[0]):
        tasks = []
        best = fr.solve(mdp, problem, progress=lambda task, _: tasks.append(task))
        limit = tasks.index("pricing") + tasks.count("pricing") // 2
        cut = fr.solve(mdp, problem, time_limit=limit, progress=lambda *_: now.__setitem__(0, now[0] + 1))
    assert (cut.status, cut.finished, cut.value <= best.value) == ("bounded", False, True)


def test_the_command_line(run, tmp_path):
    problem = ["problem", "workshop", "--horizon", 6, "--maximize", "mean", "--subject-to", "cvar(0.2) >= 42"]
    solved = run("solve", *problem, "--then", "chance(57)", "--json", "--report", tmp_path / "r.html").json()
    assert (solved["status"], solved["mean"]) == ("optimal", pytest.approx(solved["value"]))
    assert "shadow price" in run("solve", *problem).out
    assert "MILP" in run("show", *problem).out
    assert "DISAGREE" not in run("compare", *problem).out
    swept = run("sweep", *problem, "--over", "subject-to.1=20,42,99", "--json").json()["runs"]
    assert [own["status"] for own in swept] == ["optimal", "optimal", "infeasible"]
    assert run("solve", "problem", "driving", "--horizon", 3, "--maximize", "-mean(speed)").code == 0


POOR = {
    "start": {"cash": [("end", 1, 40)], "enter": [("in", 1, 0)]},
    "in": {"safe": [("end", 1, 0)], "bet": [("end", 0.5, 100), ("end", 0.5, -1)]},
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("criterion", [fr.Threshold(0), fr.Quantile(0), fr.MultiQuantile([0.1]), fr.CVaR(0.1)])
def test_ties_are_broken_by_the_mean_that_is_really_earned(route, criterion):
    table = {"first": {"on": [("start", 0.8, 0), ("end", 0.2, 0)]}, **POOR}
    assert solve(route, tabled(table, horizon=3), criterion).distribution.mean == pytest.approx(32)


@pytest.mark.parametrize("route", ROUTES)
@given(oracle.models(), oracle.TAUS, st.integers(-3, 3))
def test_the_tie_break_finds_the_best_mean_of_all_optimal_policies(route, model, tau, target):
    every, mdp = model.distributions(), model.mdp()
    cases = {fr.Threshold(target): lambda atoms: oracle.chance(atoms, target)}
    if route == "network":
        cases[fr.CVaR(float(tau))] = lambda atoms: oracle.tail_mean(atoms, tau)
    for criterion, measure in cases.items():
        best = max((measure(atoms), oracle.mean(atoms)) for atoms in every)
        result = solve(route, mdp, criterion)
        assert (result.value, result.distribution.mean) == pytest.approx(tuple(map(float, best)), abs=1e-9)


@pytest.mark.parametrize("route", ["network", "lattice"])
@given(oracle.models(), oracle.TAUS, oracle.SIDES)
def test_a_quantile_spends_its_slack_as_far_as_a_multiplier_can(route, model, tau, side):
    every, mdp = model.distributions(), model.mdp()
    papers, result = (solve(route, mdp, fr.Quantile(float(tau), side, then=own)) for own in ("none", "mean"))
    best, atoms = max(oracle.quantile(own, tau, side) for own in every), model.follow(result.policy)
    assert (result.status, oracle.quantile(atoms, tau, side)) == ("optimal", best)
    assert not any(len(rule.actions) > 1 for rule in result.policy.rules())
    assert oracle.mean(atoms) >= papers.distribution.mean - 1e-9
    if route == "network":  # no policy has both a better chance of the quantile and a better mean
        ours = oracle.chance(atoms, best), oracle.mean(atoms)
        assert not any(oracle.chance(own, best) >= ours[0] and oracle.mean(own) > ours[1] for own in every)


def test_the_default_quantile_policy_wastes_nothing():
    bet = lottery([(1, 0)], [(0.01, -1), (0.5, 0), (0.49, 1000)])
    assert [fr.solve(bet, fr.Quantile(0.1, then=own)).distribution.mean for own in ("none", "mean")] == pytest.approx(
        [0, 489.99]
    )
    result = fr.solve(fr.load("workshop"), fr.Quantile(0.1, "upper"))
    assert (result.value, result.distribution.mean) == (90, pytest.approx(102.69, abs=0.1))


def test_a_time_limit_in_the_last_step_keeps_the_quantile():
    now = [0.0]
    with mock.patch("time.perf_counter", side_effect=lambda: now[0]):
        result = fr.solve(
            fr.load("workshop"),
            fr.Quantile(0.1),
            time_limit=1,
            progress=lambda task, _: now.__setitem__(0, 9.0 * (task == "pricing")),
        )
    assert (result.status, result.value, "before the mean was improved" in result.notes[0]) == ("optimal", 90, True)


def test_the_best_quantile_of_life_years_within_a_budget_and_that_policys_cost():
    mdp = fr.load("treatment:years=8")
    result = fr.solve(mdp, fr.Problem(fr.Quantile(0.1).of("qaly"), [fr.Expected().of("cost") <= 40_000]))
    qalys, costs = (fr.simulate(mdp.replace(reward=name), result.policy, 100_000) for name in ("qaly", "cost"))
    assert (result.gap <= 0.01 * result.value, (qalys < result.value).mean() < 0.104) == (True, True)
    assert result.values[1] == pytest.approx(costs.mean(), rel=0.01)
    assert result.values[1] <= 40_000 * (1 + 1e-9)


@pytest.mark.parametrize("tau", [0.1, 1e-9])
def test_windows_that_are_cut_by_probability_lose_nothing(tau):
    mdp = lottery([(0.5, 0), (0.5, 20)], [(1, 8)], [(1e-4, -90), (1 - 1e-4, 11)], horizon=120)
    blend = fr.Problem(0.5 * fr.Expected() + 0.5 * fr.CVaR(tau))
    cut = solve("lattice", mdp, blend)
    with mock.patch.object(by_lattice, "_WORTH_CUTTING", math.inf):
        whole = solve("lattice", mdp, blend)
    assert (cut.status, whole.status, cut.value) == ("optimal", "optimal", pytest.approx(whole.value, rel=1e-8))
