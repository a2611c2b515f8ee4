"""Cells to complex weights, in the units that the file or the caller states."""

from __future__ import annotations

import cmath
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ._tables import Table
from ._tables.numbers import Cell, not_a_number, tidy
from ._weight_columns import AMPLITUDE_UNITS, PHASE_UNITS, feed_column, is_source_table, parse_title

Quantities = list[tuple[float, str]]


@dataclass(frozen=True)
class Polar:
    """The caller's units for amplitudes and phases that state none."""

    amplitude_unit: str | None
    phase_unit: str | None

    def __post_init__(self) -> None:
        if (
            self.amplitude_unit is not None
            and str(self.amplitude_unit).lower() not in AMPLITUDE_UNITS
        ):
            raise ValueError(
                f"amplitude_unit must be 'linear', 'db' or 'power', not {self.amplitude_unit!r}"
            )
        if self.phase_unit is not None and str(self.phase_unit).lower() not in PHASE_UNITS:
            raise ValueError(f"phase_unit must be 'deg' or 'rad', not {self.phase_unit!r}")

    def weights(
        self, table: Table, chosen: dict[str, int], cells: dict[str, list[Cell]]
    ) -> NDArray[np.complex128]:
        """a exp(j phase), where a missing amplitude is 1 and a missing phase is 0."""
        if "phase" not in cells and any(
            re.search(r"\d\.?[ij]\)?$", c.text) for c in cells["amplitude"]
        ):
            return complex_numbers(table, cells["amplitude"])
        # The level of a port that is off, in decibels, is the one infinity that means something.
        off = [
            tidy(cell.text).lower() in ("-inf", "-infinity") for cell in cells.get("amplitude", [])
        ]
        finite = dict(cells)
        if (
            any(off)
            and (
                parse_title(_title(table, chosen["amplitude"]))[2] or self.amplitude_unit or ""
            ).lower()[:2]
            == "db"
        ):
            pairs = zip(cells["amplitude"], off, strict=True)
            finite["amplitude"] = [
                cell._replace(text="0V") if gone else cell for cell, gone in pairs
            ]
        values = dict(zip(finite, table.quantities(*finite.values()), strict=True))
        weights = np.ones(len(next(iter(cells.values()))), np.complex128)
        if "amplitude" in cells:
            title = _title(table, chosen["amplitude"])
            weights *= self._amplitudes(table, title, cells["amplitude"], values["amplitude"])
        if "phase" in cells:
            weights *= self._phasors(
                table, _title(table, chosen["phase"]), cells["phase"], values["phase"]
            )
        return weights + 0.0  # no negative zeros

    def _amplitudes(
        self, table: Table, title: str, cells: list[Cell], found: Quantities
    ) -> list[float]:
        _, word, stated = parse_title(title)
        given = (self.amplitude_unit or "").lower()
        if (
            stated in AMPLITUDE_UNITS
            and given
            and AMPLITUDE_UNITS[stated][0] != AMPLITUDE_UNITS[given][0]
        ) and not (stated in ("linear", "lin", "%") and word == "power"):
            raise table.error(f"{cells[0].column} states its unit; leave amplitude_unit= out")
        default = stated if stated in AMPLITUDE_UNITS else given or stated
        if not default:
            bare = [value for value, unit in found if not unit]
            default = _unstated_amplitude_unit(table, word, bare, cells[0].column)
        amplitudes = []
        for cell, (value, glued) in zip(cells, found, strict=True):
            # MW and MV are not mW and mV.
            unit = glued.lower() if glued[:2] not in ("MW", "MV") else glued
            if (unit or default) not in AMPLITUDE_UNITS:
                fix = "" if glued else "; say what it is with amplitude_unit="
                cause = (
                    f"{glued or default!r} in {cell.column} is not a known unit of amplitude{fix}"
                )
                raise table.source.error(cause, cell.line)
            kind, scale = AMPLITUDE_UNITS[unit or default]
            if word == "power" and (unit or default) in ("linear", "lin", "%") and not given:
                kind = "power"
            if word.startswith("att") and kind == "db":
                value = -value
            if (kind == "power" and value < 0) or (kind == "db" and value > 3000):
                cause = f"{cell.text!r} in {cell.column} cannot be a level in {kind}"
                raise table.source.error(f"{cause}; see amplitude_unit=", cell.line)
            if kind == "db":
                amplitudes.append(scale * 10 ** (value / 20))
            else:
                amplitudes.append((scale * value) ** 0.5 if kind == "power" else scale * value)
        return amplitudes

    def _phasors(
        self, table: Table, title: str, cells: list[Cell], found: Quantities
    ) -> NDArray[np.complex128]:
        stated = parse_title(title)[2]
        given = PHASE_UNITS.get((self.phase_unit or "").lower())
        if given and PHASE_UNITS.get(stated, given) != given:
            raise table.error(f"{cells[0].column} states its unit; leave phase_unit= out")
        default = PHASE_UNITS.get(stated) or given or stated
        if not default and feed_column(table) is not None:
            default = "deg"  # by the codebook format
        if not default:
            bare = np.array([value for value, unit in found if not unit])
            if bare.any() and not _plainly_degrees(bare):
                raise table.error(
                    f"{cells[0].column} may be in degrees or in radians; say which with "
                    "phase_unit='deg' or phase_unit='rad'"
                )
            default = "deg"
        units = [PHASE_UNITS.get(unit.lower() or default) for _, unit in found]
        if None in units:
            cell, (_, glued) = cells[units.index(None)], found[units.index(None)]
            fix = "" if glued else "; say what it is with phase_unit="
            cause = f"{glued or default!r} in {cell.column} is not a known unit of phase{fix}"
            raise table.source.error(cause, cell.line)
        phase, in_degrees = np.array([value for value, _ in found]), np.array(units) == "deg"
        # Whole quarter turns are taken out first, so that 180 degrees gives exactly -1.
        phase = np.where(in_degrees, np.fmod(phase, 360), phase)
        quarters = np.where(in_degrees, np.rint(phase / 90), 0).astype(int)
        radians = np.where(in_degrees, np.radians(phase - 90 * quarters), phase)
        turned: NDArray[np.complex128] = np.array([1, 1j, -1, -1j])[quarters % 4]
        return turned * np.exp(1j * radians)


def plain_numbers(table: Table, *columns: list[Cell]) -> list[NDArray[np.float64]]:
    """Columns of numbers that have no units."""
    found = table.quantities(*columns)
    for cells, values in zip(columns, found, strict=True):
        for cell, (_, unit) in zip(cells, values, strict=True):
            if unit:
                raise not_a_number(table.source, cell)
    return [np.array([value for value, _ in values]) for values in found]


def complex_numbers(table: Table, cells: list[Cell]) -> NDArray[np.complex128]:
    """Cells such as 0.5, 1-2j or (1 - 2i), as NumPy, MATLAB and spreadsheets write them."""
    if not any(cell.text.endswith(("i", "j", ")")) for cell in cells):
        return plain_numbers(table, cells)[0].astype(np.complex128)
    values = []
    for cell in cells:
        text = re.sub(r" ?([-+]) ?", r"\1", tidy(cell.text)).replace("+-", "-").replace(",", ".")
        try:
            value = complex(re.sub(r"i(?=\)?$)", "j", text))
        except ValueError:
            value = cmath.nan
        if not cmath.isfinite(value) or "_" in text:
            raise not_a_number(table.source, cell)
        values.append(value)
    return np.array(values, np.complex128)


def _title(table: Table, column: int) -> str:
    return table.titles[column] if table.titles else ""


def _unstated_amplitude_unit(table: Table, word: str, values: list[float], column: str) -> str:
    """The unit that the title and the values leave no doubt about."""
    if word == "power" and min(values, default=0) >= 0:
        return "power"
    if is_source_table(table) or feed_column(table) is not None:
        doubt = "" if set(values) <= {0, 1} else "watts (a modal design) or volts (a terminal one)"
    elif word in ("gain", "level", "power") or word.startswith("att"):
        doubt = "decibels or not" if values else ""
    else:
        doubt = (
            "decibels, since none is positive" if values and min(values) < 0 >= max(values) else ""
        )
    if doubt:
        raise table.error(
            f"the values of {column} may be {doubt}; say which with amplitude_unit='linear', "
            "'power' or 'db'"
        )
    return "linear"


def _plainly_degrees(phase: NDArray[np.float64]) -> bool:
    """Beyond a turn of radians, and either round or in steps that unwrapped radians never take."""
    if np.abs(phase).max() <= 2 * np.pi + 0.05:
        return False
    steps = np.abs(np.diff(phase))
    steps = steps[steps > 0]
    is_round = bool(np.all(phase * 64 % 1 == 0))  # as the states of a phase shifter are
    return is_round or (steps.size > 0 and bool(np.median(steps) > 2 * np.pi))
