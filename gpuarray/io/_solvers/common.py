"""What the solvers' formats share: numbers, grids of angles, frames and polarisation bases."""

import math
import re
from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._source import Line, Source

Floats = NDArray[np.float64]
Fields = NDArray[np.complex128]

HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
# The most radial field, over the peak, that can be rounding in a far field: -60 dB.
RADIAL_NOISE = 1e-3
CST_WATTS = "CST usually drives a port with 0.5 W"
HEAD_LINES = 200  # in which a format's header is looked for

_STARTS_A_NUMBER = re.compile(r"\s*[-+]?[.,]?\d")
_NUMBERS = re.compile(r"[-+.,;\d\sEeDd]+")
_COMMENT = re.compile(r"\s*(?:#|//|%|!|```)")
_SQUARE = 2e-3  # the cosine between perpendicular axes that are written to three decimals
_ROUND_ANGLE_DEG = 0.05
_FOUR_DECIMALS_DEG = 3e-3  # half of 1e-4 rad


class TableFrame(NamedTuple):
    """Where a table's origin is in the solver's model, and its x, y and z there, as columns."""

    origin_m: Floats
    axes: Floats


GLOBAL = TableFrame(np.zeros(3), np.eye(3))


class FieldScale(NamedTuple):
    """What a file says of the size of its fields."""

    unit: str = "volts"  #: of r E, at its peak; or "realized gain", or another in words
    wave: complex | None = None  #: the incident wave, whose square is watts
    radiated_w: float | None = None
    doubt: str = ""  #: why one watt may be a wrong guess, where no wave is stated


class FarField(NamedTuple):
    """E_theta and E_phi, each `(theta, phi)`, on the angles as the file gives them."""

    theta_deg: Floats
    phi_deg: Floats
    e_theta: Fields
    e_phi: Fields
    frame: TableFrame = GLOBAL
    cautions: tuple[str, ...] = ()  #: what the reader left out, for a warning each
    scale: FieldScale = FieldScale()


class Entry(NamedTuple):
    """One of a file's far fields, whose numbers are read only if it is wanted."""

    frequency_hz: float | None
    line: int
    load: Callable[[], FarField]
    name: str = ""


def near_field(source: Source, sign: str, line: int | None) -> ValueError:
    return source.error(
        f"this is a near field ({sign}), and not an antenna's pattern; export the far field", line
    )


def scattered_field(source: Source, sign: str, line: int) -> ValueError:
    return source.error(
        f"this is a scattered field ({sign}), and not an antenna's pattern; drive the antenna "
        "at its port, and export that far field",
        line,
    )


def is_numeric(line: Line) -> bool:
    return _STARTS_A_NUMBER.match(line.text) is not None


def is_only_numbers(line: Line) -> bool:
    """Whether it is no title, not even one that starts with a digit."""
    return is_numeric(line) and _NUMBERS.fullmatch(line.text) is not None


def without_comments(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if not _COMMENT.match(line.text)]


def sections(lines: Sequence[Line]) -> list[tuple[list[Line], list[Line]]]:
    """Each run of text, with the run of numbers below it. Either may be empty at an end."""
    runs = [list(run) for _, run in groupby(lines, is_numeric)]
    if runs and is_numeric(runs[0][0]):
        runs.insert(0, [])
    return list(zip(runs[::2], [*runs[1::2], []], strict=False))


def number(source: Source, word: str, line: int | None) -> float:
    """A finite number, also with a decimal comma or as Fortran writes it: 1.5D3, or 0.15-100."""
    plain = re.sub(r"(?<=\d)(?=[-+]\d{3}$)", "e", word.lower().replace("d", "e").replace(",", "."))
    with suppress(ValueError):
        if "_" not in plain and math.isfinite(value := float(plain)):
            return value
    raise source.error(f"{word[:60]!r} is not a finite number", line)


def count(source: Source, value: float, line: int) -> int:
    if value < 1 or value % 1:
        raise source.error(f"expected a count of samples, not {value:g}", line)
    return int(value)


def words(text: str) -> list[str]:
    """The numbers on a line. A comma separates them unless it can be a decimal comma."""
    spaced = text.replace(";", " ").split()
    if "." in text or ", " in text or any(word.count(",") > 1 for word in spaced):
        return [part for word in spaced for part in word.split(",") if part]
    return spaced


def numbers(
    source: Source, lines: Sequence[Line], width: int, *, unused: Container[int] = ()
) -> Floats:
    """Lines of `width` numbers each. Unused columns may hold anything, such as a gain of -inf."""
    texts = [line.text for line in lines]
    for delimiter in (None, ","):
        with suppress(ValueError):
            block = np.loadtxt(texts, delimiter=delimiter, comments=None, ndmin=2)
            finite = np.isfinite(block).all(axis=0)
            if block.shape[1] == width and all(at in unused for at in np.flatnonzero(~finite)):
                return block
    rows = []
    for at, text in lines:
        row = text.replace(";", " ").split()
        if len(row) != width or ", " in text:
            row = words(text)
        if len(row) != width:
            hint = "; is the file cut short?" if len(row) < width else ""
            raise source.error(
                f"expected {width} numbers, found {len(row)} in {text.strip()[:60]!r}{hint}", at
            )
        rows.append([0 if n in unused else number(source, w, at) for n, w in enumerate(row)])
    return np.array(rows)


def grid_degrees(radians: Floats) -> Floats:
    """A grid's angles in degrees. Round ones are restored, so that 6.2832 is not past 360."""
    degrees = np.degrees(radians)
    restored = np.round(degrees / _ROUND_ANGLE_DEG) * _ROUND_ANGLE_DEG
    return restored if np.abs(restored - degrees).max() <= _FOUR_DECIMALS_DEG else degrees


def perpendicular(source: Source, first: Floats, second: Floats, names: str, line: int) -> Floats:
    """Two of a frame's axes as unit vectors, without the rounding of their printed digits."""
    lengths = math.hypot(*first), math.hypot(*second)
    if all(lengths):
        a, b = first / lengths[0], second / lengths[1]
        if abs(a @ b) <= _SQUARE:
            b = b - (a @ b) * a
            return np.array([a, b / math.hypot(*b)])
    raise source.error(
        f"{names} are {spoken_vector(first)} and {spoken_vector(second)}; they must be "
        "perpendicular, and not zero",
        line,
    )


def spoken_vector(vector: Floats) -> str:
    return f"({', '.join(f'{part:g}' for part in np.where(abs(vector) < 1e-12, 0, vector))})"


def expect(source: Source, found: int, stated: int, what: str, line: int) -> None:
    """Hold a count against the one that the file states."""
    if found != stated:
        hint = "; is the file cut short, or damaged here?" if found < stated else ""
        raise source.error(f"it states {stated} {what}, but has {found}{hint}", line)


def pairs(block: Floats) -> Fields:
    """Columns of real and imaginary parts in turn, as one complex row a pair."""
    return (block[:, ::2] + 1j * block[:, 1::2]).T


def on_grid(
    source: Source,
    lines: Sequence[Line],
    theta: Floats,
    phi: Floats,
    e_theta: Fields,
    e_phi: Fields,
) -> FarField:
    """Samples that name their own angles, in any order, set on their grid."""
    (thetas, row), (phis, column) = (
        np.unique(a.round(6), return_inverse=True) for a in (theta, phi)
    )
    place = row * phis.size + column
    filled, first = np.unique(place, return_index=True)
    if filled.size < thetas.size * phis.size:
        hole = np.flatnonzero(np.append(filled != np.arange(filled.size), True))[0]
        raise source.error(
            f"there is no sample at theta {thetas[hole // phis.size]:g}, phi "
            f"{phis[hole % phis.size]:g}; is the file cut short, or not on a grid?",
            lines[-1].number,
        )
    fields = np.stack([e_theta, e_phi])
    clash = np.abs(fields - fields[:, first[place]]).max(axis=0) > 1e-3 * np.abs(fields).max()
    if clash.any():
        at = int(clash.argmax())
        raise source.error(
            f"theta {theta[at]:g}, phi {phi[at]:g} comes again with another field; keep one "
            "pattern in the file",
            lines[at].number,
        )
    e_theta, e_phi = fields[:, first].reshape(2, thetas.size, phis.size)
    return FarField(thetas, phis, e_theta, e_phi)


def from_ludwig3(e_x: Fields, e_y: Fields, phi_deg: Floats) -> tuple[Fields, Fields]:
    """E_theta and E_phi from Ludwig's third components, which lie along x and y at the pole."""
    cos, sin = np.cos(np.radians(phi_deg)), np.sin(np.radians(phi_deg))
    return e_x * cos + e_y * sin, e_y * cos - e_x * sin


def from_circular(right: Fields, left: Fields) -> tuple[Fields, Fields]:
    """The components along a and b, where right- and left-handed are (a -+ j b) / sqrt(2)."""
    return (right + left) / math.sqrt(2), 1j * (left - right) / math.sqrt(2)
