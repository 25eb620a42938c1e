"""Measures and constraints from text, such as `0.7*mean + 0.3*cvar(0.05) >= 40`. It is parsed, and never run."""

import json
import re

from ...models.process.conditions import Counted, is_counted
from ...support.errors import InputError, quoted
from .blends import Blend, Constraint
from .term import MEASURES, Term

_NUMBER = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?"
_QUOTED = r""" "(?:[^"\\]|\\.)*+" | '[^']*+' """
# Each repeat is possessive, so that text which does not match is refused without trying it in many ways.
_PART = re.compile(
    rf"""\s*+(?P<sign>[-+]?)\s*+(?:
        (?:(?P<weight>{_NUMBER})\s*+\*?\s*+)? (?![eE][-+]?\d)
        (?P<name>[^\W\d]\w*+) \s*+ (?:\((?P<inside>[^)]*+)\))?
        | (?P<constant>{_NUMBER})
    )\s*+""",
    re.VERBOSE,
)
_SENSE = re.compile(r">=|<=|≥|≤|[<>=]=?")
_NESTING = re.compile(rf"{_QUOTED} | [()]", re.VERBOSE)
_LONGEST = 5000  # characters: far more than anyone types, and few enough to read at once whatever they are


def parse_blend(text: str) -> Blend:
    _check_length(text)
    plain = _outline(text).replace("−", "-")
    position, total = 0, Blend(())
    while position < len(plain) or not position:
        part = _PART.match(plain, position)
        if part is None or (position and not part["sign"]):
            rest = text[position:].strip()
            place = f"at {quoted(rest)}" if rest else "where it ends"
            raise InputError(f"cannot read {quoted(text)} {place}; write a sum such as 0.7*mean + 0.3*cvar(0.05)")
        position = part.end()
        sign = -1.0 if part["sign"] == "-" else 1.0
        if part["constant"]:
            total += sign * float(part["constant"])
        else:
            inside = "" if part["inside"] is None else text[slice(*part.span("inside"))]
            term = _term(part["name"].lower(), inside, text)
            total += sign * float(part["weight"] or 1) * Blend.single(term)
    return total


def parse_constraint(text: str) -> Constraint:
    _check_length(text)
    senses = list(_SENSE.finditer(_outline(text)))
    if len(senses) != 1 or senses[0].group() not in (">=", "<=", "≥", "≤"):
        raise InputError(f"a constraint has one >= or <=, as in 'cvar(0.05) >= 40', and {quoted(text)} does not")
    (sense,) = senses
    left, right = parse_blend(text[: sense.start()]), parse_blend(text[sense.end() :])
    at_least = sense.group() in (">=", "≥")
    if not left.terms:  # a limit is kept with its measures on the left
        left, right, at_least = right, left, not at_least
    return left >= right if at_least else left <= right


def _outline(text: str) -> str:
    """The text with whatever stands within its outermost brackets blanked out."""
    outline, depth, opened = list(text), 0, 0
    for found in _NESTING.finditer(text):
        if found.group() == "(":
            depth += 1
            opened = found.end() if depth == 1 else opened
        elif found.group() == ")" and depth:
            depth -= 1
            if not depth:
                outline[opened : found.start()] = " " * (found.start() - opened)
    return "".join(outline)


def _term(name: str, inside: str, text: str) -> Term:
    if name not in MEASURES:
        forms = [kind.form() for _, kind in sorted(MEASURES.items())]
        raise InputError(
            f"in {quoted(text)}, {quoted(name)} is no measure; there are {', '.join(forms)}, as in mean(cost) for a "
            "named reward"
        )
    measure = MEASURES[name]
    if measure.takes_condition:
        return measure(reward=Counted.of(inside) if inside.strip() else None)
    level, reward = "0", inside
    if measure.argument:
        level, _, reward = inside.partition(",")
        level = level.replace("−", "-")
    if not re.fullmatch(f"[-+]?{_NUMBER}", level.strip()):
        raise InputError(f"in {quoted(text)}, {name} needs a number first, as in {name}(0.1) or {name}(0.1, cost)")
    return measure(float(level), _reward_name(reward.strip(), text))


def _reward_name(written: str, text: str) -> str | None:
    if is_counted(written):
        return Counted.of(written[1:-1])
    if written.startswith("'"):
        return written[1:-1] or None
    if not written.startswith('"'):
        return written or None
    try:
        return json.loads(written) or None
    except ValueError as error:
        raise InputError(f"in {quoted(text)}, cannot read the name {quoted(written)}") from error


def _check_length(text: str) -> None:
    if len(text) > _LONGEST:
        raise InputError(f"{quoted(text)} has {len(text):,} characters, and an expression may have {_LONGEST:,}")
