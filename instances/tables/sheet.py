"""A table as named columns, each of whose rows knows its place."""

import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support import Floats, InputError, InputWarning, Ints, PathLike, listing, refuse_each
from .columns import Column, NumberColumn, tidy_cell
from .numerals import currency, decimal_mark, doubtful_point, is_number, typed_number

_ALIASES = {
    "idstatefrom": "state",
    "idstate": "state",
    "idaction": "action",
    "idstateto": "next_state",
    "nextstate": "next_state",
    "idoutcome": "scenario",
}
NUMERIC = re.compile(r"(probability|reward)(_.+)?|cost|count|weight|wealth(_sign|_discount)?|terminal_reward|time")


@dataclass(frozen=True)
class Sheet:
    """A table as named columns. `place` gives the start of an error message about a row.

    `figures` are columns of numbers beyond the usual ones. `whole` is the table that this one was made from, whose
    numbers decide what a comma is.
    """

    path: PathLike
    columns: Mapping[str, Column]
    size: int
    place: Callable[[int], str]
    figures: tuple[str, ...] = ()
    whole: "Sheet | None" = None

    def select(self, rows: Ints) -> "Sheet":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return Sheet(self.path, columns, len(rows), lambda row: self.place(rows[row]), self.figures, self)

    def filled(self, name: str) -> Column:
        """A column without an empty cell."""
        refuse_each(np.flatnonzero(self.columns[name].blank()), lambda row: f"{self.place(row)}{name} is empty")
        return self.columns[name]

    def labels(self, name: str) -> list[str]:
        return self.filled(name).cells()

    def numbers(self, name: str, blank: float | None = None, infinite: Collection[float] = ()) -> Floats:
        """A column of numbers, which are finite or among `infinite`.

        `blank` stands for an empty cell, or for all if there is no such column.
        """
        if blank is not None and name not in self.columns:
            return np.full(self.size, blank)
        column = self.columns[name]
        never_text, plain = isinstance(column, NumberColumn), column.plain
        if plain is not None and (never_text or "," not in self.decimal_marks):
            finite = np.isfinite(plain)
            if finite.all() or np.isin(plain[~finite], list(infinite)).all():
                return plain
        values, problems, marks = np.zeros(len(column.texts)), {}, () if never_text else self.decimal_marks
        for code, text in enumerate(column.texts):
            try:
                values[code] = blank if blank is not None and not text else typed_number(text, marks, infinite)
            except ValueError as error:
                problems[code] = f"is {text!r}, which is {error}" if text else "is empty"
        bad = np.flatnonzero(np.isin(column.codes, list(problems)))
        refuse_each(bad, lambda row: f"{self.place(row)}{name} {problems[column.codes[row]]}")
        self._check_currency(name)
        return values[column.codes]

    def agreed(self, name: str, given: Floats, key: Ints, owner: str) -> Floats:
        """One of a column's numbers per key, which all its rows that give one must agree on; NaN where none does."""
        values = np.full(key.max(initial=0) + 1, np.nan)
        (row,) = np.nonzero(~np.isnan(given))
        values[key[row[::-1]]] = given[row[::-1]]
        if bad := row[values[key[row]] != given[row]].tolist():
            here, elsewhere = given[bad[0]], values[key[bad[0]]]
            raise InputError(f"{self.place(bad[0])}{name} is {here:g}, but {elsewhere:g} elsewhere for that {owner}")
        return values

    def note_doubtful_point(self, semicolons: bool = False) -> None:
        """Warn of a point that may mark thousands, if the table seems to come from where decimals take a comma.

        Semicolons suggest that, and so does a currency other than the dollar.
        """
        signs = (currency(text) for column in self.numeric if column.plain is None for text in column.texts[:100])
        if not semicolons and all(sign is None or sign.endswith("$") for sign in signs):
            return
        others = [column for name, column in self.columns.items() if not is_reserved(name)]  # they may be next states
        texts = [text for column in others for text in column.texts[:100] if is_number(text)]
        if doubtful := doubtful_point([text for column in self.numeric for text in column.texts], texts):
            message = f"the point in {doubtful} is read as a decimal point; if it marks thousands, remove it"
            warnings.warn(f"{self.path}: {message}", InputWarning, stacklevel=2)

    def _check_currency(self, name: str) -> None:
        column = self.columns[name]
        signs = {sign: code for code, text in enumerate(column.texts) if (sign := currency(text))}
        if len(signs) > 1:
            row = int(np.argmax(column.codes == list(signs.values())[1]))
            raise InputError(f"{self.place(row)}{name} mixes the currencies {listing(list(signs))}; use one")

    def times(self, most: int) -> Ints:
        """The column `time`, with −1 where it is empty or absent."""
        if "time" not in self.columns:
            return np.full(self.size, -1)
        times = self.numbers("time", blank=np.nan)
        if len(bad := np.flatnonzero((times < 0) | (times >= most) | (times % 1 > 0))):
            raise InputError(
                f"{self.place(bad[0])}time is {times[bad[0]]:g}, not a whole number from 0 to {most - 1:,}"
            )
        return np.nan_to_num(times, nan=-1).astype(np.int64)

    @property
    def numeric(self) -> list[Column]:
        """The columns that are read as numbers."""
        figures = set(self.figures)
        return [column for name, column in self.columns.items() if NUMERIC.fullmatch(name) or name in figures]

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that the table's numbers prove. It is empty if no number suggests a decimal comma."""
        if self.whole is not None:
            return self.whole.decimal_marks
        numeric = self.numeric
        if not any(
            "," in text or (text.count(".") > 1 and decimal_mark(text) == ",")
            for column in numeric
            if column.plain is None
            for text in column.texts
        ):
            return set()
        return {mark for column in numeric for text in column.texts if (mark := decimal_mark(text))}


def is_reserved(name: str) -> bool:
    """Whether a column of this name has a meaning of its own."""
    return name in ("state", "action", "next_state", "scenario", "wealth_reward") or NUMERIC.fullmatch(name) is not None


def column_name(cell: str) -> str:
    """A reserved name in lower case with underscores, "" for an index, and any other as it is, like a state's.

    The NAME of reward_NAME stays as it is too.
    """
    cell = cell.strip().lstrip("\ufeff")
    if named := re.fullmatch(r"reward[\s_]+(.+)", cell, re.IGNORECASE):
        return "reward_variance" if named[1].lower() == "variance" else f"reward_{named[1]}"
    name = re.sub(r"[\s-]+", "_", cell.lower())
    name = _ALIASES.get(name, name)
    return "" if name.startswith("unnamed:") else name if is_reserved(name) else tidy_cell(cell)
