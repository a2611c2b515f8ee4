"""HFSS far fields as a table (.csv), with a row for each direction and variation.

Export Fields writes ``Variation, Phi(rad), Theta(rad), rEphi(mag ang), rEtheta(mag ang)``, with
two numbers in each of the last cells. A report has a column for each variable and each part:
``Freq [GHz]``, ``Theta [deg]``, ``re(rETheta) [mV]``, ``ang_deg(rEPhi) [deg]``.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import advice
from .._source import Line, Source, listed
from .._tables import delimited
from . import common
from .common import Entry, FarField, Fields, Floats

FIELD = r"\brE_?(?:theta|phi)\b"
_RESULT = r"\br_?e_?(?:theta|phi|total|l3[xy]|[lr]hcp|[xyz])\b|gain|\bdir[a-z]|rcs|near|ratio"
HEADER = rf"^(?=.*\b(?:theta|phi|az\w*) ?[(\[,;]).*(?:{_RESULT})"

_PAIRED = re.compile(r"re_?(theta|phi) ?\( ?(\w+)[ ,;]+(\w+) ?\)")
_PART = re.compile(r"(\w+) ?\( ?re_?(theta|phi) ?\)")
_UNIT = re.compile(r"(.*?) ?(?:\[([^\[\]]*)\]|\((deg|rad|[kmgt]?hz)\))?")
_FREQUENCY = re.compile(r"(?i)\bfreq\w* ?= ?'?([^\s']+?) ?([kmgt]?hz)\b'?")
_PARTS = {
    **dict.fromkeys(("re", "real"), "re"),
    **dict.fromkeys(("im", "imag"), "im"),
    **dict.fromkeys(("mag", "abs"), "mag"),
    **dict.fromkeys(("ang", "cang", "arg", "phase", "deg", "rad"), "ang"),
}
_VOLTS = {"": 1.0, "v": 1.0, "kv": 1e3, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9, "pv": 1e-12}


class _Column(NamedTuple):
    """One number of a row. 'ang_deg(rEPhi)' is the part 'ang' of 'phi', in 'deg'."""

    title: str
    part: str  #: of a component; or 'angle', 'freq', 'variable', or '' if it is not used
    of: str = ""
    unit: str = ""


def read(source: Source, lines: list[Line]) -> list[Entry]:
    start = max(range(min(len(lines), common.HEAD_LINES)), key=lambda at: _likeness(lines[at]))
    header = lines[start]
    titles = re.sub(r"\([^()]*\)", lambda pair: pair[0].replace(",", " "), header.text)
    separator = max("\t;|,", key=titles.count)
    cells = delimited.split(titles, separator)
    while not cells[-1]:
        cells.pop()
    nested = [_columns(source, header.number, cell) for cell in cells]
    columns = [column for each in nested for column in each]
    used = _used(source, header.number, columns)
    variables = [at for at, column in enumerate(columns) if column.part in ("variable", "freq")]

    groups: dict[tuple[str, ...], list[Line]] = {}
    for at, text in common.without_comments(lines[start + 1 :]):
        if text == header.text or not text.strip("-= \t"):
            continue
        row = delimited.split(text, separator)
        while len(row) > len(nested) and not row[-1]:
            row.pop()
        if len(row) == len(nested) < len(columns):
            pieces = zip(row, nested, strict=True)
            row = [part for cell, each in pieces for part in (cell.split() if each[1:] else [cell])]
        if len(row) != len(columns):
            hint = "; is the file cut short?" if len(row) < len(columns) else ""
            raise source.error(f"expected {len(columns)} values, found {len(row)}{hint}", at)
        if empty := [columns[place].title for place in used if not row[place]]:
            raise source.error(f"the cell under {empty[0]!r} is empty", at)
        line = Line(at, " ".join([row[place] for place in used]))
        key = tuple([" ".join(row[place].split()) for place in variables])
        if "." in line.text and "," in line.text:
            raise source.error("it has decimal points and commas; save no thousands separators", at)
        groups.setdefault(key, []).append(line)
    if len(groups) > 1 and max(map(len, groups.values())) == 1:
        raise source.error(
            f"each row is another variation, by {listed(columns[at].title for at in variables)}; "
            "sweep theta and phi, and remove any column that is not a variable of the design",
            header.number,
        )

    entries = []
    for values, rows in groups.items():
        named = zip((columns[at] for at in variables), values, strict=True)
        frequency, name = _variation(source, rows[0].number, list(named))
        load = partial(_load, source, header.number, [columns[at] for at in used], rows)
        entries.append(Entry(frequency, rows[0].number, load, name))
    return entries


def _likeness(line: Line) -> int:
    """How many angles and results a line names. The header names more than a title above it."""
    return len(re.findall(rf"(?i)\b(?:theta|phi|az\w*|el\w*)\b|{_RESULT}", line.text[:400]))


def _columns(source: Source, line: int, title: str) -> list[_Column]:
    text = " ".join(title[:200].lower().split())
    if re.search(r"rcs|iwave", text):
        raise common.scattered_field(source, f"it has the column {title[:60]!r}", line)
    if re.match(r"(?:\w+\()?near_?[eh]", text):
        raise common.near_field(source, f"it has the column {title[:60]!r}", line)
    if "=" in text:
        raise source.error(
            f"{title[:80]!r} is one curve of a report; export it with each variable in a column "
            "of its own, or use Export Fields",
            line,
        )
    match = _UNIT.fullmatch(text)
    name, unit = (match[1], (match[2] or match[3] or "").strip(" .")) if match else (text, "")
    if name in ("theta", "phi"):
        return [_Column(title, "angle", name, unit)]
    if name in ("freq", "frequency"):
        return [_Column(title, "freq", "", unit)]
    if match := _PAIRED.fullmatch(name):
        return [_part(title, match[2], match[1], unit), _part(title, match[3], match[1], unit)]
    if match := _PART.fullmatch(name):
        return [_part(title, match[1], match[2], unit)]
    # Other results, such as gains, follow from the components.
    is_result = "(" in name or re.search(_RESULT, name) or name in ("", "index")
    return [_Column(title, "" if is_result else "variable", name, unit)]


def _part(title: str, word: str, of: str, unit: str) -> _Column:
    part = _PARTS.get(word.partition("_")[0], "")
    if part == "ang":
        unit = word[-3:] if word.endswith(("deg", "rad")) else "" if unit in _VOLTS else unit
    return _Column(title, part, of, unit)


def _used(source: Source, line: int, columns: list[_Column]) -> list[int]:
    """Where theta and phi are, and the two parts of E_theta and of E_phi."""
    place: dict[tuple[str, str], int] = {}
    for at, column in enumerate(columns):
        if column.part not in ("", "variable") and place.setdefault(column[1:3], at) != at:
            raise source.error(f"{column.title[:60]!r} comes twice; keep one of them", line)
    found = f"found {listed(column.title for column in columns)}"
    if ("angle", "theta") not in place or ("angle", "phi") not in place:
        raise source.error(f"expected Theta and Phi, {found}; use a theta-phi sphere", line)
    used = [place["angle", "theta"], place["angle", "phi"]]
    for of in ("theta", "phi"):
        pairs = (("re", "im"), ("mag", "ang"))
        if not (pair := next((p for p in pairs if {(p[0], of), (p[1], of)} <= set(place)), None)):
            raise source.error(
                "expected rETheta and rEPhi, each as re and im or as mag and ang, "
                f"{found}; export those, or pass the table to ga.elements.tabulated"
                + advice("", " in Python"),
                line,
            )
        used += [place[part, of] for part in pair]
    for title, part, _, unit in (columns[at] for at in used):
        known = {"angle": ("deg", "rad"), "ang": ("deg", "rad", "")}
        if unit not in (units := known.get(part, tuple(_VOLTS))):
            cause = f"the unit in {title[:60]!r} must be one of {listed(filter(None, units))}"
            raise source.error(cause, line)
    return used


def _variation(
    source: Source, line: int, values: list[tuple[_Column, str]]
) -> tuple[float | None, str]:
    """The frequency of a group of rows, and its other variables in words."""
    frequency, words = None, []
    for column, value in values:
        text = value[:400]
        if re.search(r"(?i)\biwave", text):
            raise common.scattered_field(source, "it varies with an incident wave", line)
        if column.part == "freq":
            text = f"freq={text}{column.unit}"
        elif "=" not in text:
            text = f"{column.of}={text}{column.unit}"
        if match := _FREQUENCY.search(text):
            frequency = common.number(source, match[1], line) * common.HERTZ[match[2].lower()]
            text = text.replace(match[0], "")
        elif re.search(r"(?i)\bfreq(?:uency)? ?=", text):
            raise source.error(f"{text[:60]!r} needs a frequency with its unit, such as GHz", line)
        words.append(text.strip(" ,;"))
    return frequency, " ".join(filter(None, words))


def _load(source: Source, header: int, columns: list[_Column], rows: list[Line]) -> FarField:
    table = common.numbers(source, rows, 6).T
    theta, phi = (
        common.grid_degrees(values) if column.unit == "rad" else values
        for column, values in zip(columns[:2], table, strict=False)
    )
    unit = _phase_unit(source, header, columns, table)
    e_theta, e_phi = (
        _component(source, header, columns[at], columns[at + 1], table[at : at + 2], unit)
        for at in (2, 4)
    )
    return common.on_grid(source, rows, theta, phi, e_theta, e_phi)


def _phase_unit(source: Source, header: int, columns: list[_Column], table: Floats) -> str:
    """The unit of a bare 'ang'. HFSS writes radians, beside angles in radians."""
    bare = [at for at, column in enumerate(columns) if column.part == "ang" and not column.unit]
    largest = np.abs(table[bare]).max(initial=0)
    fits_radians = largest < 2 * np.pi + 1e-3
    if not largest or fits_radians == (columns[0].unit == "rad"):
        return columns[0].unit
    raise source.error(
        f"the angles are in {columns[0].unit}, but the phases reach {largest:g} and state no "
        f"unit; in {columns[bare[0]].title!r} and the like, write ang_deg or ang_rad for ang",
        header,
    )


def _component(
    source: Source, header: int, first: _Column, second: _Column, values: Floats, unit: str
) -> Fields:
    if first.part == "re":
        return values[0] * _VOLTS[first.unit] + 1j * values[1] * _VOLTS[second.unit]
    if values[0].min() < 0:
        raise source.error(f"{first.title!r} has negative values; are they decibels?", header)
    phase = np.radians(values[1]) if (second.unit or unit) == "deg" else values[1]
    return values[0] * _VOLTS[first.unit] * np.exp(1j * phase)
