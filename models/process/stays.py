"""What cannot be asked of a model of rates, which holds the mean of each stay and not its distribution."""

from ...support import InputError
from .conditions import is_counted
from .mdp import MDP


def has_only_a_mean(mdp: MDP, reward: str | None = None) -> bool:
    """Whether the reward, by default the model's own, accrues with time."""
    name = reward or mdp.own_reward
    return name in mdp.running or (bool(mdp.running) and is_counted(name))


def require_distribution(mdp: MDP, asker: str, reward: str | None = None) -> None:
    """Refuse to treat the mean stays as the real ones. `asker` is what needs the distribution of the total."""
    if has_only_a_mean(mdp, reward):
        raise InputError(
            f"{asker} needs the distribution of the total of {reward or mdp.own_reward!r}, which accrues with time, "
            "and a model of rates holds only the mean of each stay. Ask for a mean, an average or ever(…), or measure "
            "a reward that is paid only at transitions"
        )
