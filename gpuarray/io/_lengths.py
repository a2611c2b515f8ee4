"""The unit of a layout's coordinates, wherever the table gives it."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._core import option
from ._coordinates import METRES_IN, WAVELENGTH, length_unit, parse_title
from ._source import listed
from ._tables import Table, units
from ._tables.numbers import tidy
from ._tables.table import bracketed, enclosed, words
from ._tables.units import Said

UNIT_NAMES = listed([*METRES_IN, WAVELENGTH])

# 'All lengths are in mm', 'Positions (mm)' or 'unit: mm', but not 'dish dimensions in mm'.
_STATED = re.compile(
    r"(\b(?:units?|positions?|coordinates?|coords|layout|[xyz]|heights?(?!.*\d))"
    r"|(?:^\W*|all )(?:length|dimension)s)"
    r"(?=(?: +(?:are|is|given|all))*(?:[ ,(]+in +(\w+)\b(?! ?[/*] ?\d)"
    r"|\W+(\w+) *(?:$|[\]),;.\t])))"
)
# Words that are units wherever they stand. Many of them are only asked about, never converted.
_SURELY = (
    r"furlongs?|fathoms?|miles|pixels|"  # with a capital, these may be names
    r"mm|cm|km|μm|ft|λ|(?i:inch(?:es)?|feet|mils|microns?|wavelengths|lambdas|wellenlängen|zoll"
    r"|(?:mill?i|[cz]ent[ií]|d[eé][cz]i|mi[ck]ro|nano|kil[oó]|milí)m[eèé]t[a-z]*|pouces?|pulgadas?"
    r"|pollici|мм|см|км|(?:милли|санти)метр\w*|дюйм\w*)"
)
_MENTION = re.compile(
    rf"(?<![^\W\d_])(?<![dyh][-:/.])(?:{_SURELY})(?![^\W_])"
    r"(?![ -]?(?i:wave|band|array|accura|precis|level)|[-:/.][dsy]|(?<=λ) ?/ ?\d)"
    r"|毫米|厘米|ミリ|センチ"
)
_INTRODUCED = re.compile(r"(?i)(?:\b(?:in|en) +|[(\[] *)(\w+)")
_LAST = re.compile(r"(?:^|(?<!h)[:=\t]) ?([a-z]+)\W{0,8}$")
_LENGTH = re.compile(r"(?<![\w.,])(\d{1,9}(?:[.,]\d{1,9})?) ?(mm|cm|km|μm|ft|inch|λ|wavelength)")
_PLURAL = re.compile(
    r"(?i:positions|coordinates|lengths|dimensions)(?: are)? in (?!columns|rows)([a-z]+s)\W*$"
)
# 'normalised to the wavelength', 'in 0.1 mm', or a scale factor other than 1.
_SCALED = re.compile(
    r"(?i)(?:normali[sz]ed \w+|multiples? of)(?: the| a)? (?:wavelength|lambda|λ)"
    r"|(?:wavelength|lambda) units|\bin \d[-\d./,e^]* ?(?:[cm]?m|inch(?:es)?)\W*$"
    r"|(?:^\W*scal(?:e|ing)|\bscal(?:e|ing) factor)[ :=]+(?!1(?:\.0*)?(?![\d.:e]))[\d.]\S*"
)
_NO_LENGTH = re.compile(r"(?i)deg\w*|rad\w*|°|db\w*|[mk]?[vwa]|linear")


def lengths(
    table: Table, chosen: dict[int, int], unit: str | None
) -> tuple[NDArray[np.float64], bool]:
    """The chosen columns in metres or in wavelengths, and whether it is wavelengths."""
    noted = _noted_unit(table)
    default = unit or (noted.text if noted else None)
    by_row = _units_by_row(table, list(chosen.values()), unit)
    points = np.zeros((len(table.rows), 3))
    stated: dict[str, int] = {}
    bare = False
    values = table.quantities(*map(table.cells, chosen.values()))
    for (axis, column), found in zip(chosen.items(), values, strict=True):
        in_title = _title_unit(table, column, unit)
        if column in by_row:
            found = units.joined(table, found, by_row[column], in_title, length_unit)
        scales = {}
        for glued, at in {glued: at for at, (_, glued) in reversed(list(enumerate(found)))}.items():
            row = table.rows[at]
            own = length_unit(glued) if glued else in_title
            if glued and not own:
                cause = f"{row.cells[column][:80]!r} in {table.name(column)} is not a length"
                raise table.source.error(cause, row.line)
            if own:
                stated.setdefault(own, row.line if glued else table.title_line or row.line)
            scales[glued] = METRES_IN.get(own or default or "m", 1.0)
        bare |= not in_title and any(value for value, glued in found if not glued)
        points[:, axis] = [value * scales[glued] for value, glued in found]

    used = set(stated) | ({default or "m"} if bare or not stated else set())
    line = min(stated.values(), default=table.rows[0].line)
    if unit and stated and not bare and unit not in stated:
        raise table.source.error(
            f"the file states {listed(stated)}, but {option('unit', unit)}; "
            f"leave {option('unit')} out",
            line,
        )
    if len(used) > 1 and bare and not default:
        raise table.source.error(
            f"only some coordinates state a unit ({listed(stated)}); give the rest's with "
            f"{option('unit')}",
            line,
        )
    if len(used) > 1 and WAVELENGTH in used:
        raise table.source.error(
            "it mixes wavelengths with other lengths; use one or the other", line
        )
    if (bare or not stated) and not default and (doubt := next(_doubts(table, points), None)):
        raise table.source.error(
            f"{doubt.text[:80]!r} may be the unit of the coordinates; settle it with "
            f"{option('unit')}",
            doubt.line,
        )
    if noted and noted.text not in used:
        cause = f"this line gives the unit as {noted.text!r}, but {listed(sorted(used))} was used"
        table.source.warn(cause, noted.line)
    return points, WAVELENGTH in used


def _title_unit(table: Table, column: int, unit: str | None) -> str | None:
    """The unit in a column's title. One that is not known needs `unit` to stand in for it."""
    if not table.titles:
        return None
    written = table.titles[column]
    title = parse_title(written)
    found, inside = bracketed(written)
    last = found[-1] if len(found) > 1 and length_unit(found[-1]) else ""
    said = title.unit if title else inside or last
    known = length_unit(said)
    if said and not known and not unit and not parse_title(said):
        raise table.error(
            f"{said!r} in {table.name(column)} is not a known unit of length; give "
            f"{option('unit')} as one of {UNIT_NAMES}"
        )
    others = [word for word in (*found, *enclosed(written)) if _MENTION.fullmatch(word)]
    others += filter(length_unit, enclosed(written))
    if other := next((word for word in others if length_unit(word) != known or not known), None):
        if not unit:
            raise table.error(
                f"{other!r} may be the unit of {table.name(column)}; settle it with "
                f"{option('unit')}"
            )
        return None
    return known


def _units_by_row(table: Table, chosen: list[int], unit: str | None) -> dict[int, list[str]]:
    """Each row's unit, for the chosen columns that have a column of units."""
    by_row: dict[int, list[str]] = {}
    for found in units.unit_columns(table, chosen, _is_surely_a_unit):
        written = [text for text in dict.fromkeys(found.units) if text]
        if found.clear and all(map(length_unit, written)):
            by_row |= dict.fromkeys(found.owners, found.units)
        elif not unit and not all(_title_unit(table, at, None) for at in found.owners):
            for text in written:
                foreign = _NO_LENGTH.fullmatch(text) or units.OTHER_UNIT.fullmatch(text)
                harmless = length_unit(text) if found.clear else foreign or length_unit(text) == "m"
                if not harmless:
                    raise table.source.error(
                        f"{text[:80]!r} in {table.name(found.column)} may be the unit of the "
                        f"coordinates; settle it with {option('unit')}, as one of {UNIT_NAMES}",
                        table.rows[found.units.index(text)].line,
                    )
    return by_row


def _is_surely_a_unit(cell: str) -> bool:
    """In capitals, 'NM' or 'IN' is more likely a name."""
    symbol = length_unit(cell) if cell.islower() else None
    return symbol not in (None, "m") or bool(_MENTION.fullmatch(tidy(cell).lower()))


def _noted_unit(table: Table) -> Said | None:
    """The unit that comments or title rows give, if they give one for all the coordinates."""
    lines: dict[str, int] = {}
    subjects: set[str] = set()
    for line, cells in table.notes:
        text = tidy(" ".join(cells))[:400].lower()
        for match in _STATED.finditer(text):
            if symbol := length_unit(match[2] or match[3]):
                lines.setdefault(symbol, line)
                subjects |= {match[1], *({"x", "y", "z"} & set(words(text)))}
    if len(lines) != 1 or subjects <= {"z", "height", "heights"} or subjects in ({"x"}, {"y"}):
        return None
    ((symbol, line),) = lines.items()
    return Said(line, symbol)


def _doubts(table: Table, points: NDArray[np.float64]) -> Iterator[Said]:
    """Units other than metres that the table mentions, without saying whose they are."""
    prose = units.prose(table)
    for said in units.labelled(prose):
        unit = re.sub(r"(?i)^(?:(?:all|lengths|values|are) )*in ", "", said.text)
        first = unit.split()[0].strip(",;")
        if length_unit(first) != "m" and first.lower() not in ("si", "metric"):
            yield said
    yield from units.mentions(prose, _MENTION)
    steps = {float(f"{step:.4g}") for axis in points.T for step in np.diff(np.unique(axis))[:9]}
    for line, text in prose:
        for word in _INTRODUCED.findall(text) + _LAST.findall(text[-20:]):
            if length_unit(word) not in (None, "m") and (word != "in" or "in " not in text):
                yield Said(line, word)
        if (plural := _PLURAL.search(text[:400])) and not length_unit(plural[1]):
            yield Said(line, plural[1])
        if scaled := _SCALED.search(text[:400]):
            yield Said(line, scaled[0])
        halved = re.sub(r"(?:λ|lambda) ?/ ?2\b", "0.5 λ", text.lower())
        is_metric = "m" in map(length_unit, _INTRODUCED.findall(text))
        for number, word in _LENGTH.findall(halved):  # 'pitch 15 mm', over rows 15 apart
            if float(number.replace(",", ".")) in steps and not is_metric:
                yield Said(line, word)
