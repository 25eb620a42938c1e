"""The long-run average, against brute force in fractions and against Storm."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from long_run import endless
from oracle import tabled
from routes import SOLVERS

import fractile as fr
from fractile.models.evaluation import Evaluation
from fractile.solvers.dp.average import best_average
from fractile.support import Clock

KNOWN = fr.MDP.from_arrays([[[0.5, 0.5], [0.2, 0.8]], [[0.9, 0.1], [0.6, 0.4]]], [[2, 1.5], [0.5, 0.2]])
EVERY_SOLVER = [*SOLVERS, {"solver": "clarabel"}]
RARE = (5, 9, 13, 17, 30)


def optimum(model):
    gains = model.best_gains()
    return float(sum(p * gains[state] for state, p in model.start.items()))


def close(value, share=1e-9):
    return pytest.approx(value, rel=share, abs=share * 1e-3)


def two_rooms(doors):
    """One room pays and the other is free. Each has a door to the other if there are `doors`."""
    table = {"paid": {"stay": [("paid", 1, {"reward": 1, "cost": 1})]}, "free": {"stay": [("free", 1, {"cost": 0})]}}
    table["paid"]["go"] = [("free", 1, {"reward": 0, "cost": 1})]
    table["free"] |= {"go": [("paid", 1, {"reward": 0, "cost": 1})]} if doors else {}
    rows = {s: {a: [(t, p, {"reward": 0} | r) for t, p, r in own[a]] for a in own} for s, own in table.items()}
    return fr.MDP.from_function(lambda s, a: rows[s][a], actions=lambda s: rows[s], initial="paid")


@pytest.mark.parametrize("settings", EVERY_SOLVER)
def test_the_known_answer(settings):
    result = fr.solve(KNOWN, fr.Average(), **settings)
    assert (result.status, result.value, result.notes) == ("optimal", close(46 / 35), ())


@given(endless())
def test_every_route_finds_the_best_of_all_policies(model):
    best, mdp = optimum(model), model.mdp()
    for settings in EVERY_SOLVER:
        result = fr.solve(mdp, fr.Average(), **settings)
        assert (result.status, result.value) == ("optimal", close(best))
        assert model.average(model.read(result.policy)) == close(best)
        assert not any("dp chose" in note or "reported" in note for note in result.notes)
    program = fr.formulate(mdp, fr.Average())
    solved = program.solve()
    assert [solved.objective, model.average(model.read(program.policy(solved)))] == [close(best)] * 2


@given(endless(RARE))
def test_rarely_left_cycles_fool_no_route(model):
    best, mdp = optimum(model), model.mdp()
    assert fr.solve(mdp, fr.Average()).status == "optimal"
    for settings in EVERY_SOLVER:
        if (result := fr.solve(mdp, fr.Average(), **settings)).policy is not None:
            assert result.status in ("optimal", "bounded")
            assert result.value == close(model.average(model.read(result.policy)))
            assert result.bound == close(best, 2e-9)


@given(st.one_of(endless(), endless(RARE[:2])))
def test_the_gain_and_bias_of_every_state(model):
    mdp = model.mdp().replace(reward="reward")
    stage, order = mdp.stages[0], [mdp.states.code(state, "state") for state in range(len(model.table))]
    plan = best_average(mdp, stage.mean_reward, Clock())
    gain, bias = plan.gain, plan.bias
    assert gain[order].tolist() == close([*map(float, model.best_gains())])
    policy = [{mdp.actions[own]: 1} if own >= 0 else {} for own in stage.action[plan.pairs][order]]
    room = 1e-6 * (1 + abs(bias).max())
    assert bias[order].tolist() == pytest.approx([*map(float, model.biases(policy))], abs=room)
    keeping = stage.matrix @ gain - gain[stage.state] > -1e-30
    assert (stage.scores(1, bias) - (gain + bias)[stage.state])[keeping].max(initial=0) < room


@pytest.mark.parametrize("chance", [1e-8, 1e-18, 1e-60, 1e-200])
@pytest.mark.parametrize(("there", "best"), [(2, 2), (0, 1)])
def test_a_cycle_that_leaks_however_slowly_earns_what_it_leaks_to(chance, there, best):
    table = {
        "a": {"stay": [("a", 1, 1)], "round": [("b", 1, 1.5 - there / 2)]},
        "b": {"back": [("a", 1 - chance, 3 - 2 * there), ("c", chance, 0)]},
        "c": {"stay": [("c", 1, there)]},
    }
    result = fr.solve(tabled(table), fr.Average())
    assert (result.status, result.value) == ("optimal", close(best))


@pytest.mark.parametrize(
    "source", ["workshop", "garnet:states=30,successors=1", "garnet:states=800,successors=2", "rooms"]
)
def test_storm_agrees(source, tmp_path):
    stormpy = pytest.importorskip("stormpy")
    if source == "rooms":  # random moves within each of four rooms, and a one-way door out of all but the last
        rng = np.random.default_rng(0)
        moves = np.array([np.kron(np.eye(4), rng.dirichlet(np.ones(5), 5)) for _ in range(3)])
        moves[2, 4:15:5] = np.eye(20)[[5, 10, 15]] / 2 + np.eye(20)[15] / 2
        mdp = fr.MDP.from_arrays(moves, rng.random((20, 3)) + np.repeat([1, 5, 0, 2], 5)[:, None])
    else:
        mdp = fr.load(source, horizon=math.inf)
    fr.save(mdp, tmp_path / "m.drn", lossy=True)
    model, (query,) = stormpy.build_model_from_drn(str(tmp_path / "m.drn")), stormpy.parse_properties("Rmax=? [LRA]")
    checked = stormpy.model_checking(model, query)
    theirs = [float(checked[state]) for state in range(len(mdp.states))]
    assert best_average(mdp, mdp.stages[0].mean_reward, Clock()).gain == pytest.approx(theirs, rel=1e-4)
    for solver in ("dp", "highs"):
        result = fr.solve(mdp, fr.Average(), solver=solver)
        assert (result.status, result.value) == ("optimal", pytest.approx(theirs[model.initial_states[0]], rel=1e-4))


def limited_optimum(points, limit):
    """The best reward of a mixture of (reward, cost) points, at a cost of at most the limit."""
    mixed = [
        low[0] + (high[0] - low[0]) * (limit - low[1]) / (high[1] - low[1])
        for low, high in itertools.permutations(points, 2)
        if low[1] <= limit < high[1]
    ]
    return max([*mixed, *(reward for reward, cost in points if cost <= limit)], default=None)


@given(st.booleans().flatmap(lambda mixing: st.tuples(st.just(mixing), endless(mixing=mixing))), st.integers(-2, 10))
def test_a_limit_is_kept_and_the_bound_is_the_best_mixture(drawn, place):
    one_class, model = drawn
    points = {(model.average(own), model.average(own, 3)) for own in model.policies()}
    least, cost = min(own[1] for own in points), max(points)[1]
    limit = least + (cost - least + 0.01) * (place + 0.37) / 10
    best, criterion = limited_optimum(points, limit), fr.Average(at_most={"cost": limit})
    result = fr.solve(model.mdp(), criterion)
    if result.status == "limit":
        assert (one_class, best is None, "several recurrent classes" in result.notes[0]) == (False, False, True)
        return
    if best is None:
        assert (result.status, *result.details["attainable"].values()) == ("infeasible", close(least))
        return
    achieved = [model.average(model.read(result.policy), column) for column in (2, 3)]
    assert (result.objectives, result.values) == (("reward", "cost"), close(tuple(achieved)))
    assert achieved[1] <= limit + 1e-8
    assert result.bound == close(best, 2e-7)
    assert result.status == "optimal" or not one_class
    slope = (limited_optimum(points, limit + 1e-6) - best) / 1e-6
    assert result.details["shadow_price"]["cost"] == pytest.approx(slope, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_limit_on_a_reward_that_was_set_aside(solver):
    mdp = fr.MDP.from_arrays([[[1]], [[1]]], {"speed": [[3, 1]], "safety": [[0, 4]]}).replace(reward="speed")
    result = fr.solve(mdp, fr.Average(at_least={"safety": 1}), solver=solver)
    assert (result.status, result.values) == ("optimal", pytest.approx((2.5, 1)))
    assert result.details["shadow_price"] == pytest.approx({"safety": -0.5})
    assert result.policy.choices(0) == pytest.approx({0: 0.75, 1: 0.25})


def test_the_conflict_leaves_out_a_limit_that_has_no_part_in_it():
    mdp = fr.MDP.from_arrays([[[1]], [[1]]], {"reward": [[3, 1]], "safety": [[0, 4]], "noise": [[1, 2]]})
    result = fr.solve(mdp, fr.Average(at_least={"safety": 3, "reward": 2}, at_most={"noise": 5}))
    assert (result.status, result.details["conflict"]) == ("infeasible", ["safety ≥ 3", "reward ≥ 2"])
    assert result.details["attainable"] == pytest.approx({"safety ≥ 3": 2, "reward ≥ 2": 1.5})


def test_time_shared_between_two_classes_is_approached_where_a_stationary_policy_can():
    result = fr.solve(two_rooms(doors=True), fr.Average(at_most={"cost": 0.5}))
    assert (result.status, result.bound, result.values[1]) == ("bounded", close(0.5), close(0.5))
    assert (result.value, "several recurrent classes" in result.notes[0]) == (close(0.5), True)
    apart = fr.solve(two_rooms(doors=False), fr.Average(at_most={"cost": 0.5}))
    assert (apart.status, apart.bound, "several recurrent classes" in apart.notes[0]) == ("bounded", close(0.5), True)
    assert apart.values[1] <= 0.5


def test_the_horizon_the_discount_and_terminal_rewards_are_ignored_with_a_note():
    result = fr.solve(KNOWN.replace(horizon=3, discount=0.5, terminal_reward=[9, 9]), fr.Average())
    assert (result.value, result.mdp.horizon, result.policy.horizon) == (close(46 / 35), None, None)
    assert result.notes == (
        "a long-run average ignores the horizon of 3 and the discount of 0.5 and the terminal rewards",
    )
    assert "horizon of 12" in fr.formulate(fr.load("workshop"), fr.Average()).notes[0]


def test_a_model_that_ends_earns_nothing():
    result = fr.solve(tabled({"start": {"go": [("end", 0.5, 7), ("start", 0.5, -1)]}}), fr.Average())
    assert (result.status, result.value) == ("optimal", 0)
    assert "terminal state" in result.notes[0]


def test_gains_and_losses_that_cancel_prove_nothing_finer_than_their_rounding():
    result = fr.solve(tabled({0: {"a": [(0, 0.1, 9e12), (0, 0.9, -1e12)], "b": [(0, 1, -1)]}}), fr.Average())
    assert (result.status, "cancel" in result.notes[0]) == ("bounded", True)
    assert result.bound >= 0


@pytest.mark.parametrize(
    ("mdp", "limits", "message"),
    [
        (fr.MDP.from_arrays([[[[1]]], [[[1]]]], [[1], [2]], by_time=True), {}, "varies with time"),
        (fr.MDP.from_function(lambda s, a: [(s + 1, 1, 1)], actions=[0], initial=0, horizon=2), {}, "no long run"),
        (fr.load("driving"), {}, "several rewards"),
        (KNOWN, {"fuel": 1}, "unknown reward 'fuel'"),
        (KNOWN, {"reward": math.nan}, "finite number"),
    ],
)
def test_refusals(mdp, limits, message):
    with pytest.raises(fr.InputError, match=message):
        fr.solve(mdp, fr.Average(at_most=limits))


def test_a_policy_that_depends_on_time_has_no_score():
    mdp = fr.load("workshop")
    with pytest.raises(fr.InputError, match="neither time nor wealth"):
        fr.Average().score(Evaluation(mdp, fr.solve(mdp, fr.Expected()).policy))


def test_the_commands(run, tmp_path):
    solved = run("solve", "average", "workshop", "--json", "--policy", tmp_path / "p.json").json()
    saved = Evaluation(fr.load("workshop", horizon=math.inf), fr.load_policy(tmp_path / "p.json"))
    assert (solved["status"], solved["horizon"]) == ("optimal", None)
    assert [solved["value"], fr.Average().score(saved)] == [close(8)] * 2
    assert run("compare", "average", "workshop", "--json").json()["agree"]
    assert "y[s,a]" in run("show", "average", "workshop").out
    swept = run("sweep", "average", "workshop", "--over", "at-least.reward=7,9", "--json").json()
    assert [own["status"] for own in swept["runs"]] == ["optimal", "infeasible"]
