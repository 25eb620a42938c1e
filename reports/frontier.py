"""A frontier as a table."""

from ..formulations.measures.blends import Blend
from ..formulations.measures.expressions import parse_blend
from ..solvers.frontier import Frontier
from .question import figure_of
from .text import Table


def frontier_in_words(frontier: Frontier) -> Table:
    """The same table, with each measure named in words and a cost as a positive number."""
    table, blends = frontier_table(frontier), [parse_blend(name) for name in frontier.measures]
    figures = [figure_of(blend, frontier[0].mdp) for blend in blends]
    signs = [_sign(blend) * figure.wording.sign for blend, figure in zip(blends, figures, strict=True)]
    columns = {
        name: (figure.heading, sign) for name, figure, sign in zip(table.headers[1:], figures, signs, strict=False)
    }
    return table.signed(columns | {"slope": ("slope", signs[0] * signs[1])})


def _sign(blend: Blend) -> int:
    return -1 if all(weight < 0 for _, weight in blend.terms) else 1


def frontier_table(frontier: Frontier) -> Table:
    """A measure that is only negated to be maximised, such as -mean(cost), is shown as it is."""
    blends = [parse_blend(name) for name in frontier.measures]
    signs = list(map(_sign, blends))
    rows = []
    for number, (result, point) in enumerate(zip(frontier, frontier.points, strict=True), start=1):
        values = (
            [None, None] if point is None else [sign * value + 0.0 for sign, value in zip(signs, point, strict=True)]
        )
        price = result.details.get("shadow_price", {}).get(frontier.measures[1]) if 1 < number < len(frontier) else None
        smooth = blends[1].measures[0].unit != "return"
        rows.append(
            [
                number,
                *values,
                signs[0] * signs[1] * price if smooth and price is not None else None,
                result.status,
                result.gap,
            ]
        )
    return Table(
        ["point", *(str(sign * blend) for sign, blend in zip(signs, blends, strict=True)), "slope", "status", "gap"],
        rows,
    )
