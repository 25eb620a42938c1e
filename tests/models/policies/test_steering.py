"""A policy counts wealth in the reward that it was made for, whichever reward is scored."""

import json
import math
from collections import defaultdict

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from routes import always_rounding

import fractile as fr
from fractile.models.evaluation.scoring import facts

TABLE = """state,action,next_state,probability,reward_life,reward_bill
ill,test,tested,0.5,3,20
ill,test,tested,0.5,0,20
tested,pills,done,1,1,4
tested,surgery,done,0.5,4,500
tested,surgery,done,0.5,-2,500
"""
BILL = 20 + (4 + 500) / 2  # it takes the pills after good news, and else surgery


@pytest.fixture
def saved(write, run, tmp_path):
    def saved(table=TABLE, *options):
        model, policy = write(table), tmp_path / "policy.json"
        assert run("solve", "threshold", model, "--horizon", 2, "--target", 4, "--policy", policy, *options).code == 0
        return model, "--policy", policy

    return saved


def test_the_commands_steer_by_one_reward_and_score_another(saved, run):
    given = *saved(TABLE, "--reward", "life"), "--reward", "bill", "--json"
    scored = run("evaluate", *given).json()
    assert (scored["mean"], scored["target"]) == (BILL, None)
    assert scored["distribution"] == {"values": [24, 520], "probabilities": [0.5, 0.5]}
    assert run("evaluate", *given, "--costs").json()["mean"] == -BILL
    assert run("simulate", *given).json()["mean"] == pytest.approx(BILL, abs=10)
    second = run("simulate", *given, "--trace").json()["steps"][1]
    assert (second["wealth"], second["action"], second["level"]) in ((3, "pills", None), (0, "surgery", None))
    assert "from wealth" in run("evaluate", *given[:-1], "--rules").out


def test_a_file_that_names_no_reward_was_made_for_the_main_one(saved, run):
    given = saved(TABLE.replace("reward_life", "reward"))
    given[2].write_text(json.dumps(json.loads(given[2].read_text()) | {"reward": None}))
    assert run("evaluate", *given, "--reward", "bill", "--json").json()["mean"] == BILL


def test_a_model_without_the_reward_of_the_policy_gets_a_warning(saved, write):
    policy = fr.load_policy(saved(TABLE, "--reward", "life")[2])
    other = fr.load(write(TABLE.replace("reward_life", "reward_years")), horizon=2, reward="bill")
    for score in (fr.evaluate, fr.simulate):
        with pytest.warns(UserWarning, match="counts its wealth in 'life', which this model lacks"):
            score(other, policy)


def test_too_many_totals_are_simulated_and_said_to_be(saved, run, monkeypatch):
    given = *saved(TABLE, "--reward", "life"), "--reward", "bill"
    monkeypatch.setattr(facts, "_AFFORDABLE_OUTCOMES", 1)
    scored = run("evaluate", *given, "--json").json()
    assert (scored["mean"], scored["episodes"], "simulated" in scored["notes"][-1]) == (BILL, 20_000, True)
    assert scored["distribution"]["probabilities"] == pytest.approx([0.5, 0.5], abs=0.02)
    assert "simulated" in run("evaluate", *given).out
    assert run("evaluate", *given, "--tolerance", 1).code == 2


def with_two_rewards(table, **settings):
    return fr.MDP.from_function(
        lambda s, a: [(t, float(p), {"own": float(r), "other": float(o)}) for t, p, r, o in table[s][a]],
        actions=lambda s: table.get(s, ()),
        initial=0,
        **settings,
    )


def followed(table, policy, steps, discount):
    """The distribution of the other reward, path by path, with the policy's own agent keeping the wealth."""
    paths = {(0, 0.0, 0.0): 1.0}
    for time in range(steps):
        before, paths = paths, defaultdict(float)
        for (state, wealth, total), mass in before.items():
            if state not in table:
                paths[state, wealth, total] += mass
                continue
            for action, share in policy.choices(state, time, wealth).items():
                for target, p, own, other in table[state][action]:
                    agent = policy.start()
                    agent.time, agent.wealth = time, wealth
                    agent.observe(float(own))
                    paths[target, agent.wealth, total + discount**time * float(other)] += mass * share * float(p)
    return fr.Distribution.of_sample(*np.array([(key[2], mass) for key, mass in paths.items()]).T)


@st.composite
def tables(draw, own, other):
    state = st.integers(0, 1)
    return {
        s: {a: [(draw(state), p, draw(own), draw(other)) for p in draw(oracle.splits(2))] for a in range(2)}
        for s in range(2)
    }


CRITERIA = st.sampled_from([fr.Quantile(0.3), fr.Quantile(0.8), fr.CVaR(0.4), fr.CVaR(0.5, "upper")])
REWARDS = st.sampled_from([oracle.INTEGERS, oracle.REALS])


@given(
    st.tuples(REWARDS, REWARDS).flatmap(lambda both: tables(*both)), CRITERIA, st.sampled_from([1, 0.9]), st.booleans()
)
def test_the_other_distribution_is_that_of_following_every_path(table, criterion, discount, rounded):
    mdp = with_two_rewards(table, horizon=4, discount=discount)
    with always_rounding() if rounded else np.errstate():
        policy = fr.solve(mdp.replace(reward="own"), criterion, tolerance=0.5 if rounded else None).policy
    found, expected = fr.evaluate(mdp.replace(reward="other"), policy), followed(table, policy, 4, discount)
    assert (found.episodes, found.error, found.mean) == (0, 0, pytest.approx(expected.mean, abs=1e-9))
    for tau in (0.013, 0.37, 0.81):
        assert found.cvar(tau) == pytest.approx(expected.cvar(tau), abs=1e-9)


def test_with_a_discount_and_no_horizon():
    table = {0: {"safe": [(0, 1, 1, 0)], "bold": [(0, 0.5, 2.5, 1), (0, 0.5, 0, 1)]}}
    mdp = with_two_rewards(table, discount=0.3)
    policy = fr.solve(mdp.replace(reward="own"), fr.Quantile(0.4)).policy
    found, expected = fr.evaluate(mdp.replace(reward="other"), policy), followed(table, policy, 13, 0.3)
    assert (policy.depends_on_wealth, found.episodes) == (True, 0)
    assert found.mean == pytest.approx(expected.mean, abs=1e-6)
    assert -1e-6 <= expected.cvar(0.3) - found.cvar(0.3) <= found.error < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_with_neither_and_with_a_score_that_goes_on_after_the_wealth_has_stopped(sign):
    table = {
        0: {"fast": [(1, 0.5, sign, 0), (0, 0.5, sign, 0)], "slow": [(1, 0.9, 3 * sign, 7), (0, 0.1, 3 * sign, 7)]},
        1: {"pay": [(2, 0.5, 0, 1), (1, 0.5, 0, 1)]},
    }
    mdp = with_two_rewards(table)
    policy = fr.solve(mdp.replace(reward="own"), fr.Threshold(5 if sign > 0 else -4)).policy
    other, expected = mdp.replace(reward="other"), followed(table, policy, 45, 1)
    found = fr.evaluate(other, policy)
    assert (policy.depends_on_wealth, policy.horizon, found.episodes) == (True, None, 0)
    assert (found.mean, found.chance(8)) == pytest.approx((expected.mean, expected.chance(8)), abs=1e-8)
    returns = fr.simulate(other, policy)
    assert returns.mean() == pytest.approx(found.mean, abs=4 * returns.std() / math.sqrt(len(returns)))
