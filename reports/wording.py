"""How a reward is spoken of: by its name, in its unit, and as a positive number if it is a cost."""

import math
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any, Self

from ..models.process import MAIN_REWARD, MDP
from ..models.process.conditions import is_counted

_CURRENCIES = ("$", "€", "£", "¥", "₹")


@dataclass(frozen=True)
class Wording:
    """The words for one reward.

    Attributes:
        name: What one step earns, such as "cost".
        total: What its return is called, such as "discounted cost".
        sign: −1 if the return is shown negated.
        period: What its long-run average is per.
        share: If it counts a condition: what its long-run average is a share of.
    """

    name: str
    total: str
    sign: float = 1.0
    unit: str = ""
    period: str = "step"
    share: str = ""

    @classmethod
    def of(cls, mdp: MDP, reward: str | None = None) -> Self:
        """For the model's own reward, or a named one. One without a name that is never positive counts as a cost."""
        if mdp.scale is not None:
            return cls("outcome", "outcome")
        reward = reward or mdp.own_reward
        period = "step" if mdp.duration is None else mdp.units.get(mdp.duration) or f"unit of {mdp.duration}"
        if reward in mdp.derived:  # it is never negative, unless the solver has negated it
            counted = "time" if mdp.running else "number of steps"
            name = f"{counted} with {reward[1:-1]}" if is_counted(reward) else reward
            total = f"discounted {name}" if mdp.discount_of(reward) < 1 else name
            share = f"{'time' if mdp.running else 'steps'} with {reward[1:-1]}"
            if mdp.duration is not None and not mdp.running:  # it is then a number of steps in a unit of time
                share = ""
            return cls(name, total, -1.0 if _never_positive(mdp, reward) else 1.0, period=period, share=share)
        cost = mdp.costs or (reward == MAIN_REWARD and _never_positive(mdp, reward))
        name = "cost" if cost and reward == MAIN_REWARD and "cost" not in mdp.reward_names else reward
        total = f"discounted {name}" if mdp.discount_of(reward) < 1 else name if name == "cost" else f"total {name}"
        return cls(name, total, -1.0 if cost else 1.0, mdp.units.get(reward, ""), period)

    def shown(self, value: Any) -> Any:
        """A return, or an array of them, with the user's sign. A label stays as it is."""
        return value if self.sign > 0 or value is None else 0.0 - value

    def with_unit(self, digits: str) -> str:
        if self.unit in _CURRENCIES:
            if digits[-2:-1] == ".":
                digits += "0"
            return f"-{self.unit}{digits[1:]}" if digits[0] == "-" else self.unit + digits
        return f"{digits} {self.unit}".rstrip()

    def amount(self, shown: float, digits: int, towards: float = 0.0) -> str:
        """In its unit. Money stops at the cents, unless more than six digits are asked for."""
        if self.unit in _CURRENCIES and digits <= 6 and 1 <= abs(shown) < 1000:
            digits = min(digits, len(str(int(abs(shown)))) + 2)
        return self.with_unit(grouped(shown, digits, towards))

    def heading(self, text: str) -> str:
        """The name of a column or an axis, with the unit."""
        return f"{text} ({self.unit})" if self.unit else text


def grouped(value: float, digits: int = 6, towards: float = 0.0) -> str:
    """A number for a sentence, with every digit before the point. A guarantee is rounded `towards` its safe side."""
    if not math.isfinite(value):
        return str(value).replace("inf", "∞")
    exact = Decimal(f"{value + 0.0:.12g}")
    if not exact or not -7 < exact.adjusted() < 15:
        return f"{value + 0.0:.{digits}g}"
    last = Decimal(1).scaleb(min(exact.adjusted() - digits + 1, 0))
    rounding = ROUND_CEILING if towards > 0 else ROUND_FLOOR if towards < 0 else ROUND_HALF_EVEN
    return f"{exact.quantize(last, rounding).normalize():,f}"


def only_costs(mdp: MDP, reward: str | None) -> bool:
    """Whether the reward is shown as a cost, and is never a gain."""
    return Wording.of(mdp, reward).sign < 0 and _never_positive(mdp, reward or mdp.own_reward)


def _never_positive(mdp: MDP, reward: str) -> bool:
    rewards = [stage.all_rewards[reward] for stage in mdp.stages if reward in stage.all_rewards]
    if not mdp.terminal_unclaimed and reward in (terminal := mdp.terminal_by_reward()):
        rewards.append(terminal[reward])
    return all(amounts.max() <= 0 for amounts in rewards) and any(amounts.min() < 0 for amounts in rewards)
