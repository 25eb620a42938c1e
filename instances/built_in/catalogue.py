"""The built-in instances, named as in `garnet:states=250,seed=1`."""

import inspect
from collections.abc import Callable
from pathlib import Path

from ...models.process import MDP
from ...support import InputError, listing
from .chain import chain
from .data_centre import data_centre
from .garnet import garnet
from .hiv import hiv
from .inventory import inventory
from .machines import machine_repair, machine_ring, random_rewards
from .small import EXAMPLES, driving, example_2, gamble, proxy_trap, workshop
from .storage import storage
from .treatment import treatment
from .ward import ward

BUILT_INS: dict[str, Callable[..., MDP]] = {
    "workshop": workshop,
    "gamble": gamble,
    "example-2": example_2,
    "inventory": inventory,
    "storage": storage,
    "treatment": treatment,
    "ward": ward,
    "garnet": garnet,
    "data-centre": data_centre,
    "chain": chain,
    "hiv": hiv,
    "driving": driving,
    "proxy-trap": proxy_trap,
    "machine-ring": machine_ring,
    "machine-repair": machine_repair,
    "random-rewards": random_rewards,
}

POLICIES = {"proxy-trap-operator": EXAMPLES / "proxy-trap-operator.csv"}


def defaults(name: str) -> dict[str, int | float | str]:
    """The parameters of a built-in instance. Each has the type of its default."""
    return {key: parameter.default for key, parameter in inspect.signature(BUILT_INS[name]).parameters.items()}


def description(source: str) -> str:
    """What a built-in instance is, for a report. A file has none."""
    build = None if Path(source).exists() else BUILT_INS.get(name := source.partition(":")[0])
    if build is None:
        return ""
    given = dict(_settings(source))
    settings = ", ".join(f"{key} = {given.get(key, default)}" for key, default in defaults(name).items())
    description = (inspect.getdoc(build) or "").replace("`", "")
    return f"{description}\n\nHere {settings}." if settings else description


def build(specification: str) -> MDP:
    name = specification.partition(":")[0]
    known, given = defaults(name), {}
    for key, text in _settings(specification):
        if key not in known:
            raise InputError(f"{name} has no parameter {key!r}; it has {listing(list(known), 20) or 'none'}")
        try:
            given[key] = type(known[key])(text)
        except ValueError as error:
            kind = "a whole number" if isinstance(known[key], int) else "a number"
            raise InputError(f"{name}: {key} must be {kind}, not {text!r}") from error
    return BUILT_INS[name](**given)


def _settings(specification: str) -> list[tuple[str, str]]:
    pairs = (setting.partition("=") for setting in specification.partition(":")[2].split(",") if setting)
    return [(key.strip().replace("-", "_"), text.strip()) for key, _, text in pairs]
