"""TICRA GRASP spherical cuts (.cut).

Each cut is a line of free text, then ``V_INI V_INC V_NUM C ICOMP ICUT NCOMP``, then V_NUM rows
of NCOMP complex components. C is phi in a polar cut (ICUT 1), and theta in a conical one (2).
The cuts of further frequencies follow, and nothing but the free text says which they are.
"""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField, Fields, FieldScale, Floats

_PARAMETERS = re.compile(r"\s*(?:[-+.\d]\S*\s+){2}\d+\s+[-+.\d]\S*\s+-?\d+\s+\d+\s+\d+\s*")
_FREQUENCY = re.compile(r"(?i)(?<![\w.,])(\d+\.?\d*(?:e[-+]?\d+)?)\s*([kmgt]?hz)\b")
_LEAST_THETA_DEG = 10  # cuts on a plane, in metres, seldom run so far
SCALE = FieldScale("GRASP's fields, which are scaled to gain")
SPHERICAL, CIRCULAR, LUDWIG3 = 1, 2, 3
_UNREAD_COMPONENTS = {
    4: "the polarisation ellipse's axes",
    **dict.fromkeys(range(5, 9), "ratios of components"),
    9: "the total power",
}


class _Cut(NamedTuple):
    frequency_hz: float | None
    line: int
    constant: float
    swept: Floats
    basis: int
    polar: bool
    components: int
    rows: list[Line]


def read(source: Source, lines: list[Line]) -> list[Entry]:
    starts = [at for at, line in enumerate(lines) if _is_parameters(line.text)]
    if not starts:
        raise source.error("no line of seven cut parameters was found; is it a GRASP cut file?")
    if stray := [line for line in lines[: max(0, starts[0] - 1)] if common.is_only_numbers(line)]:
        raise source.error("these numbers belong to no cut", stray[0].number)
    sets: list[list[_Cut]] = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        cut = _cut(source, lines, start, stop)
        # Another set begins where its first cut comes again, unless that only closes the turn.
        if (
            sets
            and cut.frequency_hz == sets[-1][0].frequency_hz
            and cut.constant != sets[-1][0].constant
        ):
            sets[-1].append(cut)
        else:
            sets.append([cut])
    if len(sets) == 2 and len(sets[1]) == 1 < len(sets[0]):
        sets = [sets[0] + sets[1]]
    for cuts in sets:
        if len(cuts) < len(sets[0]):
            common.expect(source, len(cuts), len(sets[0]), "cuts in its first set", cuts[-1].line)
    return [
        Entry(cuts[0].frequency_hz, cuts[0].line, partial(_load, source, cuts)) for cuts in sets
    ]


def _is_parameters(text: str) -> bool:
    spaced = " ".join(common.words(text)) if "," in text or ";" in text else text
    return _PARAMETERS.fullmatch(spaced) is not None


def check_components(source: Source, basis: float, components: float, line: int) -> None:
    """Refuse an ICOMP or NCOMP from which E_theta and E_phi do not follow."""
    if components == 5:
        raise common.scattered_field(source, "NCOMP 5 is a radar cross section", line)
    if components not in (2, 3):
        raise source.error(f"NCOMP {components:g} is not read; a far field has 2 components", line)
    if basis not in (SPHERICAL, CIRCULAR, LUDWIG3):
        if components == 3:
            raise near_field(source, line)
        what = "components in other axes than the angles" if basis < 0 else "unknown components"
        raise source.error(
            f"ICOMP {basis:g} holds {_UNREAD_COMPONENTS.get(int(basis), what)}, and is not read; "
            "export theta-phi, circular or Ludwig 3 components (ICOMP 1, 2 or 3)",
            line,
        )


def near_field(source: Source, line: int) -> ValueError:
    return common.near_field(source, "NCOMP 3: it has a third component", line)


def spherical(basis: int, first: Fields, second: Fields, phi_deg: Floats) -> tuple[Fields, Fields]:
    """E_theta and E_phi from the components that ICOMP names."""
    if basis == CIRCULAR:
        first, second = common.from_circular(first, second)
    return (first, second) if basis == SPHERICAL else common.from_ludwig3(first, second, phi_deg)


def _cut(source: Source, lines: list[Line], start: int, stop: int) -> _Cut:
    at = lines[start].number
    first, step, size, constant, basis, kind, components = common.numbers(
        source, [lines[start]], 7
    )[0]
    check_components(source, basis, components, at)
    if kind not in (1, 2):
        raise source.error(f"ICUT {kind:g} is not read; export polar or conical cuts (1 or 2)", at)
    size = common.count(source, size, at)
    rows = lines[start + 1 : stop]
    if stop < len(lines) and len(rows) > size:
        rows.pop()  # the next cut's text, which may look like anything
    while rows and not common.is_numeric(rows[-1]):
        rows.pop()
    common.expect(source, len(rows), size, "samples in this cut", at)
    frequency = None
    if start and (match := _FREQUENCY.search(lines[start - 1].text[:400])):
        frequency = float(match[1]) * common.HERTZ[match[2].lower()]
    swept = first + step * np.arange(size)
    return _Cut(frequency, at, constant, swept, int(basis), kind == 1, int(components), rows)


def _load(source: Source, cuts: list[_Cut]) -> FarField:
    parts = []
    third = 0.0
    for cut in cuts:
        fixed = np.full_like(cut.swept, cut.constant)
        theta, phi = (cut.swept, fixed) if cut.polar else (fixed, cut.swept)
        fields = common.pairs(common.numbers(source, cut.rows, 2 * cut.components))
        third = max(third, np.abs(fields[2:]).max(initial=0))
        parts.append((theta, phi, *spherical(cut.basis, fields[0], fields[1], phi)))
    theta, phi, e_theta, e_phi = map(np.concatenate, zip(*parts, strict=True))
    cautions: tuple[str, ...] = ()
    if any(cut.components == 3 for cut in cuts):
        # Cuts on a plane have the same layout, with a length for theta. So three components are
        # a far field only if the third is nil, and theta runs further than a plane would.
        is_angle = np.abs(theta).max() >= _LEAST_THETA_DEG
        if not is_angle or third > common.RADIAL_NOISE * np.abs([e_theta, e_phi]).max():
            raise near_field(source, cuts[0].line)
        if np.abs(theta).max() + np.diff(np.unique(theta)).max(initial=0) < 90:
            cautions = (
                "it has three components, as a near field has, but is read as a far field since "
                "the third is nil; check that its cuts are over angles, and not lengths",
            )
    rows = [row for cut in cuts for row in cut.rows]
    field = common.on_grid(source, rows, theta, phi, e_theta, e_phi)
    return field._replace(cautions=cautions, scale=SCALE)
