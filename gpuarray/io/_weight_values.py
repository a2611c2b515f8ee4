"""Cells to complex weights, in the units that the file or the caller states."""

import cmath
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._core import bad_value, option
from . import _weight_units
from ._tables import Table, units
from ._tables.numbers import Cell, not_a_number, tidy
from ._weight_columns import (
    AMPLITUDE_UNITS,
    PHASE_UNITS,
    RATIOS,
    feed_column,
    is_source_table,
    parse_title,
)

Weights = NDArray[np.complex128]
Quantities = list[tuple[float, str]]

_IMAGINARY = re.compile(r"\d\.?[ij]\)?$|[-+] ?[ij][\d.]")
_MOST_DB = 3000  # beyond it, a double overflows


@dataclass(frozen=True)
class PolarUnits:
    """The caller's units for amplitudes and phases that state none, or '' for none given."""

    amplitude_unit: str
    phase_unit: str

    def __post_init__(self) -> None:
        if self.amplitude_unit and self.amplitude_unit not in AMPLITUDE_UNITS:
            raise bad_value(
                f"amplitude_unit must be 'linear', 'db' or 'power', not {self.amplitude_unit!r}"
            )
        if self.phase_unit and self.phase_unit not in PHASE_UNITS:
            raise bad_value(f"phase_unit must be 'deg' or 'rad', not {self.phase_unit!r}")

    def weights(
        self, table: Table, chosen: dict[str, int], cells: dict[str, list[Cell]]
    ) -> Weights:
        """a exp(j phase), where a missing amplitude is 1 and a missing phase is 0."""
        titles = {role: table.titles[chosen[role]] if table.titles else "" for role in cells}
        levels = cells.get("amplitude", [])
        if "phase" not in cells and has_complex(levels):
            return complex_numbers(table, chosen["amplitude"], levels)
        given = {"amplitude": self.amplitude_unit, "phase": self.phase_unit}
        by_row = _weight_units.by_row(table, chosen, [role for role in given if given[role]])
        in_db = "db" in (by_row.get("amplitude") or [""])[0].lower()
        if levels and (
            in_db or "db" in (parse_title(titles["amplitude"])[2] or self.amplitude_unit)
        ):
            cells = cells | {"amplitude": [_off_as_zero(cell) for cell in levels]}
        values = dict(zip(cells, table.quantities(*cells.values()), strict=True))
        factors = {"amplitude": self._amplitudes, "phase": self._phasors}
        weights = np.ones(len(levels or cells["phase"]), np.complex128)
        for role in cells:
            if role in by_row:
                stated = parse_title(titles[role])[2]
                values[role] = units.joined(table, values[role], by_row[role], stated, _sense)
                self._check_given(table, role, by_row[role])
            weights *= factors[role](table, titles[role], cells[role], values[role])
        return weights + 0.0  # no negative zeros

    def _check_given(self, table: Table, role: str, stated: list[str]) -> None:
        given = self.phase_unit if role == "phase" else self.amplitude_unit
        if given and all(stated) and all(_sense(unit) != _sense(given) for unit in set(stated)):
            raise table.error(
                f"a column gives the {role}s' unit; leave {option(role + '_unit')} out"
            )

    def _amplitudes(
        self, table: Table, title: str, cells: list[Cell], found: Quantities
    ) -> Weights:
        _, word, stated = parse_title(title)
        given, column = self.amplitude_unit, cells[0].column
        known = stated in AMPLITUDE_UNITS
        if known and given and _meaning(word, stated)[0] != AMPLITUDE_UNITS[given][0]:
            raise table.error(f"{column} states its unit; leave {option('amplitude_unit')} out")
        bare = [value for value, unit in found if not unit]
        default = stated if known else given or stated or _unstated_unit(table, word, bare, column)
        amplitudes = []
        for cell, (value, glued) in zip(cells, found, strict=True):
            unit = glued if glued.startswith(("MW", "MV")) else glued.lower()  # mega is not milli
            if (unit or default) not in AMPLITUDE_UNITS:
                raise _unknown_unit(table, cell, glued, default, "amplitude")
            kind, scale = _meaning(word, unit or default)
            if word.startswith("att") and kind == "db":
                value = -value
            if (kind == "power" and value < 0) or (kind == "db" and value > _MOST_DB):
                cause = f"{cell.text!r} in {column} cannot be a level in {kind}"
                raise table.source.error(f"{cause}; see {option('amplitude_unit')}", cell.line)
            if kind == "db":
                amplitudes.append(scale * 10 ** (value / 20))
            else:
                amplitudes.append((scale * value) ** 0.5 if kind == "power" else scale * value)
        return np.array(amplitudes, np.complex128)

    def _phasors(self, table: Table, title: str, cells: list[Cell], found: Quantities) -> Weights:
        stated = parse_title(title)[2]
        given = PHASE_UNITS.get(self.phase_unit)
        if given and PHASE_UNITS.get(stated, given) != given:
            raise table.error(
                f"{cells[0].column} states its unit; leave {option('phase_unit')} out"
            )
        default = PHASE_UNITS.get(stated) or given or stated
        if not default:
            bare = np.array([value for value, unit in found if not unit])
            # Codebooks are in degrees by their format.
            plain = not bare.any() or feed_column(table) is not None or _plainly_degrees(bare)
            if not plain or (bare.any() and _weight_units.mentioned(table, "phase")):
                raise table.error(
                    f"{cells[0].column} may be in degrees or in radians; say which with "
                    f"{option('phase_unit', 'deg')} or {option('phase_unit', 'rad')}"
                )
            default = "deg"
        kinds = [PHASE_UNITS.get(unit.lower() or default) for _, unit in found]
        if None in kinds:
            at = kinds.index(None)
            raise _unknown_unit(table, cells[at], found[at][1], default, "phase")
        phase, in_degrees = np.array([value for value, _ in found]), np.array(kinds) == "deg"
        # Whole quarter turns are taken out first, so that 180 degrees gives exactly -1.
        phase = np.where(in_degrees, np.fmod(phase, 360), phase)
        quarters = np.where(in_degrees, np.rint(phase / 90), 0).astype(int)
        radians = np.where(in_degrees, np.radians(phase - 90 * quarters), phase)
        turned: Weights = np.array([1, 1j, -1, -1j])[quarters % 4]
        return turned * np.exp(1j * radians)


def real_parts(
    table: Table, columns: dict[str, int], found: list[Quantities] | None = None
) -> list[NDArray[np.float64]]:
    """Real or imaginary parts, in volts or amperes. `found` stands in for their cells' values."""
    if found is None:
        found = table.quantities(*map(table.cells, columns.values()))
        for column, values in zip(columns.values(), found, strict=True):
            for cell, (_, unit) in zip(table.cells(column), values, strict=True):
                if unit and (not _sense(unit) or unit.startswith("M")):  # mega is not milli
                    raise not_a_number(table.source, cell)
    by_row = _weight_units.by_row(table, columns, ())
    parts, scaled, bare = [], [], []
    for (role, column), values in zip(columns.items(), found, strict=True):
        title = table.titles[column] if table.titles else ""
        stated = parse_title(title)[2]
        if f"[{stated}]" not in title.lower() and stated == "w":  # the weight, and not watts
            stated = ""
        if stated and not _sense(stated):  # such as Re(S21)
            if title.endswith("]"):
                cause = (
                    f"the unit of {table.name(column)} is not known, so its values are as written"
                )
                table.source.warn(cause, table.title_line)
            stated = ""
        each = units.joined(table, values, by_row.get(role, [""] * len(values)), stated, _sense)
        factors = {}
        for unit in {unit for _, unit in each}:
            kind, factors[unit] = _sense(unit or stated or "linear") or ("", 1.0)
            if kind != "linear":
                raise table.error(
                    f"{table.name(column)} is a part of a complex number, which cannot be in "
                    f"{unit or stated!r}; correct the unit, or name an amplitude and a phase with "
                    f"{option('columns')}"
                )
        parts.append(np.array([value * factors[unit] for value, unit in each]))
        scaled += [column] * any(factor != 1 for factor in factors.values())
        bare += [column] * any(value and not (unit or stated) for value, unit in each)
    if scaled and bare:
        raise table.error(
            f"{table.name(bare[0])} has values with no unit, beside others that have one; give "
            "the unit of both parts"
        )
    return parts


def has_complex(cells: list[Cell]) -> bool:
    return any(_IMAGINARY.search(cell.text) for cell in cells)


def complex_numbers(table: Table, column: int, cells: list[Cell]) -> Weights:
    """Cells such as 0.5, 1-2j, (1 - 2i) or 1 - j2, as programs and engineers write them."""
    values = []
    for cell in cells:
        text = re.sub(r" ?([-+]) ?", r"\1", tidy(cell.text)).replace("+-", "-").replace(",", ".")
        try:
            value = complex(re.sub(r"[ij]([\d.][^)]*)?(?=\)?$)", r"\1j", text))
        except ValueError:
            value = cmath.nan
        if not cmath.isfinite(value) or "_" in text:
            raise not_a_number(table.source, cell)
        values.append(value)
    (scales,) = real_parts(table, {"real": column}, [[(1.0, "")] * len(cells)])
    return np.array(values, np.complex128) * scales


def _off_as_zero(cell: Cell) -> Cell:
    """The level in decibels of a port that is off is the one infinity that means something."""
    return cell._replace(text="0V") if tidy(cell.text).lower() in ("-inf", "-infinity") else cell


def _sense(unit: str) -> tuple[str, float] | None:
    """What a unit of amplitude or of phase means, however it is spelt."""
    if unit.lower() in PHASE_UNITS:
        return PHASE_UNITS[unit.lower()], 1.0
    return AMPLITUDE_UNITS.get(unit.lower())


def _meaning(word: str, unit: str) -> tuple[str, float]:
    """Whether a value is linear, a power or in dB, and its scale. A ratio of powers is a power."""
    kind, scale = AMPLITUDE_UNITS[unit]
    return "power" if word == "power" and unit in RATIOS else kind, scale


def _unknown_unit(table: Table, cell: Cell, glued: str, default: str, of: str) -> ValueError:
    fix = "" if glued else f"; say what it is with {option(of + '_unit')}"
    cause = f"{glued or default!r} in {cell.column} is not a known unit of {of}{fix}"
    return table.source.error(cause, cell.line)


def _unstated_unit(table: Table, word: str, values: list[float], column: str) -> str:
    """The unit that the title and the values leave no doubt about."""
    if values and (said := _weight_units.mentioned(table, "amplitude")):
        raise table.source.error(
            f"{said.text[:80]!r} may be the unit of {column}; say what it is with "
            f"{option('amplitude_unit', 'linear')}, 'power' or 'db'",
            said.line,
        )
    if word == "power" and min(values, default=0) >= 0:
        return "power"
    if is_source_table(table) or feed_column(table) is not None:
        doubt = "" if set(values) <= {0, 1} else "watts (a modal design) or volts (a terminal one)"
    elif word in ("gain", "level", "power") or word.startswith("att"):
        doubt = "decibels or not" if values else ""
    elif any(values) and max(values) <= 0:
        doubt = "decibels, since none is positive"
    elif values and max(values) < 1 and min(values) < -3:
        doubt = "decibels, since none is much above 0"
    elif values and "^" in tidy(column):
        doubt = "squares"
    else:
        doubt = ""
    if doubt:
        raise table.error(
            f"the values of {column} may be {doubt}; say which with "
            f"{option('amplitude_unit', 'linear')}, 'power' or 'db'"
        )
    return "linear"


def _plainly_degrees(phase: NDArray[np.float64]) -> bool:
    """Beyond a turn of radians, and either round or in steps that unwrapped radians never take."""
    if np.abs(phase).max() <= 2 * np.pi + 0.05:
        return False
    steps = np.abs(np.diff(phase))
    steps = steps[steps > 0]
    is_round = bool(np.all(phase % (1 / 64) == 0))  # as the states of a phase shifter are
    return is_round or (steps.size > 0 and bool(np.median(steps) > 2 * np.pi))
