"""A chronic illness, with invented figures."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.process.mdp import MDP
from ...models.uncertainty.building import dirichlet
from ...support.arrays import Floats
from ...support.errors import check_integer

_STATES = ("mild", "moderate", "severe", "remission", "dead")
_QUALITY = np.array([0.85, 0.7, 0.45, 0.95, 0.0])
_CARE = np.array([1000.0, 3000.0, 12_000.0, 300.0, 0.0])
_MORTALITY = np.array([1.2, 2.0, 6.0, 1.0])  # times that of the age
_WORSENING = np.array([0.16, 0.14, 0.0, 0.15])  # a relapse leads to mild

# The yearly cost, the quality of life that side effects take, the chance of getting better, the share of worsening
# that is left, and the chance of dying of the treatment.
_TREATMENTS = {
    "none": (0.0, 0.0, 0.02, 1.0, 0.0),
    "tablets": (1500.0, 0.02, 0.1, 0.7, 0.0),
    "injections": (14_000.0, 0.03, 0.25, 0.35, 0.001),
    "surgery": (38_000.0, 0.15, 0.65, 0.2, 0.015),
}


def treatment(age: int = 50, years: int = 40, patients: int = 0) -> MDP:
    """Yearly treatment of a chronic illness, with the rewards `qaly` and `cost`. The figures are invented.

    The illness is mild, moderate, severe or in remission, and starts as moderate. Mortality doubles every eight years
    of age. The cost is a positive number, and the discount is 3% a year. If `patients` is above 0, each age's row
    of transitions is uncertain, as if estimated from so many.
    """
    check_integer("age", age, 0, 100)
    moves = [
        [_moves(age + year, *therapy[2:]) for therapy in _TREATMENTS.values()]
        for year in range(check_integer("years", years, 1, 120))
    ]
    cost, harm = np.array([therapy[:2] for therapy in _TREATMENTS.values()]).T
    alive = (_QUALITY > 0)[:, None]
    rewards = {"qaly": ((_QUALITY[:, None] - harm) * alive).round(10), "cost": (_CARE[:, None] + cost) * alive}
    by_year = {name: [reward] * years for name, reward in rewards.items()}
    labels: dict[str, Any] = {"states": _STATES, "actions": list(_TREATMENTS), "initial": "moderate"}
    mdp = replace(MDP.from_arrays(moves, by_year, discount=1 / 1.03, by_time=True, **labels), notes=())
    return dirichlet(mdp, patients) if check_integer("patients", patients, 0) else mdp


def _moves(age: int, better: float, worse: float, fatal: float) -> Floats:
    living = np.zeros((4, 5))
    living[[0, 1, 2], [3, 0, 1]] = better
    living[[0, 1, 3], [1, 2, 0]] = worse * _WORSENING[[0, 1, 3]]
    living[range(4), range(4)] = 1 - living.sum(axis=1)
    dying = 1 - (1 - fatal) * np.exp(-0.004 * 2 ** ((min(age, 105) - 50) / 8) * _MORTALITY)
    living *= 1 - dying[:, None]
    living[:, 4] = dying
    return np.vstack([living, np.zeros(5)])
