"""A program's mathematics as MathML, which browsers typeset without a script."""

import inspect
import re
from collections.abc import Iterable

from ..formulations.criteria import CRITERIA, Criterion
from .latex import mathematics
from .markup import Html, joined, tag


def statement_html(statement: Iterable[tuple[str, str]]) -> Html:
    """A table of typeset lines, each given with the words that open it: "maximise", "subject to" or none."""
    from latex2mathml.converter import convert

    rows = (
        tag(
            "tr",
            tag("td", word),
            tag("td", Html(convert(mathematics(line).replace("'", "′"))), style="text-align: left"),
        )
        for word, line in statement
    )
    return tag("table", *rows, class_="statement")


def general_statement(criterion: Criterion) -> Html:
    """The criterion's docstring as HTML, followed by the docstrings of the criteria that it names.

    Each is cut at its first section, such as "Args:". An indented paragraph is typeset as mathematics.
    """
    text = inspect.getdoc(criterion) or ""
    others = [inspect.getdoc(kind) or "" for kind in CRITERIA if f"`{kind.__name__}" in text]
    parts = []
    for paragraph in "\n\n".join(re.split(r"\n\n\w+:\n", docstring)[0] for docstring in (text, *others)).split("\n\n"):
        if paragraph.startswith(("    ", "maximise")):
            lines = [re.fullmatch(r"\s*(maximise|minimise|subject to|)\s*(.*)", line) for line in paragraph.split("\n")]
            parts.append(statement_html((line[1], line[2]) for line in lines if line))
        else:
            parts.append(tag("p", paragraph.replace("`", "")))
    return joined(*parts)
