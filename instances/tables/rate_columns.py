"""A model of rates as the columns of a table."""

import numpy as np

from ...models.process import MAIN_REWARD, MDP, NO_ACTION
from ...models.process.rates import TIME
from ...support import Floats
from .reward_columns import RATE


def fits_rates(mdp: MDP) -> bool:
    """Whether a table of rates can hold it: every action must take some time."""
    if not mdp.running:
        return False
    stage = mdp.stages[0]
    return bool(stage.all_rewards[TIME][stage.action[stage.pair] != NO_ACTION].all())


def rate_columns(mdp: MDP, lost: list[str]) -> dict[str, Floats]:
    """By outcome. Of a reward that accrues with time only the mean counts, so all of it is written as running."""
    stage = mdp.stages[0]
    rewards = stage.all_rewards
    stay = abs(rewards.pop(TIME))
    stay[stay == 0] = 1.0  # of the terminal states, which get no rows
    as_costs = mdp.costs and MAIN_REWARD in rewards and "cost" not in rewards
    if mdp.costs and not as_costs:
        lost.append("the fact that the time counts as a cost")
    if mdp.duration != TIME:
        lost.append(f"the duration {mdp.duration!r}")
    columns = {RATE: stage.probability / stay}
    for name, amounts in rewards.items():
        is_cost = as_costs and name == MAIN_REWARD
        heading = "cost" if is_cost else name
        shown = 0.0 - amounts if is_cost else amounts
        if name not in mdp.running:
            columns[heading if name == MAIN_REWARD else f"reward_{name}"] = shown
            continue
        if name == "cost":  # without this column, running_cost would be the main reward's
            columns["reward_cost"] = np.zeros(len(stay))
        mean = np.add.reduceat(stage.probability * shown, stage.first_outcome[:-1])
        columns[f"running_{heading}"] = mean[stage.pair] / stay
    return columns
