"""Models that run until a goal, from the Quantitative Verification Benchmark Set, beside Storm."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

from measure import measure
from table import agree, report, row
from work import Work, warm_up

import fractile as fr


class Case(NamedTuple):
    """With the least mean that the set publishes."""

    name: str
    constants: str
    reward: str
    goal: str
    mean: float


CASES = [
    Case("consensus.4", "K=2", "steps", "finished", 192),
    Case("wlan.2", "COL=0", "time", "s1=12 & s2=12", 1325),
    Case("csma.3-2", "", "time", "all_delivered", 93.62411801),
]
LARGE = [
    Case("consensus.6", "K=2", "steps", "finished", 432),
    Case("wlan.5", "COL=0", "time", "s1=12 & s2=12", 1325),
    Case("csma.3-4", "", "time", "all_delivered", 107.31147850),
]
CRITERIA = {"mean": fr.Expected(), "95% budget": fr.Quantile(0.05, then="none"), "worst 5%": fr.CVaR(0.05, then="none")}


def beside_storm(folder: Path, scratch: Path) -> None:
    for case in CASES:
        ours = {name: measure(solve, folder, case, criterion) for name, criterion in CRITERIA.items()}
        for name, target in (("mean", 1), ("95% budget", 5)):
            agree(ours[name].value, peer := measure(storm, folder, case, name), 1e-5)
            report(f"{name} of {case.name}; Storm", ours[name], peer, target)
        report(f"worst 5% of {case.name}; our budget", ours["worst 5%"], ours["95% budget"], 1 / 4)
        fr.save(_load(folder, case, costs=False), path := scratch / "goal.drn", lossy=True)
        agree((loaded := measure(load, path)).value, peer := measure(storm_load, path))
        report(f"loading {case.name} as DRN; Storm", loaded, peer, 1 / 2)


def large(folder: Path) -> None:
    for case in LARGE:
        for name, criterion in CRITERIA.items():
            run = measure(solve, folder, case, criterion)
            if name == "mean":
                agree(case.mean, run)
            cells = f"{run.seconds:.3g} s, {run.megabytes:.0f} MB", "", "", "180 s, 4 GB"
            row(f"{name} of {case.name}, {run.value:.10g}", *cells, met=run.seconds < 180 and run.megabytes < 4000)


def solve(folder: Path, case: Case, criterion: Any) -> Work:
    """Each run has a copy of the model, so that none gains from what an earlier one worked out."""
    mdp = _load(folder, case, costs=True)
    warm_up("dp")

    def work() -> float:
        result = fr.solve(dataclasses.replace(mdp, stages=(dataclasses.replace(mdp.stages[0]),)), criterion)
        if result.status != "optimal":
            raise SystemExit(f"{case.name}: the {criterion} is {result.status}")
        return -result.value

    return work


def storm(folder: Path, case: Case, name: str) -> Work:
    """The value alone; the mean in Storm's sound mode."""
    import stormpy

    program, _ = stormpy.instantiate_constants(
        stormpy.parse_prism_program(folder / f"{case.name}.prism"), case.constants
    )
    goal, reward = f"({case.goal})" if "=" in case.goal else f'"{case.goal}"', f'{{"{case.reward}"}}'
    text = f"R{reward}min=? [F {goal}]" if name == "mean" else f"quantile(B, Pmax>0.95 [F{reward}<=B {goal}])"
    (query,), settings = stormpy.parse_properties(text, program), stormpy.Environment()
    settings.solver().force_soundness = name == "mean"
    model = stormpy.build_model(program, [query])
    start = model.initial_states[0]
    return lambda: float(stormpy.model_checking(model, query, only_initial_states=True, environment=settings)[start])


def load(path: Path) -> Work:
    return lambda: len(fr.load(path).states)


def storm_load(path: Path) -> Work:
    import stormpy

    return lambda: stormpy.build_model_from_drn(str(path)).nr_states


def _load(folder: Path, case: Case, costs: bool) -> fr.MDP:
    settings = {"constants": case.constants or None, "reward": case.reward, "until": case.goal}
    return fr.load(folder / f"{case.name}.prism", **settings, costs=costs)
