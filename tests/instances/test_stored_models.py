"""Model files that earlier versions wrote open whole."""

from pathlib import Path
from statistics import NormalDist

import pytest

import fractile as fr

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(params=["as stored", "saved again"])
def stored(request, tmp_path):
    def stored(name):
        if request.param == "as stored":
            return fr.load(SAMPLES / name)
        assert fr.save(fr.load(SAMPLES / name), tmp_path / name) == []
        return fr.load(tmp_path / name)

    return stored


def test_version_2_with_counts_a_prior_and_one_uncertain_reward_of_two(stored):
    field = stored("joint-counts-v2.json")
    assert (field.reward_names, field.units, field.horizon) == (("yield", "water"), {"yield": "t", "water": "ML"}, 2)
    counts, rewards = field.uncertainty.transitions, field.uncertainty.rewards
    assert (counts.total.tolist(), counts.prior.tolist()) == ([8, 4, 4], [2, 1, 2])
    assert (rewards.reward, rewards.variance.tolist()) == ("yield", [4, 0, 9])
    assert fr.solve(field.replace(reward="yield"), fr.Expected()).value == 8.5
    sowing = fr.Policy.from_mapping({"dry": "sow"})
    water = fr.uncertain.values(field.replace(reward="water", horizon=1), sowing, samples=20)
    assert list(water.values) == pytest.approx([-1] * len(water.values))


def test_version_2_with_intervals_uncertain_costs_and_a_unit(stored):
    pump = stored("joint-intervals-v2.json")
    assert (pump.costs, pump.units, pump.terminal_reward.tolist()) == (True, {"reward": "$"}, [0, -2])
    worst_step = 0.5 * -1 + 0.5 * (-5 - 2)
    result = fr.solve(pump.replace(horizon=1), fr.Robust(0.9))
    assert result.value == pytest.approx(worst_step - NormalDist().inv_cdf(0.9))


def test_version_2_with_a_terminal_reward_pays_it_to_the_reward_that_is_chosen(stored):
    assert fr.solve(stored("chosen-reward-v2.json"), fr.Expected()).value == 102
    assert fr.solve(stored("unowned-terminal-v2.json").replace(reward="spend"), fr.Expected()).value == 102


def test_version_3_with_a_chosen_reward_and_a_terminal_reward_of_another(stored):
    result = fr.solve(stored("set-aside-v3.json"), fr.Expected())
    assert (result.value, result.means) == (0, {"spend": 102, "ruin": 0})


def test_version_3_with_a_count_of_0(stored):
    field = stored("unseen-v3.json")
    assert fr.solve(field, fr.Expected()).value == 2
    assert fr.solve(field, fr.Robust(radius=0.5)).value == pytest.approx(-3)


def test_version_4_with_rates(stored):
    pump = stored("rates-v4.json")
    assert (pump.running, pump.duration) == (("reward", "time"), "time")
    assert fr.solve(pump, fr.Average()).value == pytest.approx(17 / 3)


def test_version_4_with_a_discount_and_a_terminal_reward_for_each_reward(stored):
    result = fr.solve(stored("discounts-v4.json").replace(reward="qaly"), fr.Expected())
    assert result.means == {"qaly": 1 + 0.75 * 4.5, "cost": 6 + 0.5 * 2}
