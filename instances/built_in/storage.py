"""A battery that trades on a market whose price follows the time of day."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ...models.process import MDP
from ...support import check_integer, require_memory

_MOVES = np.array([-10, -5, -1, 0, 1, 5, 10])
_EFFICIENCY, _WEAR = 0.93, 1.5
_PERSISTENCE, _SHOCK, _LEAST_CHANCE = 0.85, 0.18, 1e-4


class Battery(NamedTuple):
    """A state. It reads and compares as a plain tuple, and its fields name the axes of a policy's map."""

    charge: int
    log_price_factor: float

    def __repr__(self) -> str:
        return repr(tuple(self))


def storage(capacity: int = 40, prices: int = 51, hours: int = 48) -> MDP:
    """A battery that buys and sells by the hour. Only the rewards vary with time.

    The state is the charge, from 0, and the log price factor g, in even steps from −1.2 to 1.2. The next g is
    normal with mean 0.85 g and deviation 0.18. The price in hour t is (55 + 22 sin(2π(t − 12)/24)) e^g. The action
    moves the charge by 0, ±1, ±5 or ±10, with a loss of 7% each way and a wear cost of 1.5 a unit.
    """
    charges, count = np.arange(check_integer("capacity", capacity, 1) + 1), check_integer("prices", prices, 2)
    require_memory(40.0 * check_integer("hours", hours, 1) * len(charges) * count**2, f"a battery over {hours:,} hours")
    factor = np.linspace(-1.2, 1.2, count)
    edges = np.concatenate([[-np.inf], (factor[1:] + factor[:-1]) / 2, [np.inf]])
    drift = np.diff(special.ndtr((edges - _PERSISTENCE * factor[:, None]) / _SHOCK))
    drift[drift < _LEAST_CHANCE] = 0
    drift = sparse.csr_array(drift / drift.sum(axis=1, keepdims=True))
    shifts = (sparse.csr_array(np.eye(len(charges), k=move)) for move in _MOVES)
    price = np.outer(55 + 22 * np.sin(2 * np.pi * (np.arange(hours) - 12) / 24), np.tile(np.exp(factor), len(charges)))
    sold = -_MOVES * np.where(_MOVES > 0, 1 / _EFFICIENCY, _EFFICIENCY)
    states = [Battery(charge, level) for charge in charges.tolist() for level in (factor.round(6) + 0.0).tolist()]
    return MDP.from_arrays(
        [sparse.kron(shift, drift, "csr") for shift in shifts],
        price[:, :, None] * sold - _WEAR * np.abs(_MOVES) + 0.0,
        states=states,
        actions=_MOVES.tolist(),
        initial=states[count // 2],
        by_time=True,
    )
