import numpy as np
import pytest

import fractile as fr
from fractile.models.evaluation.following.means import extreme_returns
from fractile.models.policies import Controller

SAFE = fr.Policy.from_mapping({0: 0, 1: 0, 2: 0})
BOLD = fr.Policy.from_mapping({0: 1, 1: 0, 2: 0})


def stay_or_gamble(sure, discount):
    """In state 0, action 0 stays on the sure reward. Action 1 leads to a state of great losses or one of gains."""
    moves = np.array([np.eye(3), np.eye(3)])
    moves[1, 0] = [0, 0.5, 0.5]
    rewards = np.array([[sure, 0], [-1000 * np.e] * 2, [np.pi] * 2])
    return fr.MDP.from_arrays(moves, rewards, horizon=np.inf, discount=discount, initial=0)


@pytest.mark.parametrize("luck", [np.minimum, np.maximum])
@pytest.mark.parametrize("discount", [0.3, 0.9, 0.999])
@pytest.mark.parametrize("sure", [0.0, 0.7, -1 / 3])
def test_a_sure_reward_for_ever_is_worth_exactly_its_sum(sure, discount, luck):
    mdp = stay_or_gamble(sure, discount)
    sums = [reward / (1 - discount) for reward in (sure, -1000 * np.e, np.pi)]
    assert extreme_returns(mdp, 0, luck, Controller(mdp, SAFE)).tolist() == sums
    assert extreme_returns(mdp, 0, luck)[1:].tolist() == sums[1:]


def test_the_extremes_count_every_reward_within_reach():
    mdp = stay_or_gamble(0.7, 0.999)
    least, most = (extreme_returns(mdp, 0, luck, Controller(mdp, BOLD))[0] for luck in (np.minimum, np.maximum))
    assert (least, most) == pytest.approx((-999_000 * np.e, 999 * np.pi))


@pytest.mark.parametrize("sure", [0.0, 0.7, -1 / 3])
def test_rounding_takes_nothing_off_a_safe_policy(sure):
    total = sure / (1 - 0.9)
    found = fr.evaluate(stay_or_gamble(sure, 0.9), SAFE, tolerance=0.1)
    assert found.values.tolist() == [total]
    assert (found.quantile(0.1), found.cvar(0.1), found.chance(total)) == (total, total, 1)


def test_the_error_still_holds_for_the_values_that_were_raised():
    found = fr.evaluate(stay_or_gamble(0.7, 0.9), BOLD, tolerance=0.1)
    assert found.probabilities.tolist() == [0.5, 0.5]
    assert found.values[0] == pytest.approx(-9000 * np.e, rel=1e-12)
    assert found.values[1] <= 9 * np.pi <= found.values[1] + found.error
