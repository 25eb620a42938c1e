"""What the second reward stands for. The oracle gets it worked out by hand, and Fractile gets only a way to say it."""

from dataclasses import dataclass, replace

from flint import fmpq as Q

from .models import Model


@dataclass(frozen=True)
class Second:
    """
    Attributes:
        kind: "column" for a reward in the table, "count" for [COND], or "ever" for ever(COND).
        written: The model that goes into the table.
    """

    kind: str
    written: Model
    condition: str = ""

    def as_written(self, state):
        """An oracle's state as the user's, with the conditions that have held."""
        size = len(self.written.table)
        if self.kind == "ever" and isinstance(state, int) and state >= size:
            return state - size, [self.condition]
        return state, []


def with_a_second(rng, model):
    """The model for the oracle, and what its second reward stands for."""
    kinds = ["column", "column", "count"]
    if model.kind == "finite" or (model.kind == "goal" and len(model.table) <= 2):
        kinds += ["ever", "ever"]
    kind = rng.choice(kinds)
    if model.kind == "average" and rng.random() < 0.5:
        times = {(s, a): Q(rng.choice([1, 2, 5, 40]), 4) for s in model.table for a in range(len(model.table[s]))}
        model = replace(model, durations=times, by_rates=kind == "column" and rng.random() < 0.5)
    if (model.kind, kind) == ("finite", "column") and not model.safe and rng.random() < 0.3:
        model = replace(model, other_discount=rng.choice([Q(1), Q(1, 2), Q(9, 10)]))
    if kind == "column" or model.safe:
        return model, Second("column", model)
    state, action = rng.choice(list(model.table)), rng.randrange(2)
    if kind == "count" and model.kind == "goal" and may_never_end(model):  # the greatest count is then infinite
        return model, Second("column", model)
    if kind == "count":
        return _counting(model, state, action)
    return _flagging(model, state, None if state not in model.start and rng.random() < 0.7 else action)


def may_never_end(model):
    lasting = set(model.table)
    for _ in model.table:
        lasting = {s for s in lasting if any({step.target for step in steps} <= lasting for steps in model.table[s])}
    return bool(lasting)


def _counting(model, state, action):
    table = {
        here: [
            [step._replace(other=Q(int(here == state or taken == action))) for step in steps]
            for taken, steps in enumerate(actions)
        ]
        for here, actions in model.table.items()
    }
    return replace(model, table=table), Second("count", model, f"state = s{state} | !(action != a{action})")


def _flagging(model, state, action):
    """The event is to come to the state or, if there is an action, to take that there."""
    size, table = len(model.table), {}

    def flagged(step, here, taken, has_held):
        holds = step.target == state if action is None else (here, taken) == (state, action)
        has_a_flag = (has_held or holds) and step.target in model.table
        return step._replace(target=step.target + size if has_a_flag else step.target, other=Q(int(holds > has_held)))

    for has_held in (False, True):
        for here, actions in model.table.items():
            rows = [[flagged(step, here, taken, has_held) for step in steps] for taken, steps in enumerate(actions)]
            table[here + size if has_held else here] = rows
    terminal = model.terminal | {here + size: paid for here, paid in model.terminal.items() if here in model.table}
    condition = f"state = s{state}" if action is None else f"(state = s{state}) & action = a{action}"
    oracle = replace(model, table=table, terminal=terminal, other_discount=Q(1))
    return oracle, Second("ever", model, condition)
