"""One question in each way that Fractile can be asked it."""

import contextlib
import io
import json
import math
from functools import partial
from typing import NamedTuple
from unittest import mock

import fractile as fr
from fractile.cli import main
from fractile.solvers.dp.pricing import choosing
from fractile.support.errors import TooLargeError
from fractile.support.limits import memory_capped

from .measures import MEAN, OTHER

PATIENCE = 90
"""Seconds, with room for compiling the kernels. A run that takes longer counts as one that does not end."""

_SMALL_MACHINE = 1e7  # bytes, so that the programs over rounded rewards stay coarse and quick


class Reply(NamedTuple):
    """`values` has each objective's, and `bounds` the bound of each, as far as they are given."""

    status: str
    values: list
    bounds: dict
    notes: list
    policy: object = None


class Spelling:
    def __init__(self, question, folder):
        self.question, self.folder = question, folder
        self.sign = -1 if question.written == "negated" else 1
        self.mdp = self._load()

    def ways(self):
        """A function for each spelling and solver, by name."""
        question, ways = self.question, {}
        solvers = ["dp", "highs"]
        if question.model.kind == "long":  # its program would take minutes
            solvers = ["dp"]
        elif question.model.kind == "average":
            solvers = ["auto", "highs"]
        has_a_lattice = question.model.kind == "discounted" or (
            question.model.kind == "finite" and question.model.numbers != "real"
        )
        for name, criterion in self.criteria().items():
            for solver in solvers:
                ways[f"{name} by {solver}"] = partial(self.in_python, criterion, solver)
            if "highs" in solvers and question.is_cold:
                ways[f"{name} by highs"] = partial(self.in_python, criterion, "highs", warm_start=False)
            if question.risky and has_a_lattice:
                ways[f"{name} on the lattice"] = partial(self.on_the_lattice, criterion)
        ways["command"] = partial(self.as_command, criterion)
        return ways

    def criteria(self):
        question, found = self.question, {}
        if question.shape != "ordered quantiles":
            first, *later = map(self.text, question.objectives)
            limits = [f"{self.text(limit.blend)} >= {float(limit.floor)!r}" for limit in question.limits]
            found["Problem"] = fr.Problem(first, limits, later, slack=[float(question.slack)] if later else [])
        has_a_name = question.second.kind != "ever" or question.shape in ("one measure", "ordered quantiles")
        has_a_name = has_a_name and (question.model.kind, question.shape) != ("average", "ordered means")
        if question.shape != "free" and has_a_name:
            named = self._named()
            found[type(named).__name__] = named
        return found

    def in_python(self, criterion, solver, **options):
        solve = partial(fr.solve, self._model_for(criterion), criterion, solver=solver, time_limit=PATIENCE, **options)
        try:
            with memory_capped(_SMALL_MACHINE if solver == "highs" and self.question.rounded else math.inf):
                result = solve()
        except TooLargeError:  # even its coarsest program needs a larger machine
            with memory_capped(10 * _SMALL_MACHINE):
                result = solve()
        assert result.finished, f"it did not end: {result.notes}"
        return self._reply(criterion, result.to_dict())._replace(policy=result.policy)

    def on_the_lattice(self, criterion):
        """As a large model is solved."""
        with mock.patch.object(choosing, "SMALL_NETWORK", 0):
            return self.in_python(criterion, "dp")

    def as_command(self, criterion):
        path = self.folder / "model.json"
        fr.save(self._model_for(criterion), path)
        arguments = ["solve", criterion.name, str(path), "--json", f"--time-limit={PATIENCE}"]
        for name, given in criterion.parameters().items():
            if isinstance(given, dict):
                given = [f"{reward}={limit!r}" for reward, limit in given.items()]
            if name in ("objectives", "taus", "slack") and given:
                given = ",".join(map(str, given))
            entries = given if isinstance(given, list | tuple) else [given]
            arguments += [f"--{name.replace('_', '-')}={entry}" for entry in entries if entry is not False]
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as errors:
            main(arguments)
        if not out.getvalue():
            raise fr.InputError(errors.getvalue())
        return self._reply(criterion, json.loads(out.getvalue()))

    def text(self, blend):
        return " ".join(self._weighted(measure, weight) for measure, weight in blend.items())

    def _weighted(self, measure, weight):
        """Where the table holds the negative of the return, each measure is written as its mirror image."""
        weight, level = float(weight), float(measure.level)
        second, mean = self.question.second, "average" if self.question.model.kind == "average" else "mean"
        if measure == OTHER and second.kind == "ever":
            return f"{weight:+}*ever({second.condition})"
        if measure == OTHER:
            return f"{weight * self.question.other:+}*{mean}({self._other})"
        if measure == MEAN:
            return f"{weight * self.sign:+}*{mean}"
        if self.sign > 0:
            return f"{weight:+}*{measure.kind}({level!r})"
        if measure.kind == "chance":
            return f"{weight:+} {-weight:+}*chance({self._just_above(-measure.level)!r})"
        kind = {"quantile": "upper_quantile", "upper_quantile": "quantile", "cvar": "upper_cvar"}[measure.kind]
        return f"{-weight:+}*{kind}({float(1 - measure.level)!r})"

    @property
    def _other(self):
        second = self.question.second
        return "other" if second.kind == "column" else f"[{second.condition}]"

    def _just_above(self, total):
        return float(total + self.question.model.unit / 10**7)

    def _named(self):
        question = self.question
        measures = [next(iter(blend)) for blend in question.objectives]
        names = {MEAN: "reward", OTHER: self._other}
        if question.shape == "ordered means":
            return fr.Lexicographic([names[measure] for measure in measures], [float(question.slack)])
        if question.shape == "ordered quantiles":
            return fr.MultiQuantile([float(measure.level) for measure in measures])
        if question.shape == "limited means":
            limits = {"at_least": {}, "at_most": {}}
            for limit in question.limits:
                (measure,) = limit.blend
                sign = question.other if measure == OTHER else 1
                limits["at_least" if sign > 0 else "at_most"][names[measure]] = sign * float(limit.floor)
            return fr.Average(**limits) if question.model.kind == "average" else fr.Constrained("reward", **limits)
        kind, level = measures[0].kind, float(measures[0].level)
        if kind == "mean":
            return fr.Expected()
        if kind == "upper_quantile":
            return fr.Quantile(level, "upper")
        return {"chance": fr.Threshold, "quantile": fr.Quantile, "cvar": fr.CVaR}[kind](level)

    def _model_for(self, criterion):
        one_reward = isinstance(criterion, fr.Expected | fr.Threshold | fr.Quantile | fr.CVaR | fr.MultiQuantile)
        return self.mdp.replace(reward="reward") if one_reward else self.mdp

    def _reply(self, criterion, facts):
        count = len(self.question.objectives)
        values = [facts["value"]] if count == 1 else list(facts.get("values") or [])[:count]
        bounded = count - 1 if isinstance(criterion, fr.Lexicographic | fr.MultiQuantile) else 0
        return Reply(facts["status"], values, {bounded: facts["bound"]}, facts["notes"])

    def _load(self):
        question, model = self.question, self.question.second.written
        has_other = question.other and question.second.kind == "column"
        column, sign = ("cost", -1) if question.written == "costs" else ("reward", self.sign)
        other_column = "running_other" if model.by_rates else "reward_other"
        header = ["state", "action", "next_state", "rate" if model.by_rates else "probability", column]
        header += [other_column] if has_other else []
        has_hours = model.durations and not model.by_rates
        lines = [",".join([*header, "reward_hours"] if has_hours else header)]

        def add(state, action, target, chance, reward=0, other=0):
            if model.by_rates:
                hours = model.durations[state, action]
                chance, other = chance / hours, sum(s.chance * s.other for s in model.table[state][action]) / hours
            cells = [name(state), f"a{action}", name(target), repr(float(chance)), repr(float(sign * reward))]
            cells += [repr(float(question.other * other))] if has_other else []
            cells += [repr(float(model.durations[state, action]))] if has_hours else []
            lines.append(",".join(cells))

        for state, actions in model.table.items():
            for action, steps in enumerate(actions):
                for step in steps:
                    chance = step.chance / 2 if question.waits else step.chance
                    add(state, action, step.target, chance, step.reward, step.other)
                if question.waits:
                    add(state, action, f"{state}_waiting", 0.5)
            if question.waits:
                add(f"{state}_waiting", 0, state, 1)
        path = self.folder / "model.csv"
        path.write_text("\n".join(lines) + "\n")
        settings = {"initial": {name(state): float(chance) for state, chance in model.start.items()}}
        mdp = fr.load(path, horizon=model.horizon, discount=float(model.discount), **settings)
        if has_hours:
            mdp = mdp.replace(duration="hours")
        if has_other and model.other_discount is not None:
            mdp = mdp.replace(discount={"other": float(model.other_discount)})
        if not model.terminal:
            return mdp
        return mdp.replace(terminal_reward={name(s): float(self.sign * paid) for s, paid in model.terminal.items()})


def name(state):
    return f"s{state}"
