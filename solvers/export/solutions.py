"""The solution files of HiGHS, SCIP, CBC, GLPK, Gurobi and CPLEX. Each is known by its content, whatever its name."""

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from ...support import Floats, InputError, PathLike

Given = PathLike | Mapping[str, Any] | Sequence[float] | Floats
"""A solver's file, values by name, or a value for each column."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_Entry = tuple[str, str]


@dataclass(frozen=True)
class SolutionFile:
    """What a file says.

    Attributes:
        entries: The value of each variable that it lists, by name or, if it is `positional`, by its place from 1.
        complete: Whether it lists the zeros too.
        digits: The significant digits that its format keeps.
    """

    solver: str
    entries: dict[str, float]
    objective: float | None
    complete: bool = True
    positional: bool = False
    digits: int = 10


def parse_solution(text: str) -> SolutionFile:
    text = "\n".join(line.rstrip() for line in text.strip().splitlines())
    for mark, parse in _FORMATS:
        if re.search(mark, text, re.MULTILINE):
            return parse(text)
    raise InputError("it is not a solution file of HiGHS, SCIP, CBC, GLPK, Gurobi or CPLEX")


def _highs(text: str) -> SolutionFile:
    status = _found(r"^Model status\n(.*)", text)
    _require(_found(r"^# Primal solution values\n(.*)", text) == "Feasible", "HiGHS", status)
    count = int(_found(r"^# Columns (-?\d+)", text) or 0)
    lines = text.partition("# Columns")[2].partition("\n#")[0].splitlines()[1:]
    entries = _entries(_fields(lines, r"(\S+)\s+(\S+)(?: \d+)?"))
    if len(entries) != abs(count):
        raise InputError(f"it announces {abs(count):,} values and has {len(entries):,}; was it cut short?")
    return SolutionFile("HiGHS", entries, _objective(r"^Objective", text), complete=count > 0)


def _highs_table(text: str) -> SolutionFile:
    """Its style "pretty", whose columns have fixed widths."""
    status = _found(r"^Model status: (.*)", text)
    _require(not re.search("infeasible|unbounded", status, re.IGNORECASE), "HiGHS", status)
    header, *lines = text.partition("\nRows")[0].splitlines()[1:]
    begin, end = header.index("Upper") + len("Upper"), header.index("Primal") + len("Primal")
    entries = _entries((line.split()[-1], line[begin:end]) for line in lines)
    return SolutionFile("HiGHS", entries, _objective(r"^Objective value:", text), digits=6)


def _scip(text: str) -> SolutionFile:
    _require(bool(_found(r"^(objective value:)", text)), "SCIP", _found(r"^solution status: (.*)", text))
    lines = (line for line in text.splitlines() if not re.match("solution status:|objective value:", line))
    entries = _entries(_fields(lines, r"(\S+)\s+(\S+)(?:\s+\(obj:.*\))?"))
    return SolutionFile("SCIP", entries, _objective(r"^objective value:", text), complete=False)


def _cbc(text: str) -> SolutionFile:
    """With all its printing options, the rows come first, and the count begins again at the columns."""
    status, *lines = text.splitlines()
    _require(not re.search("infeasible|unbounded|no integer", status, re.IGNORECASE), "CBC", status.partition(" - ")[0])
    rows = list(_fields(lines, r"(?:\*\*)?\s*(\d+)\s+(\S+)\s+(\S+)\s+\S+"))
    begin = max((n for n in range(1, len(rows)) if int(rows[n][0]) <= int(rows[n - 1][0])), default=0)
    entries = _entries((name, value) for _, name, value in rows[begin:])
    return SolutionFile("CBC", entries, _objective(r"objective value", text), complete=False, digits=8)


def _glpk_report(text: str) -> SolutionFile:
    """What `glpsol -o` prints. A long name has a line to itself."""
    status = _found(r"^Status:\s+(.*)", text)
    _require(bool(re.search(r"OPTIMAL|\bFEASIBLE", status)), "GLPK", status)
    table = re.sub(r"\n {12,}", " ", _found(r"Column name.*\n-[- ]*\n((?:.+\n)*)", text + "\n"))
    entries = _entries(_fields(table.splitlines(), r"\s*\d+ (\S+)\s+(?:(?:\*|B|N[LUFS])\s+)?(\S+).*"))
    return SolutionFile("GLPK", entries, _objective(r"^Objective:.*=", text), digits=6)


def _glpk_plain(text: str) -> SolutionFile:
    """What `glpsol -w` writes, for a basic, an interior-point or an integer solution. It has no names."""
    _, kind, _, _, status, *rest = _found(r"^(s .*)", text).split()
    _require(status in ("o", "f"), "GLPK", _found(r"^c Status:\s+(.*)", text) or status)
    lines = (line for line in text.splitlines() if line.startswith("j "))
    pattern = r"j (\d+) \w (\S+).*" if kind == "bas" else r"j (\d+) (\S+).*"
    entries = _entries(_fields(lines, pattern))
    return SolutionFile("GLPK", entries, _number("the objective", rest[-1]), positional=True)


def _gurobi(text: str) -> SolutionFile:
    lines = (line for line in text.splitlines() if not line.startswith("#"))
    entries = _entries(_fields(lines, r"(\S+)\s+(\S+)"))
    return SolutionFile("Gurobi", entries, _objective(r"^# Objective value =", text), complete=False)


def _gurobi_json(text: str) -> SolutionFile:
    try:
        document = json.loads(text)
        facts = document["SolutionInfo"]
        _require("Vars" in document or "ObjVal" in facts, "Gurobi", f"status {facts.get('Status')}")
        entries = _entries((variable["VarName"], str(variable["X"])) for variable in document.get("Vars", ()))
        return SolutionFile("Gurobi", entries, _number("the objective", str(facts["ObjVal"])), complete=False)
    except (json.JSONDecodeError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is not a whole JSON solution of Gurobi ({error!r})") from error


def _cplex(text: str) -> SolutionFile:
    """Of a pool of solutions, the first."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError("it declares a document type, which no file of CPLEX does")
    try:
        solution = next(ElementTree.fromstring(re.sub(r"^<\?xml.*?\?>", "", text)).iter("CPLEXSolution"), None)
    except ElementTree.ParseError as error:
        raise InputError(f"its XML is broken ({error}); was it cut short?") from error
    if solution is None or (header := solution.find("header")) is None:
        raise InputError("it has no solution with a header")
    _require(header.get("primalFeasible") != "0", "CPLEX", header.get("solutionStatusString", ""))
    entries = _entries((variable.get("name", ""), variable.get("value", "")) for variable in solution.iter("variable"))
    return SolutionFile("CPLEX", entries, _number("the objective", header.get("objectiveValue", "")), complete=False)


_FORMATS: list[tuple[str, Callable[[str], SolutionFile]]] = [
    (r"<CPLEXSolution", _cplex),
    (r'\A\{\s*"SolutionInfo"', _gurobi_json),
    (r"\AModel status\n", _highs),
    (r"\AColumns\n.*Upper +Primal", _highs_table),
    (r"\A(solution status|objective value):", _scip),
    (r"\A[A-Z][\w ()-]* - objective value", _cbc),
    (r"^s (bas|ipt|mip) \d+ \d+ \w .", _glpk_plain),
    (r"\AProblem:.*\nRows:", _glpk_report),
    (r"\A# (Solution for model|Objective value)", _gurobi),
]


def _found(pattern: str, text: str) -> str:
    return match[1] if (match := re.search(pattern, text, re.MULTILINE)) else ""


def _objective(lead: str, text: str) -> float | None:
    return float(digits) if (digits := _found(rf"{lead}\s+({_NUMBER})", text)) else None


def _require(solved: bool, solver: str, status: str) -> None:
    if not solved:
        said = f", and says {status!r}" if status else ""
        raise InputError(f"{solver} found no solution{said}")


def _fields(lines: Iterable[str], pattern: str) -> Iterator[Any]:
    for line in filter(None, lines):
        if (match := re.fullmatch(pattern, line)) is None:
            raise InputError(f"the line {line[:80]!r} does not give a variable and its value")
        yield match.groups()


def _entries(pairs: Iterable[_Entry]) -> dict[str, float]:
    entries: dict[str, float] = {}
    for name, digits in pairs:
        if name in entries:
            raise InputError(f"it gives {name[:80]} twice")
        entries[name] = _number(name[:80], digits)
    return entries


def _number(what: str, digits: str) -> float:
    if not re.fullmatch(_NUMBER, digits.strip()) or not math.isfinite(value := float(digits)):
        raise InputError(f"{what} is {digits.strip()[:40]!r}, which is not a finite number")
    return value
