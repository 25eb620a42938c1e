from fractions import Fraction as F

import pytest
import several
from hypothesis import given
from hypothesis import strategies as st
from routes import read_with_scip

import fractile as fr

FLOORS = st.tuples(st.integers(0, 8), st.integers(-8, 4)).map(lambda pair: {k: F(n, 4) for k, n in enumerate(pair)})


def request(floors, **options):
    return fr.Constrained("c", at_least={several.NAMES[k]: float(floor) for k, floor in floors.items()}, **options)


@given(several.models(), FLOORS, st.booleans())
def test_the_optimum_is_the_best_mixture_of_deterministic_policies(model, floors, warm_start):
    best = several.best_mixture(list(model.vectors()), 2, floors)
    result = fr.solve(model.mdp(), request(floors), warm_start=warm_start)
    if best is None:
        assert (result.status, result.policy) == ("infeasible", None)
        assert len(result.details["attainable"]) == len(result.details["conflict"]) > 0
    else:
        assert (result.status, result.notes) == ("optimal", ())
        assert result.values[0] == result.value == pytest.approx(best, abs=1e-7)
        assert all(result.values[k + 1] >= floor - 1e-8 for k, floor in floors.items())


@given(several.models(), FLOORS)
def test_the_milp_finds_the_best_deterministic_policy(model, floors):
    kept = [vector[2] for vector in model.vectors() if all(vector[k] >= floor for k, floor in floors.items())]
    result = fr.solve(model.mdp(), request(floors, deterministic=True))
    assert (result.status, result.value) == (("optimal", pytest.approx(max(kept))) if kept else ("infeasible", None))


def test_the_shadow_price_is_the_slope_of_the_optimum():
    low, high = fr.sweep(fr.load("driving"), fr.Constrained("speed"), "at_least.safety", [-0.02, -0.0199])
    assert low.details["shadow_price"]["safety"] == pytest.approx((high.value - low.value) / 0.0001, rel=1e-6)
    assert low.details["shadow_price"]["safety"] < 0
    loose = fr.solve(fr.load("driving"), fr.Constrained("speed", at_least={"safety": -1}))
    assert loose.details["shadow_price"] == {"safety": 0}


def one_step(*rewards):
    return fr.MDP.from_function(
        lambda state, action: [(state, 1, dict(zip("abc", rewards[action], strict=True)))],
        actions=range(len(rewards)),
        initial=0,
    ).replace(horizon=1)


def test_an_infeasible_request_names_the_conflict_and_what_is_attainable():
    mdp = one_step((1, 0, 5), (0, 1, 5))
    result = fr.solve(mdp, fr.Constrained("c", at_least={"c": 1, "a": 0.75, "b": 0.5}))
    attainable = pytest.approx({"a ≥ 0.75": 0.5, "b ≥ 0.5": 0.25}, abs=1e-12)
    assert result.details == {"conflict": ["a ≥ 0.75", "b ≥ 0.5"], "attainable": attainable}
    assert "with b ≥ 0.5, the nearest limit that works is a ≥ 0.5" in result.notes[0]
    assert "works is c ≤ 5" in fr.solve(mdp, fr.Constrained("a", at_most={"c": 4})).notes[0]


def test_a_milp_tolerance_does_not_admit_a_policy_that_breaks_a_bound():
    result = fr.solve(one_step((1, 0, 9), (2, 0, 1)), fr.Constrained("c", at_least={"a": 1 + 1e-8}, deterministic=True))
    assert result.value == 1


def test_a_bound_on_a_rare_event_is_kept():
    result = fr.solve(one_step((-4e-10, 0, 9), (0, 0, 1)), fr.Constrained("c", at_least={"a": -1e-10}))
    assert (result.status, result.value) == ("optimal", pytest.approx(3))


@pytest.mark.parametrize("deterministic", [False, True])
def test_the_exported_program_and_a_simulation_agree(tmp_path, deterministic):
    mdp, criterion = (
        fr.load("driving"),
        fr.Constrained("speed", at_least={"safety": -0.02}, deterministic=deterministic),
    )
    result = fr.solve(mdp, criterion)
    fr.formulate(mdp, criterion).write(tmp_path / "driving.mps")
    assert read_with_scip(tmp_path / "driving.mps")[0] == pytest.approx(result.value, rel=1e-5)
    assert fr.simulate(mdp.replace(reward="speed"), result.policy).mean() == pytest.approx(result.value, abs=0.2)


def test_near_a_discount_of_1_the_milp_is_not_taken_on_trust():
    mdp = one_step((1, 0, 9), (2, 0, 1)).replace(horizon=float("inf"), discount=0.999999)
    result = fr.solve(mdp, fr.Constrained("c", at_least={"a": 1.5e6}, deterministic=True))
    assert (result.status, result.value, result.bound) == ("bounded", pytest.approx(1e6), pytest.approx(5e6))
