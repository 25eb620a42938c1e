"""Cycles that are rarely left, and discounts near 1, against exact fractions."""

import itertools
import math
from fractions import Fraction as F

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracle import tabled
from scipy import sparse

import fractile as fr
from fractile.models.evaluation.chains.elimination import Chain
from fractile.solvers.dp import indefinite, policy_iteration


def ladder(rungs, up, quits=(0,), step=0, quit_prize=1):
    """`climb` goes up, or back to the foot. The top pays 1 with the chance 0.25, and `quit` with 0.2."""
    table = {rung: {"climb": [(rung + 1, up, step), (0, 1 - up, step)]} for rung in range(rungs)}
    for rung in quits:
        table[rung]["quit"] = [("won", 0.2, quit_prize), ("lost", 0.8, 0)]
    return tabled(table | {rungs: {"draw": [("won", 0.25, 1), ("lost", 0.75, 0)]}})


@pytest.mark.parametrize(
    "mdp",
    [
        ladder(45, 0.5),
        ladder(16, 0.1, quits=()),
        ladder(20, 0.1, quits=()),
        ladder(70, 0.5, quits=range(70)),
        ladder(40, 1e-9),
        ladder(40, 1e-9, quit_prize=0),
        tabled({0: {"wait": [(1, 1, 0), ("won", 1e-20, 1), ("lost", 3e-20, 0)]}, 1: {"back": [(0, 1, 0)]}}),
    ],
    ids=["45 rungs", "16", "20", "quit anywhere", "beyond the range of floats", "values underflow", "two states"],
)
def test_patience_is_worth_a_quarter(mdp):
    for criterion, value in ((fr.Expected(), 0.25), (fr.Threshold(1), 0.25), (fr.Quantile(0.78), 1)):
        result = fr.solve(mdp, criterion)
        assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-12))
        assert result.policy.act(0) != "quit"
        assert result.distribution.chance(1) == pytest.approx(0.25, rel=1e-12)


@pytest.mark.parametrize("criterion", [fr.Expected(), fr.Threshold(1), fr.Quantile(0.78)], ids=repr)
@pytest.mark.parametrize("warm_start", [True, False])
def test_a_solver_that_cannot_see_the_cycle_proves_nothing_false(criterion, warm_start):
    best = 1 if isinstance(criterion, fr.Quantile) else pytest.approx(0.25)
    result = fr.solve(ladder(60, 0.5), criterion, solver="highs", warm_start=warm_start)
    assert result.status == "error" or result.bound == best


@pytest.mark.parametrize("criterion", [fr.Expected(), fr.Threshold(1), fr.Quantile(0.78)], ids=repr)
@pytest.mark.parametrize("solver", ["dp", "highs"])
def test_without_the_digits_for_a_proof_there_is_no_bound(criterion, solver, monkeypatch):
    monkeypatch.setattr(policy_iteration, "_AFFORDABLE_WORK", 0)
    monkeypatch.setattr(indefinite, "_greedy", lambda stage: stage.first_pair[1:] - 1)  # start by quitting
    result = fr.solve(ladder(80, 0.5), criterion, solver=solver)
    assert (result.status, result.bound) == ("bounded", None)
    assert policy_iteration.UNPROVED in result.notes


def test_a_total_beyond_floating_point_is_not_called_infinite():
    with pytest.raises(fr.InputError, match="finite, but its size is beyond"):
        fr.solve(ladder(40, 1e-9, quits=(), step=1), fr.Expected())


def test_gains_and_losses_that_cancel_beyond_the_digits_are_said_to():
    mdp = tabled({0: {"go": [(1, 1, 0.3), ("end", 1e-18, 0)]}, 1: {"go": [(0, 0.5, -0.2), (0, 0.5, -0.4)]}})
    result = fr.solve(mdp, fr.Expected())
    assert (result.status, "cancel" in result.notes[0]) == ("bounded", True)


def test_ties_on_a_large_slippery_floor_are_proved_in_floats(monkeypatch):
    """Wandering can last for ever, or next to it, and nearly all actions tie."""
    monkeypatch.setattr(policy_iteration, "_AFFORDABLE_WORK", 0)
    side, ways = 25, [(0, 1), (1, 0), (0, -1), (-1, 0)]

    def step(place, way):
        if place == (side, side):
            return [("won", 0.7, 1), ("lost", 0.3, 0)]
        moved = [(min(max(place[0] + x, 0), side), min(max(place[1] + y, 0), side)) for x, y in ways]
        return [(there, 0.85 if own == way else 0.05, 0) for own, there in enumerate(moved)]

    mdp = fr.MDP.from_function(step, actions=lambda place: range(4) if len(place) == 2 else (), initial=(0, 0))
    for criterion in (fr.Expected(), fr.Threshold(1)):
        result = fr.solve(mdp, criterion)
        assert (result.status, result.value) == ("optimal", pytest.approx(0.7, rel=1e-12))


RARE = st.sampled_from([F(1, 10**power) for power in (1, 3, 7, 12, 14, 17, 30, 90)])
END = "end"


@st.composite
def outcomes(draw, size, rewards, ends):
    """One likely move, which is free, and some rare ones. Those may end the episode and pay."""
    place = st.integers(0, size - 1) | st.just(END) if ends else st.integers(0, size - 1)
    rare = [(draw(place), draw(RARE) * draw(st.integers(1, 3))) for _ in range(draw(st.integers(0, 3)))]
    likely = draw(place if draw(st.integers(0, 3)) == 0 else st.integers(0, size - 1)), 1 - sum(p for _, p in rare)
    paid = draw(rewards)
    return [(to, p, draw(rewards) if to == END else 0 if ends else paid) for to, p in (likely, *rare)]


@st.composite
def tables(draw, rewards, ends=True):
    size = draw(st.integers(2, 4))
    return {state: {action: draw(outcomes(size, rewards, ends)) for action in range(2)} for state in range(size)}


def total(table, choice, worth=lambda reward: reward, discount=1):
    steps = {state: table[state][action] for state, action in enumerate(choice)}
    return oracle.solve_exactly(
        {
            state: (sum(p * worth(r) for _, p, r in own), [(to, discount * p) for to, p, _ in own])
            for state, own in steps.items()
        }
    )[0]


def every_choice(table):
    return itertools.product(range(2), repeat=len(table))


def actions_of(table, mdp, policy):
    return [0 if mdp.states.find(state) is None else policy.act(state) for state in table]


@given(st.sampled_from([1, -1]).flatmap(lambda sign: tables(st.integers(0, 5).map(lambda n: sign * n))))
def test_the_best_total_of_an_ill_conditioned_model(table):
    best, mdp = max(total(table, choice) for choice in every_choice(table)), tabled(table)
    result = fr.solve(mdp, fr.Expected())
    assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-10, abs=0))
    assert total(table, actions_of(table, mdp, result.policy)) == pytest.approx(best, rel=1e-10, abs=0)


@given(tables(st.integers(0, 5)), st.integers(1, 5), st.sampled_from([F(3, 100), F(37, 100), F(71, 100)]))
def test_the_best_chance_and_quantile_of_an_ill_conditioned_model(table, target, tau):
    chances = {w: max(total(table, own, lambda r, w=w: r >= w) for own in every_choice(table)) for w in range(1, 6)}
    result = fr.solve(tabled(table), fr.Threshold(target))
    if chances[target] > 1e-100:
        assert (result.status, result.value) == ("optimal", pytest.approx(chances[target], rel=1e-10, abs=0))
    result = fr.solve(tabled(table), fr.Quantile(float(tau)))
    assert (result.status, result.value) == ("optimal", sum(chance > 1 - tau for chance in chances.values()))


NEAR_ONE = st.sampled_from([1 - 1e-3, 1 - 1e-5, 1 - 1e-8, 1 - 1e-11, 1 - 1e-14])
CLOSE = st.sampled_from([F(1), F(1), F(2), 1 + F(1, 2**10), 1 + F(1, 2**20), F(0)])


@given(tables(CLOSE, ends=False), NEAR_ONE)
def test_the_best_mean_at_a_discount_near_1(table, discount):
    mdp = tabled(table, discount=discount)
    best = max(total(table, choice, discount=F(discount)) for choice in every_choice(table))
    for criterion in (fr.Expected(), fr.Lexicographic(["reward"])):
        result = fr.solve(mdp, criterion)
        assert (result.status, result.value) == ("optimal", pytest.approx(best, rel=1e-9))
        achieved = total(table, actions_of(table, mdp, result.policy), discount=F(discount))
        assert achieved == pytest.approx(best, rel=1e-9)


@given(tables(CLOSE, ends=False), NEAR_ONE)
def test_no_bound_of_a_program_is_false_at_a_discount_near_1(table, discount):
    """Each of these problems has the best mean as its optimum."""
    mdp = tabled(table, discount=discount)
    best = float(max(total(table, choice, discount=F(discount)) for choice in every_choice(table)))
    for model, criterion, optimum in (
        (mdp, fr.Constrained("reward", at_least={"reward": 0}), best),
        (fr.uncertain.scenarios([mdp, mdp]), fr.Percentile(0.1), best),
        (fr.uncertain.gaussian(mdp, variance=np.zeros(len(mdp.states))), fr.Percentile(0.1), best),
    ):
        result = fr.solve(model, criterion)
        if result.status != "error":
            assert result.value <= optimum * (1 + 1e-9) + 1e-12
            assert result.bound >= optimum * (1 - 3e-6) - 1e-5


def test_a_large_model_too_near_a_discount_of_1_is_only_bounded():
    mdp = fr.load("garnet:states=3000,successors=4", horizon=math.inf, discount=1 - 1e-9)
    for criterion in (fr.Expected(), fr.Lexicographic(["reward"])):
        result = fr.solve(mdp, criterion)
        assert (result.status, 0 < result.gap < 1e-3 * result.value) == ("bounded", True)


@pytest.mark.parametrize("size", [1, 7, 90])
def test_a_chain_agrees_with_a_dense_solve_both_ways(size):
    rng = np.random.default_rng(size)
    weights = rng.random((size, size + 1)) * (rng.random((size, size + 1)) < 2.5 / size) + np.eye(size, size + 1, 1)
    weights /= weights.sum(axis=1, keepdims=True)
    chain, given = Chain(sparse.csr_array(weights[:, :-1]), weights[:, -1]), rng.normal(size=size)
    inverse = np.linalg.inv(np.eye(size) - weights[:, :-1])
    assert chain.totals(given) == pytest.approx(inverse @ given)
    assert chain.visits(given) == pytest.approx(given @ inverse)
