"""The public API as objects: whatever `__all__` exports, and the members that docs/api.md lists."""

import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import fractile

_API = (Path(__file__).resolve().parents[1] / "api.md").read_text("utf-8")
_ROW = re.compile(r"^\| (.+?) \| (`.+`) \|$", re.MULTILINE)


class Public(NamedTuple):
    """A public function or class, with the path that imports it and the names of its public members."""

    path: str
    value: Any
    members: list[str]


def table(heading: str) -> dict[str, list[str]]:
    """The names in each row of the table under a heading of docs/api.md."""
    section = _API.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return {first: re.findall(r"`(\w+)`", names) for first, names in _ROW.findall(section)}


def modules() -> list[ModuleType]:
    """The modules of the package that are loaded."""
    return [module for name, module in sorted(sys.modules.items()) if name.partition(".")[0] == "fractile"]


def exported(module: ModuleType = fractile, path: str = "fractile") -> Iterator[Public]:
    """Each function and class in the module's `__all__`, and in those of the modules that it exports."""
    for name in module.__all__:
        if inspect.ismodule(value := getattr(module, name)):
            yield from exported(value, f"{path}.{name}")
        else:
            yield Public(f"{path}.{name}", value, _members(name, value))


def returned() -> Iterator[Public]:
    """Each class that has public members but is not exported, since its objects come from the functions."""
    known = [public.value for public in exported()]
    for owner, names in table("Members").items():
        if owner[0] != "`" and (kind := _class_with(names)) not in known:
            yield Public(f"{kind.__module__}.{kind.__name__}", kind, names)


def _members(name: str, value: Any) -> list[str]:
    """The row of a class: the one with its name, or else the one that describes it in words, as "an explorer" does."""
    rows = table("Members") if inspect.isclass(value) else {}
    described = (names for owner, names in rows.items() if owner[0] != "`" and _class_with(names) is value)
    return rows.get(f"`{name}`") or next(described, [])


def _class_with(names: list[str]) -> type:
    """The class that a row of members describes: the most general one that has them all."""
    classes = {member for module in modules() for member in vars(module).values() if inspect.isclass(member)}
    fitting = [
        candidate
        for candidate in classes
        if candidate.__module__.startswith("fractile.")
        and set(names) <= {*dir(candidate), *getattr(candidate, "__dataclass_fields__", ())}
    ]
    general = [candidate for candidate in fitting if all(issubclass(other, candidate) for other in fitting)]
    if not general:
        raise LookupError(f"docs/api.md lists the members {names}, and {len(fitting)} classes have them all")
    return general[0]
