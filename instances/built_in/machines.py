"""The uncertain models of Delage and Mannor, Sections 5 and 6."""

from typing import Any

import numpy as np
from scipy import sparse

from ...models.process import MDP
from ...models.uncertainty import building as uncertain
from ...support import check_integer, check_number, require_memory

_DISCOUNT = 0.8


def machine_ring(states: int = 50) -> MDP:
    """Machine replacement with Gaussian costs (Delage and Mannor, Section 5.1).

    Waiting ages the machine for free; from the last state it leads to the first, at a cost N(100, variance 800).
    A repair leads to the first state at N(130, 1), or N(130, 20) from the last.
    """
    require_memory(2000.0 * check_integer("states", states, 2), f"a ring of {states:,} states")
    age = np.arange(states)
    moves = [sparse.csr_array((np.ones(states), (age, to)), (states, states)) for to in ((age + 1) % states, 0 * age)]
    reward, variance = np.tile([0.0, -130.0], (states, 1)), np.tile([0.0, 1.0], (states, 1))
    reward[-1, 0], variance[-1] = -100, (800, 20)
    labels, actions = range(1, states + 1), ("wait", "repair")
    mdp = MDP.from_arrays(moves, reward, states=labels, actions=actions, discount=_DISCOUNT, initial="uniform")
    return uncertain.gaussian(mdp, variance=variance)


def machine_repair(
    states: int = 10, observations: float = 1.0, services: int = 3, jitter: float = 0.02, seed: int = 0
) -> MDP:
    """Machine replacement with Dirichlet transitions (Delage and Mannor, Section 5.2).

    The states are the ages, then R1 and R2. The last age costs 20, R1 costs 2 and R2 costs 10. Each of the repair
    `services` has its probabilities scaled by random factors within `jitter` of 1, and each state and action has
    `observations` behind it.
    """
    oldest, rng = check_integer("states", states, 3) - 2, np.random.default_rng(check_integer("seed", seed, 0))
    require_memory(4000.0 * states * check_integer("services", services, 1), f"a machine with {states:,} states")
    check_number("jitter", jitter, 0, 0.99)
    costs: dict[int | str, float] = {oldest: 20, "R1": 2, "R2": 10}

    def step(state: int | str, action: str) -> list[tuple[int | str, float, float]]:
        chances: dict[Any, float]
        if isinstance(state, int):
            older = min(state + 1, oldest)
            waiting = {state: 1.0} if state == oldest else {older: 0.8, state: 0.2}
            chances = waiting if action == "wait" else {"R1": 0.6, "R2": 0.1, older: 0.3}
        elif state == "R1":
            chances = {1: 0.8, "R1": 0.2} if action == "wait" else {"R1": 1.0}
        else:
            chances = {"R2": 1.0} if action == "wait" else {"R1": 0.6, "R2": 0.4}
        spread = 0.0 if action == "wait" else jitter
        shares = np.array(list(chances.values())) * (1 + spread * rng.uniform(-1, 1, len(chances)))
        return [
            (target, share, -costs.get(state, 0)) for target, share in zip(chances, shares / shares.sum(), strict=True)
        ]

    start = dict.fromkeys([*range(1, oldest + 1), "R1", "R2"], 1 / states)
    actions = ["wait", *(f"repair {number + 1}" for number in range(services))]
    return uncertain.dirichlet(
        MDP.from_function(step, actions=actions, initial=start, discount=_DISCOUNT), observations
    )


def random_rewards(states: int = 10, actions: int = 2, seed: int = 0) -> MDP:
    """A random model to explore (Delage and Mannor, Section 6).

    Each state and action leads surely to one random state. Its reward has the variance 1, around a mean that is
    drawn from N(0, 1).
    """
    size = check_integer("states", states, 1) * check_integer("actions", actions, 1)
    require_memory(1000.0 * size, f"a model with {states:,} states")
    rng, source = np.random.default_rng(check_integer("seed", seed, 0)), np.arange(states)
    moves = [
        sparse.csr_array((np.ones(states), (source, to)), (states, states))
        for to in rng.integers(states, size=(actions, states))
    ]
    mdp = MDP.from_arrays(moves, rng.standard_normal((states, actions)), discount=_DISCOUNT, initial="uniform")
    return uncertain.gaussian(mdp, variance=1.0)
