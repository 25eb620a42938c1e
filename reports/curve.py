"""The optimal quantile curve as data and as a table."""

from typing import Any

from ..models.evaluation import Side
from ..solvers.curves import QuantileCurve
from .text import Table
from .wording import Wording


def quantile_steps(curve: QuantileCurve) -> list[tuple[float, float, Any]]:
    """Each step of the curve as (from τ, to τ, the best quantile between them)."""
    returns, shortfall = curve.steps()
    return list(zip(shortfall.tolist(), [*shortfall[1:].tolist(), 1.0], returns, strict=True))


def quantile_curve_data(curve: QuantileCurve, taus: list[float], side: Side, all_states: bool) -> dict[str, Any]:
    data: dict[str, Any] = {
        "side": side,
        "error": curve.error,
        "values": [curve.quantile(tau, side) for tau in taus],
        "steps": [{"from_tau": low, "to_tau": high, "value": value} for low, high, value in quantile_steps(curve)],
    }
    if all_states:
        states = curve.mdp.start_distribution() if curve.mdp.partial else curve.mdp.states
        data["states"] = {str(state): [curve.quantile(tau, side, state) for tau in taus] for state in states}
    return data


def quantile_curve_table(data: dict[str, Any], taus: list[float], by_step: bool, wording: Wording) -> Table:
    heading, shown = f"best {data['side']} quantile", wording.shown
    heading = wording.heading(heading if wording.sign > 0 else f"least {wording.total} kept with a chance of 1-tau")
    if "states" in data:
        return Table(
            ["state", *(f"τ={tau:g}" for tau in taus)], [[s, *map(shown, row)] for s, row in data["states"].items()]
        )
    if by_step:
        edges = ("tau above", "up to") if data["side"] == "lower" else ("tau from", "to below")
        return Table(
            (*edges, heading), [[step["from_tau"], step["to_tau"], shown(step["value"])] for step in data["steps"]]
        )
    return Table(("tau", heading), zip(taus, map(shown, data["values"]), strict=True))
