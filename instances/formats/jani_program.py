"""A JANI model, rewritten so that Storm builds what the specification says."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...support import Floats, InputError, PathLike
from .programs import Range, Space, check_kind, check_starts, given_constants
from .terms import Kind, Term, apply, constant

HELPER = "fractile__"
"""The names of the variables that are added to the model begin with this."""

_KINDS: dict[str, Kind] = {"bool": "bool", "int": "int", "real": "double"}
_AS_IN_PRISM = {"ite": "?", "∨": "|", "∧": "&", "¬": "!", "⇒": "=>", "≠": "!=", "≤": "<=", "≥": ">="} | {
    same: same for same in ("=", "<", ">", "+", "-", "*", "/", "pow", "log", "min", "max", "floor", "ceil")
}
_NUMERIC = ("int", "double")
_OPERANDS = ("if", "then", "else", "left", "right", "exp")
_AVERAGED = "is replaced by its mean, which keeps the mean return but hides some of its spread"

Node = dict[str, Any]


class JaniProgram:
    """`text` is the MDP that Storm is to build. A `chain` takes each of its choices with the same chance.

    Storm has parsed the file before, so it has the form that the specification asks for.
    """

    prefix = ""

    def __init__(self, path: PathLike, text: str, constants: Mapping[str, str]) -> None:
        self._path, self._model = path, json.loads(text, object_hook=_mended)
        self._terms: dict[str, Term] = {}
        self.notes: list[str] = []
        model = self._model
        check_kind(path, model["type"].upper())
        self.chain = model["type"] == "dtmc"
        self._set_constants(constants)
        self._refuse_what_storm_ignores()
        try:
            self._check_start()
        except InputError as error:
            raise type(error)(f"{path}: {error}") from error
        variables = model.setdefault("variables", [])
        rewards = [variable for variable in variables if variable.get("transient") and _kind(variable) in _NUMERIC]
        self._accumulated = {variable["name"]: self._accumulation(variable["name"]) for variable in rewards}
        for variable in rewards:
            self._record_steps(variable["name"], variable["initial-value"])
        self.text = json.dumps(model | {"type": "mdp", "properties": []}, ensure_ascii=False)

    def meaning(self, name: str) -> Term | None:
        """A constant, or the start of a global variable: Storm keeps no variable that nothing changes."""
        for variable in self._model["variables"]:
            if variable["name"] == name and not variable.get("transient"):
                with suppress(LookupError):
                    return self._term(variable["initial-value"], self._terms)
        return self._terms.get(name)

    def rewards(self, space: Space) -> list[tuple[str, Floats]]:
        """Each reward by outcome. Nothing leaves a deadlock, so its loop pays nothing."""
        structures = []
        for name in self._accumulated:
            total = np.zeros(len(space.moves.choice))
            if "exit" in self._accumulated[name]:
                total += space.rewards[name].get("states", 0)
            if "steps" in self._accumulated[name]:
                total += _paid_on_steps(name, space)
            structures.append((name, np.where(space.real_choices()[space.moves.choice], total, 0)))
        return structures

    def _edges(self) -> Iterator[tuple[str, Node]]:
        for automaton in self._model["automata"]:
            for number, edge in enumerate(automaton["edges"], 1):
                yield f"{self._path}, edge {number} of the automaton {automaton['name']!r}", edge

    def _refuse_what_storm_ignores(self) -> None:
        for element in self._model["system"]["elements"]:
            if element.get("input-enable"):
                raise InputError(f"{self._path}, the automaton {element['automaton']!r}: 'input-enable' cannot be read")
        for place, edge in self._edges():
            if "rate" in edge:
                raise InputError(f"{place}: a 'rate' cannot be read")

    def _term(self, node: Any, known: Mapping[str, Term]) -> Term:
        """Raises a LookupError for what only Storm can compute, such as arrays and functions."""
        if isinstance(node, str):
            return known[node]
        if isinstance(node, dict):
            return apply(_AS_IN_PRISM[node["op"]], *[self._term(node[key], known) for key in _OPERANDS if key in node])
        return constant("bool" if isinstance(node, bool) else "int" if isinstance(node, int) else "double", node)

    def _set_constants(self, given: Mapping[str, str]) -> None:
        declared = {entry["name"]: entry for entry in self._model.get("constants", [])}
        left_open = {name: _kind(entry) or "double" for name, entry in declared.items() if "value" not in entry}
        self._terms |= given_constants(self._path, given, left_open, declared)
        for name, entry in declared.items():
            with suppress(LookupError):
                self._terms[name] = self._term(entry["value"], self._terms)

    def _check_start(self) -> None:
        """A variable without an initial value starts at every value that `restrict-initial` allows."""
        model, known, free = self._model, dict(self._terms), {}
        parts = [model, *model["automata"]]
        for variable in [variable for part in parts for variable in part.get("variables", [])]:
            name, kind = variable["name"], _kind(variable)
            if kind is None or variable.get("transient"):
                continue
            with suppress(LookupError):
                allowed = Range(0, 1) if kind == "bool" else self._range(variable["type"])
                if "initial-value" in variable:
                    known[name] = self._term(variable["initial-value"], self._terms)
                    allowed.check_start(name, known[name].value)
                else:
                    known[name], free[name] = Term(kind, name=name), allowed
        with suppress(LookupError):
            condition = constant("bool", True)
            for part in parts:
                condition = apply("&", condition, self._term(part.get("restrict-initial", {}).get("exp", True), known))
            check_starts(free, condition)

    def _range(self, form: Any) -> Range:
        bounds = form if isinstance(form, dict) else {}
        low = self._term(bounds.get("lower-bound", -math.inf), self._terms)
        high = self._term(bounds.get("upper-bound", math.inf), self._terms)
        return Range(low.value, high.value)

    def _accumulation(self, name: str) -> set[str]:
        """When a reward is paid: as the properties say, or else where the model gives it a value."""
        asked = {
            frozenset(node["accumulate"]) - {"time"}  # no time passes in these models
            for node in _nodes(self._model.get("properties", []))
            if "accumulate" in node and any(name in part.values() for part in _nodes({"exp": node.get("exp")}))
        } - {frozenset()}
        if len(asked) == 1:
            return set(*asked)
        assigned = set()
        for automaton in self._model["automata"]:
            for key, moment in (("locations", "exit"), ("edges", "steps")):
                if any(node.get("ref") == name for node in _nodes(automaton[key])):
                    assigned.add(moment)
        moments = assigned or {"steps"}
        if asked:
            chosen = " and ".join(map(repr, sorted(moments)))
            self.notes.append(f"{self._path}: the properties accumulate {name!r} in several ways; {chosen} is taken")
        return moments

    def _record_steps(self, name: str, default: Any) -> None:
        """Add the variables from which `_paid_on_steps` gets the reward of each outcome.

        Storm keeps one reward for a choice. So where an edge's destinations pay differently, each amount becomes a
        reward of the whole edge, and a variable of the next state tells which destination was taken.
        """
        branching = [edge for _, edge in self._edges() if len(edge["destinations"]) > 1]
        first_chance = min((node.get("index", 0) for node in _nodes(branching) if "ref" in node), default=math.inf)
        width = 0
        for place, edge in self._edges():
            destinations = edge["destinations"]
            found = [_assignment(name, edge, destination) for destination in destinations]
            if not any(found):
                continue
            amounts = [assignment or {"value": default} for assignment in found]
            split = any(amount != amounts[0] for amount in amounts)
            # What an assignment reads at a later index may depend on the destinations taken.
            if any(amount.get("index", 0) > first_chance and not _is_number(amount["value"]) for amount in amounts):
                self.notes.append(f"{place}: the reward {name!r} is assigned with an 'index', and {_AVERAGED}")
                split = False
            for number, destination in enumerate(destinations):
                added = {"set": {"value": 1}}
                if split:
                    added |= {str(other): amount for other, amount in enumerate(amounts)} | {"way": {"value": number}}
                    width = max(width, len(destinations))
                else:
                    added["all"] = amounts[number]
                copies = [assignment | {"ref": _helper(name, role)} for role, assignment in added.items()]
                destination["assignments"] = [*destination.get("assignments", []), *copies]
        variables = self._model["variables"]
        for role in ("set", "all", *map(str, range(width))):
            variables.append({"name": _helper(name, role), "type": "real", "transient": True, "initial-value": 0})
        variables.append(
            {"name": _helper(name, "default"), "type": "real", "transient": True, "initial-value": default}
        )
        if width:
            form = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": width - 1}
            variables.append({"name": _helper(name, "way"), "type": form, "initial-value": 0})


def _helper(reward: str, role: str) -> str:
    """Storm takes only plain names."""
    return f"{HELPER}{reward.encode().hex()}_{role}"


def _paid_on_steps(name: str, space: Space) -> Floats:
    def recorded(role: str, place: str = "choices") -> Any:
        return space.rewards[_helper(name, role)].get(place, 0.0)

    paid = np.where(recorded("set") > 0, recorded("all"), recorded("default", "states"))
    if (ways := space.values.get(_helper(name, "way"))) is not None:
        for way in np.unique(ways):
            paid = paid + np.where(ways[space.moves.target] == way, recorded(str(way)), 0)
    return paid


def _assignment(name: str, edge: Node, destination: Node) -> Node | None:
    """The value and the index of the last assignment to the variable on the way to the destination."""
    found = [node for part in (edge, destination) for node in part.get("assignments", []) if node["ref"] == name]
    if not found:
        return None
    last = max(found, key=lambda node: node.get("index", 0))
    return {key: last[key] for key in ("value", "index") if key in last}


def _is_number(node: Any) -> bool:
    return isinstance(node, int | float)


def _kind(declaration: Node) -> Kind | None:
    """None for an array or a clock."""
    form = declaration["type"]
    if isinstance(form, dict):
        return _KINDS[form["base"]] if form["kind"] == "bounded" else None
    return _KINDS.get(form)


def _nodes(tree: Any) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        if isinstance(node := waiting.pop(), dict):
            yield node
            waiting += node.values()
        elif isinstance(node, list):
            waiting += node


def _mended(node: Node) -> Node:
    """An operator that Storm computes wrongly for some operands, in terms of those that it gets right."""

    def binary(left: Any, operator: str, right: Any) -> Node:
        return {"op": operator, "left": left, "right": right}

    def choice(condition: Node, then: Any, otherwise: Any) -> Node:
        return {"op": "ite", "if": condition, "then": then, "else": otherwise}

    match node:
        case {"op": "%", "left": left, "right": right}:
            return binary(left, "-", binary(right, "*", {"op": "floor", "exp": binary(left, "/", right)}))
        case {"op": "pow", "left": base, "right": exponent}:  # see the same in terms.py
            return binary(choice(binary(exponent, "=", exponent), binary(base, "max", base), base), "pow", exponent)
        case {"op": "sgn", "exp": number}:
            return choice(binary(number, "<", 0), -1, choice(binary(0, "<", number), 1, 0))
        case {"op": "trc", "exp": number}:
            return choice(binary(number, "<", 0), {"op": "ceil", "exp": number}, {"op": "floor", "exp": number})
    return node
