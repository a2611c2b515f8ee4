"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..._core import option
from .._source import Source

UNSAVED = "(a formula with no saved value)"
USUAL_UNIT = re.compile(
    r"(?i)[cmkuµμ]?[mvw]|[dn]m|in(?:ch(?:es)?)?|f(?:ee)?t|mils?|yd|λ|°|%|db[mw]?"
    r"|(?:deg|rad|(?:milli|centi)?met|wavel|lambda|lin)[a-z.]*"
)

_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+−]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?<!,){_EXPONENT}")
_ONLY_PLAIN = re.compile(r"[-+.0-9eE]*")
_QUANTITY = re.compile(rf"([-+]?[.,]?\d(?:[\d.,]|[ '’]\d{{3}})*{_EXPONENT})\s*((?:[^\W\d]|[°%/])*)")
_PART = rf"[\d.]+{_EXPONENT}"
_COMPLEX = re.compile(rf"\(?[-+]?(?:{_PART} ?[-+]+ ?(?:{_PART}[ij]|[ij]{_PART})|{_PART}[ij])\)?")
_MISSING = re.compile(
    r"(?i)[-–—−?.]{0,3}|[-+]?(?:nan|inf\w*)|n[/.]?a\.?|null|none|tb[cd]|#\S+[!?A]"
)
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+|\d*)(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, groups in (".,", ",.")
}


class Cell(NamedTuple):
    """A cell's text, and where it stands."""

    text: str
    line: int
    column: str


def is_number(text: str) -> bool:
    return _PLAIN.fullmatch(text) is not None


def is_quantity(text: str) -> bool:
    """Whether the text is a number: real, with or without a unit after it, or complex."""
    return _QUANTITY.fullmatch(tidy(text)) is not None or is_complex(text)


def count_numbers(cells: Iterable[str]) -> int:
    return sum(map(is_quantity, cells))


def is_missing(text: str) -> bool:
    """Whether the text is empty, or is a usual mark for a value that is not there."""
    return _MISSING.fullmatch(text) is not None


def is_complex(text: str) -> bool:
    return _COMPLEX.fullmatch(tidy(text)) is not None


def tidy(text: str) -> str:
    """Plain digits, spaces and minus signs for their typographic forms."""
    if text.isascii():
        return text
    text = text.replace("º", "°").translate(dict.fromkeys(map(ord, "¹²³"), "^"))
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")


def quantities(
    source: Source, cells: Sequence[Cell], decimal: str | None, *, semicolons: bool = False
) -> list[tuple[float, str]]:
    """Each cell's value and the unit glued to it. All of them share one decimal mark."""
    texts = [cell.text for cell in cells]
    if decimal != "," and not semicolons and _ONLY_PLAIN.fullmatch("".join(texts)):
        with suppress(ValueError):  # the usual case is quick, and any fault is found below
            values = list(map(float, texts))
            if all(map(math.isfinite, values)):
                return [(value, "") for value in values]
    parts = []
    for cell in cells:
        if not (match := _QUANTITY.fullmatch(tidy(cell.text))):
            raise not_a_number(source, cell)
        parts.append((match[1], match[2], cell))
    mark = decimal or _decimal_mark(
        source, ((digits, cell) for digits, _, cell in parts), semicolons
    )
    grouping = " '’" + ("," if mark == "." else ".")
    to_python = str.maketrans(mark + "dD", ".ee", grouping)
    found = []
    for digits, unit, cell in parts:
        if not _WRITTEN_WITH[mark].fullmatch(digits):
            cause = (
                f"{cell.text[:80]!r} in {cell.column} is no number with {option('decimal', mark)}"
            )
            raise source.error(cause, cell.line)
        if not math.isfinite(value := float(digits.translate(to_python))):
            raise not_a_number(source, cell)
        found.append((value, unit))
    return found


def not_a_number(source: Source, cell: Cell) -> ValueError:
    if not cell.text:
        return source.error(f"{cell.column} is empty, where a number is needed", cell.line)
    cause = f"{cell.text[:80]!r} in {cell.column} is not a finite number"
    if not cell.text.strip("-–—−"):
        cause += "; write its value, or delete the row if it only stands for units"
    elif cell.text.endswith(UNSAVED):
        cause += "; save the workbook from a spreadsheet, which computes it"
    elif re.search(r"[*/+^($]", cell.text) and not cell.text.startswith(("#", "n/a", "N/A")):
        if names := re.findall(r"(?<![\w.])\$?[A-Za-z_]\w*", cell.text[:200]):
            cause += f": it is an expression in {', '.join(names)}, and none is evaluated"
        cause += "; write its value as a plain number"
    return source.error(cause, cell.line)


def _decimal_mark(source: Source, numbers: Iterable[tuple[str, Cell]], semicolons: bool) -> str:
    """The mark that the numbers prove. Semicolons come from countries with a decimal comma."""
    marked: dict[str, list[tuple[str, Cell]]] = {",": [], ".": []}
    for digits, cell in numbers:
        marks = [mark for mark in marked if mark in digits]
        if len(marks) == 2:
            return max(marks, key=digits.rfind)
        if marks:
            marked[marks[0]].append((digits, cell))
    mark, other = ",." if marked[","] else ".,"
    if marked[other]:
        cause = "has a comma, but other numbers have a point; use one decimal mark, or"
    elif mark == ("," if semicolons else ".") or not marked[mark]:
        return mark
    elif all(_WRITTEN_WITH[other].fullmatch(digits) for digits, _ in marked[mark]):
        cause = "may have a decimal mark or a thousands separator;"
    else:
        return mark
    cell = marked[mark][0][1]
    raise source.error(
        f"{cell.text[:80]!r} in {cell.column} {cause} say which with {option('decimal', ',')} or "
        f"{option('decimal', '.')}",
        cell.line,
    )
