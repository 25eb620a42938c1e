"""Two analysts' models that are not built in. They use only released names, so that an earlier release can save them.

Usage: python benchmarks/jobs.py FOLDER
"""

import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse, stats

import fractile as fr

_REGIMES = np.array([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.25, 0.75]])
_WETNESS, _PRICES = (0.45, 1, 1.6), (1.25, 1, 0.8)
_TOP, _LOW, _RELEASES, _WEEKS = 40, 8, 7, 52


def ward(beds: int) -> fr.MDP:
    """Emergency and elective patients, uniformised. The rewards are the negative cost per day, and being `full`."""
    emergencies, electives = 4.5 * beds / 40, 4 * beds / 40
    fastest = emergencies + electives + beds / 3.5

    def step(state: tuple[int, int], action: str) -> Iterator[tuple[tuple[int, int], float, dict[str, float]]]:
        urgent, planned = state
        is_full = urgent + planned == beds
        cost = 0.4 * (urgent + planned)
        rates = {(urgent - 1, planned): urgent / 5.5, (urgent, planned - 1): planned / 3.5}
        if is_full:
            cost += 5 * emergencies
        else:
            rates[urgent + 1, planned] = emergencies
        if action == "admit":
            rates[urgent, planned + 1] = electives
        else:
            cost += 3 * electives
        rates[state] = fastest - sum(rates.values())
        for target, rate in rates.items():
            if rate > 0:
                yield target, rate / fastest, {"reward": -cost, "full": float(is_full)}

    def actions(state: tuple[int, int]) -> list[str]:
        return ["defer"] if sum(state) == beds else ["admit", "defer"]

    return fr.MDP.from_function(step, actions=actions, initial=(0, 0))


def reservoir() -> fr.MDP:
    """A year of weekly releases. The state has a flag, and `low` pays 1 when the level first falls below 8."""
    shape = 2, _TOP + 1, len(_REGIMES)
    flag, level, regime = (axis[:, None, None] for axis in np.unravel_index(np.arange(math.prod(shape)), shape))
    inflow, next_regime = np.arange(9)[None, :, None], np.arange(len(_REGIMES))[None, None, :]
    source = np.broadcast_to(np.arange(flag.size)[:, None, None], (flag.size, 9, len(_REGIMES))).ravel()
    moves, rewards = [], {"reward": [], "low": []}
    for week in range(_WEEKS):
        mean = np.take(_WETNESS, regime) * (2.6 + 1.8 * math.sin(2 * math.pi * (week - 10) / _WEEKS))
        chance = np.where(inflow < 8, stats.poisson.pmf(inflow, mean), stats.poisson.sf(7, mean))
        price = (50 + 18 * math.cos(2 * math.pi * week / _WEEKS)) * np.take(_PRICES, regime)
        by_action, profits, lows = [], [], []
        for release in range(_RELEASES):
            next_level = np.clip(level - release + inflow - 1, 0, _TOP)
            target = np.ravel_multi_index((flag | (next_level < _LOW), next_level, next_regime), shape).ravel()
            weight = (chance * _REGIMES[regime, next_regime] * (release <= level)).ravel()
            matrix = sparse.csr_array((weight, (source, target)), (flag.size, flag.size)).toarray()
            profit = release * price * (0.85 + 0.15 * level / _TOP)
            by_action.append(matrix)
            profits.append(np.where(matrix > 0, profit[:, :, 0], 0.0))
            lows.append(np.where(matrix > 0, flag.ravel()[None, :] > flag.ravel()[:, None], 0.0))
        moves.append(np.array(by_action))
        rewards["reward"].append(np.array(profits))
        rewards["low"].append(np.array(lows))
    start = int(np.ravel_multi_index((0, 26, 1), shape))
    return fr.MDP.from_arrays(moves, rewards, initial=start, terminal_reward=35.0 * level.ravel(), by_time=True)


if __name__ == "__main__":
    fr.save(ward(100), Path(sys.argv[1]) / "ward.json")
    fr.save(reservoir(), Path(sys.argv[1]) / "reservoir.json")
