"""The places beside its titles where a table may give a unit: columns of units, and prose."""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import chain
from typing import NamedTuple

from .numbers import USUAL_UNIT, is_missing, tidy
from .table import NUMBERING, Table, words

UNIT_LABEL = re.compile(
    r"(?i:units?|uom|[^\W\d_]{0,12}(?:einheit(?:en)?|yksikkö)|unit[éeàa]s?|unidad(?:es?)?"
    r"|eenhe(?:id|den)|enhe[dt](?:er)?|jedno(?:st|t)k[aiy]|birim|единиц[аы]|单位|單位|単位|단위)"
)
# Units of what stands beside positions and weights in a table.
OTHER_UNIT = re.compile(r"(?i)[kmg]?hz|ohms?|ω")

_LABELLED = re.compile(
    r"(?i)(?:^\W{0,8}|[,;.(] ?|\b(?:length|position|coordinate|amplitude|all|the|in)[ _])"
    rf"(?:{UNIT_LABEL.pattern})(?:(?: of| de| di| der)? (?:leng|long|lung|läng|me[ads]|изм)\w*)?"
    r"(?: ?[:=,;|\t(\[]+| in| of| (?:are|is)(?! mount| instal| locat)| (?=(?-i:[a-z]{2,})\W*$))"
    r"\s*(?![^\W\d]*-?\d+\W*$)([^\s,;|].*)"
)
_NUMBER_BEFORE = re.compile(r"(?:\d[ -]?|[_-]\d\d(?:_| [(\[]))$")
_NUMBER_AFTER = re.compile(r"[\])]?(?: ?[:=,;\t] ?[-+]?\.?\d| -\d[\d.]*+(?! ?(?:to|\.\.|…)))")
_MODULE = re.compile(r"[^\W\d](?:.*\d)?")
_STEM = 3  # letters, so that 'amp unit' belongs to 'amplitude'
_LONGEST = 400


class Said(NamedTuple):
    """Words in a file, and their line."""

    line: int | None
    text: str


class UnitColumn(NamedTuple):
    """A column of units, and the chosen columns that they may belong to.

    That is `clear` unless its title, or a column that stands nearer, names something else.
    """

    column: int
    units: list[str]
    owners: list[int]
    clear: bool


def unit_columns(
    table: Table, chosen: Collection[int], is_unit: Callable[[str], object]
) -> Iterator[UnitColumn]:
    """The columns that are titled as units, or that mostly hold what `is_unit` knows.

    They belong to the column that their title names, as in 'x_unit'; else to the numbers since
    the last such column; else to any.
    """
    said = [words(title) for title in table.titles or [""] * table.width]
    numeric = set(table.numeric_columns())
    subjects = {word[:_STEM] for column in numeric for word in said[column]}
    since: list[int] = []
    for column in range(table.width):
        if column in numeric:
            is_index = NUMBERING.issuperset(said[column]) and table.counts(column)
            since += [column] if column in chosen or not is_index else []
            continue
        subject = [word[:_STEM] for word in said[column] if not UNIT_LABEL.fullmatch(word)]
        titled = len(subject) < len(said[column])
        units = ["" if is_missing(text) else tidy(text).rstrip(".") for text in table.texts(column)]
        if not _are_units(units, titled, is_unit):
            continue
        if titled and subject and subject[0] in subjects:
            owners = [at for at in chosen if subject[0] in (word[:_STEM] for word in said[at])]
            yield UnitColumn(column, units, owners, True)
        else:
            owners = [at for at in chosen if at in since or not since]
            clear = not subject and (since[-1] in chosen if since else titled)
            yield UnitColumn(column, units, owners, clear)
        since = []


def _are_units(cells: list[str], titled: bool, is_unit: Callable[[str], object]) -> bool:
    distinct = set(cells) - {""}
    sure = set(filter(is_unit, distinct))
    mostly = 2 * len(sure | set(filter(USUAL_UNIT.fullmatch, distinct))) > len(distinct)
    if not titled:
        return bool(sure) and mostly
    # A column 'unit' may also name each element's module.
    names = len(cells) == len(distinct) > 2 or all(map(_MODULE.fullmatch, distinct))
    return bool(sure) or mostly or not names


def joined(
    table: Table,
    found: list[tuple[float, str]],
    units: list[str],
    in_title: str | None,
    meaning: Callable[[str], object],
) -> list[tuple[float, str]]:
    """Values with the units of their rows, which neither their cells nor their title may deny."""
    # A port that is off has a zero with a unit of its own.
    others = [in_title if not glued else glued if value else None for value, glued in found]
    for unit, other in dict.fromkeys(zip(units, others, strict=True)):
        if unit and other and meaning(unit) != meaning(other):
            at = list(zip(units, others, strict=True)).index((unit, other))
            cause = f"a value has two units, {other[:80]!r} and {unit!r}; delete the wrong one"
            raise table.source.error(cause, table.rows[at].line)
    return [(value, glued or unit) for (value, glued), unit in zip(found, units, strict=True)]


def prose(table: Table) -> list[Said]:
    """All that a table says beside its values and their titles, each once."""
    numeric = set(table.numeric_columns())
    others = [column for column in range(table.width) if column not in numeric]
    between = " " if table.separator.startswith(" ") else "\t"
    lines = chain(
        ((line, between.join(cells)) for line, cells in (*table.notes, *table.asides)),
        ((table.title_line, table.titles[at]) for at in others if table.titles),
        ((line, cells[at]) for line, cells in table.rows for at in others if " " in cells[at]),
    )
    first: dict[str, int | None] = {}
    for line, text in lines:
        first.setdefault(text, line or None)
    return [Said(line, tidy(text).strip()) for text, line in first.items()]


def labelled(said: list[Said]) -> Iterator[Said]:
    """What follows each label such as 'Units:', be it understood or not."""
    for line, text in said:
        if UNIT_LABEL.search(text[:_LONGEST]) and (match := _LABELLED.search(text[:_LONGEST])):
            yield Said(line, match[1].strip(" \t,;|.)]") or match[1])


def mentions(said: list[Said], unit: re.Pattern[str]) -> Iterator[Said]:
    """Each match of `unit` that has no number of its own, as in '30 dB' or 'SLL (dB): 30'."""
    for line, written in said:
        text = written.lower() if written.isupper() else written
        for match in unit.finditer(text):
            before = text[max(match.start() - 5, 0) : match.start()]
            if not _NUMBER_BEFORE.search(before) and not _NUMBER_AFTER.match(text, match.end()):
                yield Said(line, match[0])
