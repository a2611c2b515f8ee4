"""Telling a table's first and last rows, which may have gaps, from the text around them."""

import re
from collections.abc import Sequence

from .numbers import USUAL_UNIT, count_numbers, is_missing, is_quantity
from .table import Row, trimmed, words
from .units import UNIT_LABEL

_HEAD = 1000
_DASHES = "-–—− "
# What is said of a whole table, as in 'Frequency,3e9'.
_PROPERTY = re.compile(
    r"(?i)(?<![a-z])(?:freq[a-z]*|wavelength|lambda|date|year|version|rev(?:ision)?|count|number"
    r"|rows|elements|size|spacing|pitch|site|origin|lat(?:itude)?|lon(?:gitude)?|sll"
    r"|station|array|project|table|temp[a-z]*|layout|channels|^(?:n|f[c0])$)(?![a-z])"
)


def leading_text(rows: list[Row]) -> tuple[list[Row], Row | None, list[Row]]:
    """Notes, unknown titles (if any) and rows, for a table whose header was not recognised."""
    head = rows[:_HEAD]
    counts = [count_numbers(row.cells) for row in head]
    if not any(counts):
        return [], None, rows
    sizes = [(n, len(trimmed(row.cells)), row) for n, row in zip(counts, head, strict=True) if n]
    usual, width, model = sorted(sizes)[len(sizes) // 2]

    def is_row(cells: list[str], count: int) -> bool:
        filled = trimmed(cells)
        if cells[0].endswith((":", "=")):
            return False
        if cells == [str(len(rows) - 1)] and width > 1:  # a count of the rows
            return False
        if _is_row_with_gaps(cells, model.cells):
            return True
        if len(filled) == width:
            # Numbers may be damaged, as in (7.5); in a single column there is no other sign.
            damaged = r"[^A-Za-z]*\d[^A-Za-z]*" if usual > 1 else r".*\d.*"
            return count > 0 or bool(re.fullmatch(damaged, filled[-1][:80]))
        return count > 0 and (count >= usual or is_quantity(cells[0]))

    first = next((at for at, row in enumerate(head) if is_row(row.cells, counts[at])), 0)
    above, rows = rows[:first], rows[first:]
    adjoins = above and rows and above[-1].line == rows[0].line - 1
    if adjoins and len(trimmed(above[-1].cells)) == width and not counts[first - 1]:
        return above[:-1], above[-1], rows
    return above, None, rows


def footer(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows, and the prose that stands apart below them."""
    end = next((n for n in range(len(rows), 0, -1) if count_numbers(rows[n - 1].cells)), 0)
    if not 0 < end < len(rows) or rows[end].line == rows[end - 1].line + 1:
        return rows, []
    model = trimmed(rows[end - 1].cells)
    for _, cells in rows[end:]:
        if len(trimmed(cells)) == len(model) or _is_row_with_gaps(cells, model):
            return rows, []
    return rows[:end], rows[end:]


def stray_row(above: Sequence[Row], model: list[str]) -> Row | None:
    """A line above the header that is like the `model` row, and has no titles of its own."""
    numbers = count_numbers(model)
    for row in above:
        if len(trimmed(row.cells)) == len(trimmed(model)) > 1:
            if not count_numbers(row.cells):
                return None
            pairs = zip(row.cells, model, strict=False)
            if count_numbers(row.cells) == numbers and all(
                is_quantity(cell) if is_quantity(like) else _form(cell) == _form(like)
                for cell, like in pairs
            ):
                return row
    return None


def short_row(above: Sequence[Row], model: list[str]) -> Row | None:
    """A line that was taken for a title, though it starts like `model` and has several numbers."""
    for row in above:
        kinds = list(map(is_quantity, row.cells))
        is_label = row.cells[0].endswith((":", "="))
        if sum(kinds) > 1 and not is_label and kinds == list(map(is_quantity, model))[: len(kinds)]:
            return row
    return None


def numbered_comment(comments: Sequence[Row], model: list[str]) -> Row | None:
    """A line such as '#2,1,0' among rows that start with a name, and so is no disabled row."""
    kinds = list(map(is_quantity, trimmed(model)))
    for row in comments if not kinds[0] else ():
        if (
            re.fullmatch(r"#\d+", row.cells[0])
            and list(map(is_quantity, trimmed(row.cells))) == kinds
        ):
            return row
    return None


def units_in_row(cells: list[str], model: list[str], numbered: bool) -> list[str] | None:
    """The units in the row under the titles, or None if that may be an element's row.

    `model` is the next row, and `numbered` says that the first column holds none of the values.
    """
    if count_numbers(cells):
        return None
    units = [cell.strip("[]()" + _DASHES) for cell in cells]
    bracketed = [
        bool(re.fullmatch(r"[\[(]\D*[\])]", cell)) and not (unit and is_missing(unit))
        for cell, unit in zip(cells, units, strict=True)
    ]
    for cell, like, enclosed in zip(cells, model, bracketed, strict=False):
        if enclosed or (is_quantity(like) and USUAL_UNIT.fullmatch(cell)):
            return units
    # Dashes also stand for missing values. Only the want of a name shows that this is no element.
    named = (numbered and model[0]) or any(cell and not is_quantity(cell) for cell in model)
    if named and not any(units[1:]) and (not units[0] or UNIT_LABEL.fullmatch(units[0])):
        return []
    return None


def _is_row_with_gaps(cells: list[str], model: list[str]) -> bool:
    """Whether the cells would be a row like `model`, if their missing values were filled in."""
    if len(trimmed(cells)) > len(model):
        return False
    pairs = [(cell, like) for cell, like in zip(cells, model, strict=False) if cell]
    values = [cell for cell, like in pairs if is_quantity(like)]
    names = [(cell, like) for cell, like in pairs if not is_quantity(like)]
    fits = all(is_quantity(cell) or is_missing(cell) for cell in values)
    if any(_form(cell) == _form(like) and (values or cell != like) for cell, like in names):
        return fits or count_numbers(values) > 0
    brief = len(values) == 1 or len(cells) < len(model)
    if brief and any(_is_property(cell, like) for cell, like in names):
        return False
    if len(values) == 1 and len(cells) < len(model) and (values[0].isdecimal() or not names):
        return is_quantity(cells[0])  # a title such as 'Station 7', or a stray mark
    return fits and bool(values)


def _is_property(cell: str, like: str) -> bool:
    """'Station' says something of a table, but 'Station North' above 'Station South' is a row."""
    return bool(_PROPERTY.search(cell)) and set(words(cell)).isdisjoint(words(like))


def _form(name: str) -> str:
    """What names in a series share: 'A1' and 'B12' have one form, as do 'ant7' and 'ant8'."""
    return re.sub(r"(?<![a-z])[a-z](?![a-z])", "a", re.sub(r"\d+", "0", name[:80].lower()))
