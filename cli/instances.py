"""The commands that take an instance alone, or nothing."""

from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from ..instances import save
from ..instances.built_in.catalogue import BUILT_INS, defaults
from ..models.evaluation import QuantileLevel, Side, Tail
from ..models.process.transformations import truncation_note
from ..reports import plot as plots
from ..reports.curve import quantile_curve_data, quantile_curve_table
from ..reports.plot.style import check_figure_paths
from ..reports.survey import survey, survey_text
from ..reports.text import Facts, Table, model_facts, rounding_note
from ..reports.wording import Wording
from ..solvers.curves import cvar_curve, quantile_curve
from ..support import Clock, InputError, check_writable
from . import output
from .options import DEFAULT_MODEL, Instance, Json, ModelOptions, Rounding, Taus, TimeLimit, plot_option

_LISTED_STEPS = 25


def curve(
    instance: Instance,
    /,
    *,
    measure: Literal["quantile", "cvar"] = "quantile",
    taus: Annotated[Taus, Parameter(show_default=False)] = (),
    side: Side = "lower",
    tail: Tail = "lower",
    all_states: bool = False,
    everything: Annotated[bool, Parameter(name="--all")] = False,
    model: ModelOptions = DEFAULT_MODEL,
    tolerance: Rounding = None,
    time_limit: TimeLimit = None,
    plot: Annotated[Path | None, plot_option("the curve over that of the policy with the best mean")] = None,
    plot_policy: Annotated[Path | None, plot_option("the best first action by level", "--plot-policy")] = None,
    as_json: Json = False,
) -> None:
    """Print the best quantile, or the best CVaR, for every level.

    Args:
        measure: What to optimise at each level.
        side: For quantiles: which to take where the distribution is flat at a level.
        tail: For CVaR: the worst tau share, or the best 1 - tau share.
        all_states: For quantiles: give the levels from every state, and not only from the start.
        everything: For quantiles: list every step of the curve, however many there are.
    """
    if (side != "lower" or all_states or everything or plot_policy) if measure == "cvar" else tail != "lower":
        raise InputError(
            "--side, --all-states, --all and --plot-policy go with quantiles, and --tail with --measure cvar"
        )
    levels = [QuantileLevel(tau, side).tau for tau in taus or ()]
    check_figure_paths(plot, plot_policy)
    mdp = model.load(instance)
    wording = Wording.of(mdp)
    with output.progress_bar() as bar:
        progress = Clock.allowing(time_limit, bar).tick
        if measure == "cvar":
            tails = cvar_curve(mdp, tail, tolerance=tolerance, progress=progress)
            levels = levels or list(tails.levels)
            content: dict[str, Any] = {
                "tail": tail,
                "error": tails.error,
                "values": [tails.cvar(tau) for tau in levels],
            }
            heading = f"least mean {wording.total} of the {'worst tau' if tail == 'lower' else 'best 1-tau'}"
            heading = wording.heading(heading if wording.sign < 0 else f"best CVaR, {tail} tail")
            body = Table(("tau", heading), zip(levels, map(wording.shown, content["values"]), strict=True))
        else:
            best = quantile_curve(mdp, tolerance=tolerance, progress=progress)
            levels = levels or list(best.levels)
            content = quantile_curve_data(best, levels, side, all_states)
            by_step = everything or (len(content["steps"]) <= _LISTED_STEPS and not taus)
            body = quantile_curve_table(content, levels, by_step, wording)
    notes = rounding_note(content["error"], "each optimum is") + truncation_note(
        (tails if measure == "cvar" else best).mdp
    )
    if measure != "cvar" and best.mdp.indefinite and (by_step or as_json):
        notes.append(
            "where the steps have no end, those in the last 1e-06 of the levels are not told apart; --tau gives any"
        )
    if mdp.uncertainty is not None:
        notes.append(f"the curve ignores the uncertainty ({mdp.uncertainty}), and takes the average model")
    output.note(*notes)
    if as_json:
        output.show_json(mdp, {"measure": measure, "taus": levels, **content, "notes": notes})
    else:
        output.show(Facts(model_facts(mdp)), body)
    output.draw(plot, plots.curve, tails if measure == "cvar" else best)
    output.draw(plot_policy, lambda: plots.policy_by_level(best, taus or None))


def info(
    instance: Instance,
    /,
    *,
    model: ModelOptions = DEFAULT_MODEL,
    plot: Annotated[Path | None, plot_option("the graph of a small model")] = None,
    as_json: Json = False,
) -> None:
    """Describe a model: its sizes, rewards and special states, and which criteria apply to it."""
    check_figure_paths(plot)
    mdp = model.load(instance)
    output.draw(plot, plots.graph, mdp)
    found = survey(mdp)
    if as_json:
        output.show_json(mdp, found)
    else:
        output.show(*survey_text(mdp, found))


def convert(
    instance: Instance,
    path: Path,
    /,
    *,
    lossy: bool = False,
    model: ModelOptions = DEFAULT_MODEL,
    as_json: Json = False,
) -> None:
    """Write a model in another format.

    Args:
        path: FILE.csv for the transition table, FILE.drn for Storm, or FILE.json, which holds everything; and then
            .gz or .xz to compress it.
        lossy: Write it even if the format cannot hold all of the model.
    """
    check_writable(path, spare=instance)
    mdp = model.load(instance)
    lost = save(mdp, path, lossy=lossy)
    output.note(*(f"{path} lacks {part}" for part in lost))
    if as_json:
        output.show_json(mdp, {"file": path, "lost": lost})
    else:
        output.show(Facts([("file", path), *model_facts(mdp)]))


def instances(*, as_json: Json = False) -> None:
    """List the built-in instances and their parameters."""
    listed = [
        {"name": name, "parameters": defaults(name), "summary": (build.__doc__ or "").partition("\n")[0]}
        for name, build in BUILT_INS.items()
    ]
    if as_json:
        output.show_json(None, {"instances": listed})
        return
    settings = [", ".join(f"{key}={value}" for key, value in defaults(name).items()) for name in BUILT_INS]
    rows = [(entry["name"], entry["summary"], text) for entry, text in zip(listed, settings, strict=True)]
    output.show(Table(("name", "what it is", "parameters"), rows))
