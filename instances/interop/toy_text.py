"""What a Gymnasium environment does that its table `P` does not tell."""

import copy
import math
import random
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from ...support.muting import muted

_TRIAL_STEPS = 2000
_ONLOOKERS = {
    "Wrapper",
    "ObservationWrapper",
    "TimeLimit",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "Autoreset",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "HumanRendering",
}
"""The wrappers whose `step` changes neither moves nor rewards."""


def step_limit(environment: Any) -> int | None:
    """The least of the limits of the environment and its wrappers."""
    limits = [getattr(layer, "_max_episode_steps", None) for layer in _layers(environment)]
    limits.append(getattr(getattr(environment, "spec", None), "max_episode_steps", None))
    return min((limit for limit in limits if limit is not None), default=None)


def beyond_the_table(environment: Any) -> list[str]:
    """Notes on whatever makes `step` differ from the table."""
    *wrappers, inner = _layers(environment)
    found = [
        f"the wrapper {type(wrapper).__name__} may change moves or rewards"
        for wrapper in wrappers
        if next((base.__name__ for base in type(wrapper).__mro__ if "step" in vars(base)), "Wrapper") not in _ONLOOKERS
    ]
    if getattr(inner, "fickle_passenger", False):  # too rare for a trial to be sure to meet
        found.append("its step lets a fickle passenger change destination")
    else:
        with suppress(Exception), muted():  # it need not be able to run
            found += _trial(copy.deepcopy(inner))
    return [f"only the environment's table P is read, but {difference}" for difference in found]


def _layers(environment: Any) -> Iterator[Any]:
    """From the outermost wrapper to the environment itself."""
    inner = getattr(environment, "unwrapped", environment)
    while environment is not inner and hasattr(environment, "env"):
        yield environment
        environment = environment.env
    yield inner


def _trial(environment: Any) -> list[str]:
    """Take random steps, and describe the first that the table does not list."""
    environment.render_mode, draw = None, random.Random(0)
    state = environment.reset(seed=0)[0]
    for step in range(1, _TRIAL_STEPS):
        action = draw.choice(list(environment.P[state]))
        target, reward, over, cut, _ = environment.step(action)
        if not cut and not any(
            share and listed == target and math.isclose(paid, reward, rel_tol=1e-6) and bool(ends) == bool(over)
            for share, listed, paid, ends in environment.P[state][action]
        ):
            move = f"from state {state} by action {action} to state {target} with the reward {reward:g}"
            return [f"its step also {'terminates' if over else 'goes'} {move}"]
        state = environment.reset()[0] if over or cut or step % 200 == 0 else target
    return []
