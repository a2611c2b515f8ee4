"""A table of text cells, from which rows and columns of numbers are picked."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from ..._core import bad_type, option
from .._source import Source, listed
from .numbers import USUAL_UNIT, Cell, is_missing, is_number, is_quantity, quantities, tidy

Column = str | int
Where = Mapping[str, object] | Mapping[int, object]

NUMBERING = {"element", "elem", "index", "idx", "id", "n", "i", "no", "nr", "number", "channel"}
NUMBERING |= {"ch", "port", "beam", "row", "col", "column", "name", "antenna", "source", "mic"}

_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
# A number that is not alone in its cell, as in '{0.5', 'x = 3', '7;' or '~0.2'.
_BURIED = re.compile(
    r"(?<![\w.])\d*\.\d+(?![\w.])|(?:^[\[({~<>≈∠]+|[={]|: ) ?[-+]?\d+$|^[-+]?\d+[\])};,*]+$"
)
_SAMPLE = 200
_MOST_LABELS = 12
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt|mean|average):?")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Rows of one width, the titles above them (if any), and the file's other text.

    `notes` are comments and title rows. `asides` are remarks after rows, a footer and a sheet's
    name, which need not speak of the whole table.
    """

    source: Source
    titles: list[str]
    title_line: int | None
    rows: list[Row]
    notes: list[Row]
    separator: str
    decimal: str | None
    asides: Sequence[Row] = ()

    def __post_init__(self) -> None:
        if not self.rows:
            raise self.error("there are no rows of numbers")

    @property
    def width(self) -> int:
        return len(self.rows[0].cells)

    def error(self, cause: str) -> ValueError:
        """An error about the columns, placed at the header or else the first row."""
        first = self.rows[0].line if self.rows else None
        return self.source.error(cause, self.title_line or first)

    def name(self, column: int) -> str:
        """How messages call a column."""
        title = self.titles[column] if self.titles else ""
        return f"column {title!r}" if title else f"column {column} (counting from 0)"

    def index(self, column: Column, argument: str) -> int:
        """The place of a column that `argument` names by its title or its number."""
        if isinstance(column, str):
            if len(found := titled(self.titles, column)) == 1:
                return found[0]
            have = (
                f"the titles are {listed(self.titles, 30)}" if self.titles else "there is no header"
            )
            cause = "is the title of several columns" if found else "is not a column"
            raise self.error(
                f"{column!r} in {option(argument)} {cause}: {have}; numbers from 0 also do"
            )
        if not -self.width <= operator.index(column) < self.width:
            raise self.error(
                f"{option(argument)} names column {column}, but they are 0 to {self.width - 1}"
            )
        return column % self.width

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def cells(self, column: int) -> list[Cell]:
        name = self.name(column)
        return [Cell(row.cells[column], row.line, name) for row in self.rows]

    def numeric_columns(self) -> list[int]:
        """Columns that are mostly numbers: a bad cell must not make its column pass for names."""
        return [column for column in range(self.width) if self._mostly(column, is_quantity)]

    def buried_columns(self) -> list[int]:
        """Columns of text whose cells mostly hold a number among other signs."""
        return [
            column
            for column in range(self.width)
            if not self._mostly(column, is_quantity)
            and self._mostly(column, lambda text: bool(_BURIED.search(text[:80])))
        ]

    def _mostly(self, column: int, test: Callable[[str], bool]) -> bool:
        present = filterfalse(is_missing, (row.cells[column] for row in self.rows))
        sample = list(islice(present, _SAMPLE))
        return 2 * sum(map(test, sample)) >= max(1, len(sample))

    def is_whole(self, column: int) -> bool:
        """Whether a column holds only unsigned whole numbers, as ids are."""
        return all(map(str.isdecimal, filter(None, self.texts(column))))

    def counts(self, column: int) -> bool:
        """Whether a column numbers the rows from 0 or from 1."""
        first = self.rows[0].cells[column]
        return first in ("0", "1") and all(
            row.cells[column] == str(n) for n, row in enumerate(self.rows, int(first))
        )

    def is_all(self, column: int, *values: str | float) -> bool:
        """Whether a column holds only these values, in any spelling, or nothing."""
        texts = filterfalse(is_missing, set(self.texts(column)))
        return all(_comparable(re.sub(r"(?<=\d) ?[a-zA-Z°]+$", "", t)) in values for t in texts)

    def row_labels(self) -> list[str]:
        """What each row is called, if there are so few that they could be a table's columns."""
        if len(self.rows) > _MOST_LABELS:
            return []
        firsts = (next(filter(None, row.cells), "") for row in self.rows)
        return [re.split(r"[=:{]|\s[-+\[(]*\.?\d", first)[0].strip() for first in firsts]

    def quantities(self, *columns: Sequence[Cell]) -> list[list[tuple[float, str]]]:
        """The values and units of columns of equal length, read with one decimal mark."""
        cells = [cell for row in zip(*columns, strict=True) for cell in row]
        found = quantities(self.source, cells, self.decimal, semicolons=self.separator == ";")
        return [found[first :: len(columns)] for first in range(len(columns))]

    def select(self, where: Where | None) -> Table:
        """The rows whose cells hold the given values, in the file's order."""
        if not isinstance(where, Mapping | None):
            raise bad_type(f"where must be a dict such as {{'STATION': 'CS001'}}, not {where!r}")
        rows, asked = self.rows, set()
        for column, wanted in (where or {}).items():
            at = self.index(column, "where")
            several = isinstance(wanted, list | tuple | set | frozenset | range | np.ndarray)
            values = list(wanted) if several else [wanted]  # type: ignore[call-overload]
            keys = {_comparable(str(value)): value for value in values}
            present = {_key(row.cells[at], keys): row.cells[at] for row in rows}
            if absent := [keys[key] for key in keys if key not in present] or (
                [] if keys else [[]]
            ):
                raise self.source.error(
                    f"{option('where')} asks for {listed(absent)}, but no row has that in "
                    f"{self.name(at)}: it holds {listed(present.values())}"
                )
            rows = [row for row in rows if _key(row.cells[at], keys) in keys]
            asked.add(rows[-1].cells[at])
        label = next(filter(_SUMMARY.fullmatch, rows[-1].cells), None)
        if (
            label
            and label not in asked
            and sum(label in row.cells for row in rows) == 1 < len(rows)
        ):
            raise self.source.error(
                f"the row {label!r} looks like a total; delete it, or list the rows in "
                f"{option('where')}",
                rows[-1].line,
            )
        return replace(self, rows=rows)


def titled(titles: Sequence[str], name: str) -> list[int]:
    """The columns of this title, in any letter case, and with or without its bracketed unit."""
    exact = [at for at, title in enumerate(titles) if title == name]
    wanted = words(name)
    return exact or [
        at
        for at, title in enumerate(titles)
        if wanted and wanted in (words(title), words(_BRACKETS.sub("", title)))
    ]


def words(title: str) -> list[str]:
    """The words of a title in lower case: 'ETRS-X' and 'etrsX' both give ['etrs', 'x']."""
    title = re.sub(r"(?<=[a-z])(?<!\bd)(?<!_d)(?<!\bm)(?<!_m)(?=[A-Z])", " ", tidy(title))
    return re.findall(r"[^\W\d_]+|\d+|[°%]", title.lower())


def enclosed(title: str) -> list[str]:
    """The text inside each pair of brackets."""
    return [inside.strip() for inside in _BRACKETS.findall(title)]


def bracketed(title: str) -> tuple[list[str], str]:
    """A title's words outside brackets, and the text inside the last ones."""
    return words(_BRACKETS.sub(" ", title)), (enclosed(title) or [""])[-1]


def trimmed(cells: list[str]) -> list[str]:
    """Cells without the empty ones at their end."""
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _comparable(text: str) -> str | float:
    text = tidy(text).strip()
    if is_number(text) and "d" not in text.lower():
        return float(text.replace(",", "."))
    return text.casefold()


def _key(cell: str, wanted: Container[str | float]) -> str | float:
    """What a cell is picked by: its text, or else its number, without a format's unit."""
    number, _, unit = cell.partition(" ")
    key = _comparable(cell)
    return _comparable(number) if key not in wanted and USUAL_UNIT.fullmatch(unit) else key
