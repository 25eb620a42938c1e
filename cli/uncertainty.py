"""The commands that exist for parameter uncertainty alone."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from ..formulations.criteria import Percentile
from ..instances.formats.cnf import EPSILON, Reduction, read_cnf
from ..reports.text import Facts, Table, model_facts
from ..solvers import solving as routes
from ..solvers.exploration import Explorer, Method
from ..solvers.notes import Note, kind_of
from ..support import Clock
from . import output
from .options import DEFAULT_MODEL, Instance, Json, ModelOptions, TimeLimit

_LISTED = 10


def sat(
    path: Path, /, *, reduction: Reduction = "rewards", time_limit: float | None = None, as_json: Json = False
) -> int:
    """Decide a CNF formula by reducing it to an uncertain MDP, and solving that as a MILP.

    Args:
        path: A file in the DIMACS CNF format.
        reduction: Whether the scenarios differ in their rewards or in their transitions.
        time_limit: The seconds to allow.
    """
    formula = read_cnf(path)
    with output.progress_bar() as progress:
        result = routes.solve(
            formula.model(reduction), Percentile(EPSILON, floor=0), time_limit=time_limit, progress=progress
        )
    assignment = None if result.policy is None else formula.assignment(result.policy)
    if assignment is not None and not formula.satisfied_by(assignment):
        assignment = None
    satisfiable: bool | None = False
    notes: list[str]
    if assignment is not None:
        satisfiable, notes = True, []
    elif result.status == "infeasible":
        notes = [Note.UNSATISFIABLE_BY_BOUND()]
    elif Note.FLOOR_NOT_REACHED in map(kind_of, result.notes):
        notes = [Note.UNSATISFIABLE_BY_SOLVER(solver=result.solver)]
    else:
        satisfiable, notes = None, ["undecided", *result.notes]
    output.note(*notes)
    sizes = {"variables": formula.variables, "clauses": len(formula.clauses), "reduction": reduction}
    if as_json:
        answer = {
            "satisfiable": satisfiable,
            "assignment": assignment,
            "solver": result.solver,
            "seconds": result.seconds,
        }
        output.show_json(None, answer | sizes | {"notes": notes})
    else:
        verdict = [("satisfiable", {True: "yes", False: "no", None: "unknown"}[satisfiable])]
        verdict += [] if assignment is None else [("assignment", " ".join(map(str, assignment)))]
        output.show(Facts([*verdict, *sizes.items(), ("solver", f"{result.solver}, {result.seconds:.3g} s")]))
    return 1 if satisfiable is None else 0


def explore(
    instance: Instance,
    /,
    *,
    epsilon: float = 0.1,
    cost: float = 0.0,
    method: Method = "bound",
    samples: int = 32,
    compare: bool = False,
    budget: int = 20,
    runs: int = 10,
    seed: int = 0,
    time_limit: TimeLimit = None,
    model: ModelOptions = DEFAULT_MODEL,
    as_json: Json = False,
) -> None:
    """Rank the rewards to measure next by their value of information, and say when to stop.

    Args:
        epsilon: The accepted chance of doing worse, in the percentile criterion that the measurements serve.
        cost: The cost of one measurement. Its variance is --noise, by default 1.
        method: The closed-form lower bound, or Monte Carlo, which also counts a change of policy.
        samples: For Monte Carlo: the outcomes to try for each measurement.
        compare: Also simulate measuring by this ranking, at random and by MBIE.
        budget: For the comparison: the most measurements in a run.
        runs: For the comparison: how many true models to draw.
        seed: The same seed gives the same draws.
    """
    explorer = Explorer(epsilon, 1.0 if model.noise is None else model.noise, cost)
    mdp = (model if model.observations else replace(model, noise=None)).load(instance)
    with output.progress_bar() as bar:
        progress = Clock.allowing(time_limit, bar).tick
        ranking = explorer.rank(mdp, method, samples=samples, seed=seed, progress=progress)
        courses = explorer.compare(mdp, budget=budget, runs=runs, seed=seed, progress=progress) if compare else {}
    stop = ranking[0].value <= cost
    if stop and method == "bound":
        output.note("the bound keeps the present policy; --method monte-carlo also counts what a new one would gain")
    if compare:
        output.note("net of cost and measurements are at the point where each strategy stops")
    if as_json:
        content: dict[str, Any] = {"stop": stop, "next": None if stop else ranking[0].place, "noise": explorer.noise}
        content["ranking"] = [measurement._asdict() | {"value": measurement.value} for measurement in ranking]
        output.show_json(
            mdp,
            content | ({"strategies": {name: course._asdict() for name, course in courses.items()}} if compare else {}),
        )
        return
    reason = "no measurement is proved worth its cost" if method == "bound" else "no measurement seems worth its cost"
    advice = f"stop: {reason}" if stop else f"measure {', '.join(map(str, ranking[0].place))}"
    headers = ["reward of", "worth at least", "Monte Carlo", "standard error"][: 2 if method == "bound" else 4]
    rows = [[", ".join(map(str, place)), *figures][: len(headers)] for place, *figures in ranking[:_LISTED]]
    parts: list[Facts | Table] = [
        Facts([("advice", advice), ("cost", cost), ("noise", explorer.noise), *model_facts(mdp)]),
        Table(headers, rows),
    ]
    if compare:
        headers = [
            "strategy",
            "percentile at first",
            f"after {budget}",
            f"mean after {budget}",
            "net of cost",
            "measurements",
        ]
        rows = [
            [name, c.percentile[0], c.percentile[-1], c.mean[-1], c.net, c.measurements] for name, c in courses.items()
        ]
        parts.append(Table(headers, rows))
    output.show(*parts)
