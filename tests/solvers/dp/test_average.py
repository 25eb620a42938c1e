"""The long-run average of models that are too large for brute force, where iteration stands in for elimination."""

import numpy as np
import pytest
from scipy import sparse

import fractile as fr
from fractile.models.evaluation.chains import recurrence
from fractile.solvers.dp import average, average_bound
from fractile.support import Clock, OutOfTimeError

SIZE = 600


def random_moves(rng, rows, low, high):
    targets = np.arange(rows).repeat(4), rng.integers(low, high, 4 * rows)
    return sparse.csr_array((rng.dirichlet(np.ones(4), rows).ravel(), targets), (rows, SIZE))


def thirds(*spans, leak=0.0):
    """Each third of the states moves at random into its own span of thirds, or with the chance `leak` anywhere."""
    rng, third = np.random.default_rng(0), SIZE // 3
    moves = [sparse.vstack([random_moves(rng, third, a * third, b * third) for a, b in spans]) for _ in range(2)]
    moves = [(1 - leak) * own + leak * random_moves(rng, SIZE, 0, SIZE) for own in moves]
    return fr.MDP.from_arrays(moves, rng.random((SIZE, 2)) + np.arange(SIZE)[:, None] // third)


def line(size, chances, rewards):
    """Each action moves up with its chance, and else down."""
    state = np.arange(size)
    up, down = (
        sparse.csr_array((np.ones(size), (state, (state + own).clip(0, size - 1))), (size, size)) for own in (1, -1)
    )
    return fr.MDP.from_arrays([p * up + (1 - p) * down for p in chances], rewards)


MODELS = {
    "mixing": lambda: thirds((0, 3), (0, 3), (0, 3)),
    "periodic": lambda: thirds((1, 2), (2, 3), (0, 1)),
    "multichain": lambda: thirds((0, 3), (1, 2), (2, 3)),
    "loosely linked": lambda: thirds((0, 1), (1, 2), (2, 3), leak=1e-2),
}


def plan_of(mdp, clock=None):
    return average.best_average(mdp, mdp.stages[0].mean_reward, clock or Clock())


def gain_and_bias(plan):
    return {"gain": plan.gain, "bias": plan.bias}


def eliminated(mdp, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(recurrence, "DIRECT_SOLVE", np.inf)
        return gain_and_bias(plan_of(mdp))


def forbid_elimination(monkeypatch):
    for module in (recurrence, average_bound):
        monkeypatch.setattr(module, "elimination_work", lambda moves: np.inf)
    monkeypatch.setattr(recurrence, "Elimination", None)


@pytest.mark.parametrize("name", MODELS)
def test_iteration_alone_proves_what_elimination_finds(name, monkeypatch):
    exact = eliminated(mdp := MODELS[name](), monkeypatch)
    forbid_elimination(monkeypatch)
    result, found = fr.solve(mdp, fr.Average()), gain_and_bias(plan_of(mdp))
    assert (result.status, result.value) == ("optimal", pytest.approx(exact["gain"][0], rel=1e-9))
    assert found["gain"] == pytest.approx(exact["gain"], rel=1e-9)
    assert found["bias"] == pytest.approx(exact["bias"], abs=1e-6)


@pytest.mark.parametrize("leak", [1e-9, 1e-15])
@pytest.mark.parametrize("passing", [False, True])
def test_where_iteration_cannot_settle_the_answer_is_a_true_bracket(leak, passing, monkeypatch):
    mdp = thirds((0, 1), (1, 2), (2, 3), leak=leak)
    if passing:  # the leak then leads for good to one of two absorbing states
        ends = np.isin(np.arange(SIZE), [SIZE // 2, SIZE - 1])
        stage = mdp.stages[0]
        moves = [
            sparse.diags_array(1.0 - ends) @ stage.matrix[own::2] + sparse.diags_array(1.0 * ends) for own in (0, 1)
        ]
        mdp = fr.MDP.from_arrays(moves, stage.mean_reward.reshape(-1, 2))
    best = eliminated(mdp, monkeypatch)["gain"][0]
    assert fr.solve(mdp, fr.Average()).value == pytest.approx(best, rel=1e-9)
    forbid_elimination(monkeypatch)
    result = fr.solve(mdp, fr.Average())
    assert result.status == "bounded"
    assert result.value <= best <= result.bound
    assert "too large" in result.notes[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_gain_of_states_that_are_rarely_left_is_bracketed(sign, monkeypatch):
    passing = np.arange(SIZE) >= 2
    leaks = np.zeros((SIZE, SIZE))
    leaks[:, :2] = np.vstack([np.eye(2), np.tile([2e-14, 1e-14], (SIZE - 2, 1))])
    moves = sparse.csr_array(passing[:, None] * random_moves(np.random.default_rng(0), SIZE, 2, SIZE).toarray() + leaks)
    forbid_elimination(monkeypatch)
    gain, _, error, _ = recurrence.LongRunChain(moves).solve(sign * np.eye(SIZE)[0])
    assert (gain <= sign * 2 / 3)[passing].all()
    assert (gain + error >= sign * 2 / 3)[passing].all()


def test_a_long_queue_has_its_textbook_length():
    """The length is geometric with the ratio 1/3, so most states are visited less often than floats can say."""
    result = fr.solve(line(2000, [0.25], -np.arange(2000.0)), fr.Average())
    assert (result.status, result.value) == ("optimal", pytest.approx(-0.5, rel=1e-12))


def test_a_distant_reward_is_found_in_few_rounds():
    rewards, rounds = np.zeros((1000, 2)), []
    rewards[0, 0], rewards[-1, 1] = 0.01, 1
    result = fr.solve(line(1000, [0, 0.6], rewards), fr.Average(), progress=lambda task, _: rounds.append(task))
    assert (result.status, result.value) == ("optimal", pytest.approx(1 / 3))
    assert rounds.count("policy iteration") < 20


def test_when_time_runs_out_the_policy_so_far_comes_back_with_a_true_bound():
    def stop(task, share):
        if task == "policy iteration":
            raise OutOfTimeError

    mdp = fr.load("workshop")
    result = fr.solve(mdp, fr.Average(), progress=stop)
    assert (result.status, result.finished) == ("bounded", False)
    assert result.value < 8 <= result.bound
    assert fr.solve(mdp, fr.Average(), time_limit=0).status == "limit"


@pytest.mark.parametrize("name", ["mixing", "multichain"])
def test_the_bound_does_not_trust_policy_iteration(name, monkeypatch):
    best = fr.solve(mdp := MODELS[name](), fr.Average()).value
    monkeypatch.setattr(average._Search, "_first_choice", lambda _: (mdp.stages[0].first_pair[:-1], np.zeros(SIZE)))
    monkeypatch.setattr(average._Search, "_improved", lambda _, choice, *rest: choice)
    monkeypatch.setattr(average, "_AFFORDABLE_WORK", 0)
    result = fr.solve(mdp, fr.Average())
    assert result.status == "bounded"
    assert result.value < best <= result.bound


def test_the_warm_start_is_an_optimal_basis():
    mdp = fr.load("garnet:states=60,successors=3")
    warm, cold = (fr.solve(mdp, fr.Average(), solver="highs:simplex", warm_start=own) for own in (True, False))
    assert (warm.status, warm.iterations, warm.value) == ("optimal", 0, pytest.approx(cold.value))
    assert cold.iterations > 0
