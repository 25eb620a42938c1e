"""The reward that a policy counts its wealth in, when a model with several is scored by another."""

from ..process import MAIN_REWARD, MDP
from ..process.conditions import is_counted
from ..process.transformations import with_reward
from .policy import Policy


def steering_model(mdp: MDP, policy: Policy) -> MDP:
    """The model with the reward that the policy was made for, and with that reward's sign.

    It is the model itself if that is its own reward, or if it has none of that name.
    """
    name, scored = _made_for(policy), mdp.own_reward
    is_known = name in mdp.stages[0].all_rewards or is_counted(name or "")
    sign = 1.0 if policy.costs in (None, mdp.costs) else -1.0
    if mdp.scale is not None or (name, sign) == (scored, 1) or not is_known:
        return mdp
    return with_reward(mdp, name, sign)


def steering_doubt(mdp: MDP, policy: Policy) -> list[str]:
    """A note if the policy depends on wealth, and the model's reward may not be the one that it counts."""
    name, known = _made_for(policy), mdp.stages[0].all_rewards
    if (
        not policy.depends_on_wealth
        or mdp.scale is not None
        or name in known
        or is_counted(name or "")
        or (name is None and len(known) == 1)
    ):
        return []
    cause = "does not say which reward its wealth is in" if name is None else f"counts its wealth in {name!r}"
    lacking = "" if name is None else ", which this model lacks"
    return [f"the policy {cause}{lacking}, so it is steered by the reward that is scored"]


def _made_for(policy: Policy) -> str | None:
    """The reward that a policy was made for. A solver's policy that names none was made for the main one."""
    return policy.reward or (None if policy.grid is None else MAIN_REWARD)
