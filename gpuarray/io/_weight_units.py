"""The units of weights that a table gives outside their titles and cells."""

import re
from collections.abc import Collection

from .._core import option
from ._coordinates import length_unit
from ._tables import Table, units
from ._tables.units import Said
from ._weight_columns import AMPLITUDE_UNITS, PHASE_UNITS

_SURELY = {
    "amplitude": re.compile(
        r"(?<![^\W\d_])(?:(?i:db[mwv]?|de[cz]ibels?|watts?)|m[wWvV]|(?<=[\[(])[W%](?=[\])]))"
        r"(?![^\W_])|(?<=\bin )(?:W\b|%)"
    ),
    "phase": re.compile(r"(?i)(?<![^\W\d_])(?:rad|radians?|radiant|bogenmaß)(?![^\W_])"),
    "angle": re.compile(r"(?i)(?<![^\W\d_])(?:deg|degrees?|grad|rad|radians?)(?![^\W_])|°"),
}
# Units that change nothing, whatever they belong to.
_PLAIN = {"si", "none", "dimensionless", "unitless", "arbitrary", "relative"}
_PLAIN |= {unit for unit, meaning in AMPLITUDE_UNITS.items() if meaning == ("linear", 1)}
_PLAIN |= {unit for unit, kind in PHASE_UNITS.items() if kind == "deg"}


def by_row(table: Table, columns: dict[str, int], settled: Collection[str]) -> dict[str, list[str]]:
    """Each row's unit, for the roles that have a column of units.

    A column that is in doubt is an error, unless the caller has `settled` the role's unit.
    """
    found: dict[str, list[str]] = {}
    for column in units.unit_columns(table, columns.values(), _is_surely_a_unit):
        owners = [role for role, at in columns.items() if at in column.owners]
        written = [text for text in dict.fromkeys(column.units) if text and not _is_other(text)]
        if not (owners and written):
            continue
        symbols = set(map(_symbol, written))
        angles = symbols <= PHASE_UNITS.keys()
        suited = [role for role in columns if (role == "phase") == angles]
        roles = [role for role in suited if role in owners] or suited
        known = angles or symbols <= AMPLITUDE_UNITS.keys()
        if known and column.clear:
            found |= dict.fromkeys(roles or owners, column.units)
        elif not symbols <= _PLAIN and not any(role in settled for role in roles or owners):
            role = (roles or owners)[0]
            fix = (
                "delete it if it is not"
                if role in ("real", "imag")
                else f"give {option(role + '_unit')}"
            )
            raise table.source.error(
                f"{written[0][:80]!r} in {table.name(column.column)} may be the unit of "
                f"{table.name(columns[role])}; {fix}",
                table.rows[column.units.index(written[0])].line,
            )
    return found


def mentioned(table: Table, kind: str) -> Said | None:
    """A unit of this kind in the table's prose, other than the one that would be assumed."""
    prose = units.prose(table)
    if kind == "amplitude":
        for said in units.labelled(prose):
            unit = re.sub(r"(?i)^(?:amp|mag)\w*\W+(?:in )?", "", said.text)
            first = re.split(r"[\s,;/]", unit)[0]
            if _symbol(first) not in _PLAIN | PHASE_UNITS.keys() and not _is_other(first):
                return said
    return next(units.mentions(prose, _SURELY[kind]), None)


def _symbol(text: str) -> str:
    return text.lower().strip(". ")


def _is_surely_a_unit(text: str) -> bool:
    return text == "%" or any(pattern.fullmatch(text) for pattern in _SURELY.values())


def _is_other(text: str) -> bool:
    """Whether it is the unit of something else, such as a position or a frequency."""
    return bool(length_unit(text) or units.OTHER_UNIT.fullmatch(text))
