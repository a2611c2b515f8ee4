"""TICRA GRASP grids (.grd).

Free text ends at ``++++``. Then come KTYPE; ``NSET ICOMP NCOMP IGRID``; and ``IX IY`` for each set,
which moves its grid by that many steps. A set is ``XS YS XE YE``, ``NX NY KLIMIT``, and NY rows of
NX samples. With KLIMIT 1, each row starts with ``IS IN``: its first column, and how many it has.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from .._source import Line, Source
from . import common, grasp, resample
from .common import Entry, FarField

_THETA_PHI = 7
_CHARTS = {
    1: resample.UV,
    4: resample.azimuth_elevation(pole="y", sign=-1),
    5: resample.EQUIDISTANT,
    6: resample.azimuth_elevation(pole="x", sign=-1),
    9: resample.azimuth_elevation(pole="y", sign=1),
    10: resample.azimuth_elevation(pole="x", sign=1),
}
_SURFACES = {2: "plane", 3: "plane", 8: "cylinder"}
_LEAST_FILLED = 0.01  # of a grid with KLIMIT 1, so that memory follows the file's size
_NUMBER = r"\d+(?:\.\d*)?(?:e[-+]?\d+)?"


class _Axis(NamedTuple):
    first: float
    step: float
    size: int


class _Set(NamedTuple):
    line: int
    x: _Axis
    y: _Axis
    spans: list[tuple[int, int]]  #: of each row: its first column from 0, and its samples
    rows: list[Line]


def read(source: Source, lines: list[Line]) -> list[Entry]:
    end = next((at for at, line in enumerate(lines) if line.text.lstrip()[:4] == "++++"), None)
    if end is None:
        raise source.error("no ++++ line ends the header; is it a GRASP grid file, or cut short?")
    body = common.without_comments(lines[end + 1 :])
    if _parameters(source, body, 0, "KTYPE")[0] != 1:
        raise source.error("only KTYPE 1 is read", body[0].number)
    size, basis, components, kind = _parameters(source, body, 1, "NSET ICOMP NCOMP IGRID")
    line = body[1].number
    if kind in _SURFACES:
        raise common.near_field(source, f"IGRID {kind:g} lies on a {_SURFACES[int(kind)]}", line)
    if components == 3:
        raise grasp.near_field(source, line)
    grasp.check_components(source, basis, components, line)
    if kind != _THETA_PHI and kind not in _CHARTS:
        raise source.error(f"IGRID {kind:g} is not read; export a theta-phi grid (IGRID 7)", line)

    count = common.count(source, size, line)
    centres = [_parameters(source, body, 2 + index, "IX IY") for index in range(count)]
    sets, at = [], 2 + count
    for centre in centres:
        grid, at = _set(source, body, at, centre)
        sets.append(grid)
    if stray := [line for line in body[at:] if common.is_numeric(line)]:
        raise source.error(f"these numbers come after its {count} stated sets", stray[0].number)

    stated = _frequencies(source, lines[:end], count)
    cautions: tuple[str, ...] = ()
    if len(stated) not in (0, 1, count):
        if count % len(stated):
            raise source.error(f"its {count} sets do not suit its {len(stated)} frequencies", line)
        cautions = (
            f"it does not say which of its {count} sets is at which of its {len(stated)} "
            "frequencies, so they are not used; export one beam to a file",
        )
    entries = []
    for index, grid in enumerate(sets):
        frequency = stated[index % len(stated)] if stated and not cautions else None
        load = partial(_load, source, grid, int(basis), int(kind), cautions)
        entries.append(Entry(frequency, grid.line, load))
    return entries


def _parameters(source: Source, body: list[Line], at: int, names: str) -> list[float]:
    if at >= len(body):
        line = body[-1].number if body else None
        raise source.error(f"it ends before {names}; is the file cut short?", line)
    width = len(names.split())
    text = body[at].text.strip(" \t,;")
    if len(text.split()) == 1:  # a comma between two whole numbers is not a decimal one
        text = text if ";" in text else text.replace(",", " ")
    if len(common.words(text)) != width:
        raise source.error(f"expected {names}, found {text[:60]!r}", body[at].number)
    return list(common.numbers(source, [Line(body[at].number, text)], width)[0])


def _set(source: Source, body: list[Line], at: int, centre: list[float]) -> tuple[_Set, int]:
    """The set that starts at `at`, and where the next one does."""
    limits = _parameters(source, body, at, "XS YS XE YE")
    *sizes, limited = _parameters(source, body, at + 1, "NX NY KLIMIT")
    line, at = body[at + 1].number, at + 2
    axes = []
    for first, last, stated, offset in zip(limits, limits[2:], sizes, centre, strict=False):
        size = common.count(source, stated, line)
        step = (last - first) / max(size - 1, 1)
        axes.append(_Axis(first + offset * step, step, size))
    x, y = axes
    if limited not in (0, 1):
        raise source.error(f"KLIMIT must be 0 or 1, not {limited:g}", line)
    if not limited:
        rows = body[at : at + x.size * y.size]
        common.expect(source, len(rows), x.size * y.size, "directions", line)
        return _Set(line, x, y, [(0, x.size)] * y.size, rows), at + len(rows)
    spans, rows = [], []
    for _ in range(y.size):
        first, length = map(int, _parameters(source, body, at, "IS IN"))
        if length < 0 or (length and not 1 <= first <= x.size + 1 - length):
            raise source.error(f"this row does not lie within NX = {x.size}", body[at].number)
        row = body[at + 1 : at + 1 + length]
        common.expect(source, len(row), length, "samples in this row", body[at].number)
        spans.append((first - 1 if length else 0, length))
        rows += row
        at += 1 + length
    if len(rows) < _LEAST_FILLED * x.size * y.size:
        raise source.error(f"it states {x.size} by {y.size} directions, but has {len(rows)}", line)
    return _Set(line, x, y, spans, rows), at


def _frequencies(source: Source, header: list[Line], most: int) -> list[float]:
    """A list under ``FREQUENCIES [GHz]:``, or an older ``FREQUENCY:`` with a list or a range."""
    for at, (line, text) in enumerate(header):
        key, _, rest = map(str.strip, text.lower().partition(":"))
        if match := re.fullmatch(r"frequenc(?:y|ies) *\[(\w*)\]", key):
            if match[1] not in common.HERTZ:
                raise source.error(f"{match[1][:20]!r} is not a unit of frequency", line)
            below = next(iter(common.sections(header[at:])))
            rows = [Line(line, rest), *(below[1] if len(below[0]) == 1 else [])]
            values = [common.number(source, w, n) for n, row in rows for w in common.words(row)]
            return [value * common.HERTZ[match[1]] for value in values]
        if key in ("frequency", "frequencies"):
            found = re.findall(
                rf"(?<![\w.])({_NUMBER}) *([kmgt]?hz)", re.sub(r"(?<=\d),(?=\d)", ".", rest)
            )
            values = [float(value) * common.HERTZ[unit] for value, unit in found]
            if len(values) == 2 and (match := re.search(r"number_of_\w{1,20}: *(\d{1,12})", rest)):
                if int(match[1]) > most:
                    common.expect(source, most, int(match[1]), "frequencies", line)
                return np.linspace(values[0], values[1], int(match[1])).tolist()
            return values
    return []


def _load(source: Source, grid: _Set, basis: int, kind: int, cautions: tuple[str, ...]) -> FarField:
    first, second = common.pairs(common.numbers(source, grid.rows, 4))
    column = np.concatenate([np.arange(start, start + length) for start, length in grid.spans])
    row = np.repeat(np.arange(grid.y.size), [length for _, length in grid.spans])
    x, y = (axis.first + axis.step * np.arange(axis.size) for axis in (grid.x, grid.y))
    if kind == _THETA_PHI:
        if len({span for span in grid.spans if span[1]}) > 1:
            raise source.error(
                "with KLIMIT 1 its rows cover different ranges of phi; export the whole grid",
                grid.line,
            )
        fields = grasp.spherical(basis, first, second, x[column])
        field = common.on_grid(source, grid.rows, y[row], x[column], *fields)
        return field._replace(cautions=cautions, scale=grasp.SCALE)

    chart = _CHARTS[kind]
    theta, phi = chart.angles(x[column], y[row])
    vectors = resample.cartesian(theta, phi, *grasp.spherical(basis, first, second, phi))
    # On a pole these grids do not give phi. Ludwig's components need it only on the far one.
    on_pole = (theta > 180 - 1e-6) | ((theta < 1e-6) & (basis == grasp.SPHERICAL))
    samples = np.full((3, y.size, x.size), np.nan, complex)
    samples[:, row, column] = vectors
    resample.rebuild(samples, row[on_pole], column[on_pole])
    try:
        field = resample.onto_cone(chart, x, y, samples)
    except ValueError as fault:
        raise source.error(f"{fault}; export a theta-phi grid (IGRID 7)", grid.line) from None
    return field._replace(cautions=cautions + field.cautions, scale=grasp.SCALE)
