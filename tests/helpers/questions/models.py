"""Small random models. Chances are in tenths, so that ties are common."""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

from flint import fmpq as Q

END = "end"
UNITS = {"whole": Q(1), "cents": Q(37, 100), "real": Q(10471975511965977, 10**16), "large": Q(1000)}


class Step(NamedTuple):
    target: object
    chance: Q
    reward: Q
    other: Q


@dataclass(frozen=True)
class Model:
    """`table[state][action]` lists the steps. A state that it lacks is terminal.

    Attributes:
        kind: "finite", "long", "discounted", "goal" or "average".
        unit: About the size of a reward. In a goal model with cycles, every reward is a whole multiple of it.
        numbers: Which of `UNITS` the rewards are like.
        safe: Whether action 0 surely stays in each state, and pays the same everywhere.
        durations: How long each state and action takes, if averages are per unit of time.
        by_rates: Whether the table then gives rates, and the second reward as a running one.
    """

    kind: str
    table: dict
    start: dict
    unit: Q
    numbers: str
    horizon: int | None = None
    discount: Q = field(default_factory=lambda: Q(1))
    terminal: dict = field(default_factory=dict)
    cyclic: bool = True
    safe: bool = False
    other_discount: Q | None = None
    durations: dict = field(default_factory=dict)
    by_rates: bool = False

    @property
    def discounts(self):
        """That of each reward."""
        return self.discount, self.discount if self.other_discount is None else self.other_discount

    @property
    def steps(self):
        return [step for actions in self.table.values() for steps in actions for step in steps]

    @property
    def sign(self):
        """1 if no reward is negative, else −1 if none is positive, else 0."""
        rewards = [step.reward for step in self.steps]
        if min(rewards) >= 0:
            return 1
        return -1 if max(rewards) <= 0 else 0


def draw_model(rng, kind, risky):
    """Unless the question is `risky`, only means will be asked of it."""
    numbers = rng.choice(["whole", "whole", "cents", "real", "large"])
    if kind == "goal" and risky and numbers == "real" and rng.random() < 0.6:  # these take the longest by far
        numbers = "whole"
    return _Drawing(rng, numbers, risky).model(kind)


def draw_bets(rng):
    """One state, in which to hold for nothing, or to bet for large amounts with a gain on average."""
    amounts = [rng.randint(1500, 2500), -rng.randint(1000, 1500), -rng.randint(1000, 1500)]
    bet = [Step(0, Q(tenths, 10), Q(amount), Q(0)) for tenths, amount in zip((5, 3, 2), amounts, strict=True)]
    table = {0: [[Step(0, Q(1), Q(0), Q(0))], bet]}
    return Model("long", table, {0: Q(1)}, UNITS["large"], "large", horizon=rng.choice([20, 30]), safe=True)


class _Drawing:
    def __init__(self, rng, numbers, risky):
        self.rng, self.numbers, self.unit, self.risky = rng, numbers, UNITS[numbers], risky
        self.sign = rng.choice([1, -1, -1, 0, 0])

    def model(self, kind):
        table, settings = getattr(self, kind)()
        start = {0: Q(1)}
        if 1 in table and self.rng.random() < 0.25:
            start = dict(enumerate(self.chances(2)))
        return Model(kind, table, start, self.unit, self.numbers, **settings)

    def chances(self, count):
        cuts = sorted(self.rng.sample(range(1, 10), count - 1))
        return [Q(high - low, 10) for low, high in itertools.pairwise([0, *cuts, 10])]

    def reward(self):
        """Cents and real numbers have no common divisor near their size."""
        size = Q(self.rng.randint(0, 4))
        if self.numbers == "cents":
            size = Q(self.rng.randint(0, 150), 100)
        elif self.numbers == "real":
            size = Q(*(4 * self.rng.random()).as_integer_ratio())
        elif self.numbers == "large":
            size = Q(self.rng.randint(0, 4000))
        return size * (self.sign or self.rng.choice([1, -1]))

    def action(self, targets, most=2):
        other = Q(self.rng.randint(-3, 3))
        chances = self.chances(self.rng.randint(1, most))
        return [Step(self.rng.choice(targets), chance, self.reward(), other) for chance in chances]

    def table(self, size, targets, most=2):
        counts = [2, *(self.rng.choice([1, 2, 2, 3]) for _ in range(size - 1))]
        return {state: [self.action(targets(state), most) for _ in range(count)] for state, count in enumerate(counts)}

    def with_safe_action(self, table):
        reward = self.rng.choice([Q(0), Q(0), self.reward()])
        return {state: [[Step(state, Q(1), reward, Q(0))], *actions[:-1]] for state, actions in table.items()}

    def finite(self):
        size, horizon = self.rng.randint(1, 3), self.rng.choice([1, 2, 2, 3])
        states = [*range(size), *self.rng.choice([[], [END]])]
        table = self.table(size, lambda _: states, most=2 if horizon == 3 else 3)
        met = {step.target for actions in table.values() for steps in actions for step in steps}
        terminal = {state: self.reward() for state in states if state in met} if self.rng.random() < 0.3 else {}
        discount = self.rng.choice([Q(1), Q(1), Q(1, 2), Q(9, 10)])
        return table, {"horizon": horizon, "discount": discount, "terminal": terminal}

    def long(self):
        """Too many totals for a network, and a safe action beside gambles."""
        self.sign = 0
        size = self.rng.randint(1, 2)
        table = {state: [self.action(range(size), 3), self.action(range(size), 3)] for state in range(size)}
        horizon = self.rng.choice([8, 12]) if size == 2 else self.rng.choice([12, 20, 30])
        if self.numbers == "real":
            horizon = 6
        return self.with_safe_action(table), {"horizon": horizon, "safe": True}

    def discounted(self):
        """With cycles; or two steps to states that pay a sure reward for ever, so that the totals are few."""
        discount = self.rng.choice([Q(1, 5), Q(1, 2)] if self.risky else [Q(1, 2), Q(9, 10), Q(999, 1000)])
        if self.risky and self.rng.random() < 0.5:
            table = self.table(2, lambda state: range(state + 1, 4))
            table |= {state: [self.action([state], 1)] for state in (2, 3)}
            return table, {"discount": discount, "cyclic": False}
        size = self.rng.randint(1, 3)
        table = self.table(size, lambda _: range(size))
        if self.rng.random() < 0.4:
            return self.with_safe_action(table), {"discount": discount, "safe": True}
        return table, {"discount": discount}

    def goal(self):
        size = self.rng.randint(1, 3)
        if self.rng.random() < 0.2:
            return self.table(size, lambda state: [*range(state + 1, size), END]), {"cyclic": False}
        if self.risky and not self.sign:
            self.sign = -1
        table = {state: [self.towards_the_goal(state, size) for _ in range(2)] for state in range(size)}
        if self.sign < 0 and self.rng.random() < 0.3:  # an action that a policy can repeat for ever, at a cost
            table[size - 1].append([Step(self.rng.randrange(size), Q(1), -self.unit, Q(0))])
        return table, {}

    def towards_the_goal(self, state, size):
        """An action that goes on to a later state at least half the time. Only such a step may be free."""
        other = Q(self.rng.randint(-3, 0))

        def step(target, chance, least):
            sign = self.sign or self.rng.choice([1, -1])
            return Step(target, chance, sign * self.unit * self.rng.randint(least, 3), other)

        onward, back = self.rng.choice([*range(state + 1, size), END]), Q(self.rng.choice([0, 1, 3, 5, 5]), 10)
        steps = [step(onward, 1 - back, 0)]
        if back:
            steps.append(step(self.rng.randrange(size), back, 1))
        return steps

    def average(self):
        size = self.rng.randint(1, 4)
        states = [*range(size), *self.rng.choice([[], [], [], [END]])]
        table = self.table(size, lambda _: states)
        if self.rng.random() < 0.3:  # a rare move
            rare, steps = Q(1, 10 ** self.rng.choice([4, 6])), self.rng.choice(table[self.rng.randrange(size)])
            steps[:] = [step._replace(chance=step.chance * (1 - rare)) for step in steps]
            steps.append(steps[0]._replace(target=self.rng.choice(states), chance=rare))
        return table, {}
