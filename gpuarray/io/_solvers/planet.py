"""Vendors' Planet files (.msi, .pln), and a pattern from their two cuts.

Lines of a keyword and its value come first. ``HORIZONTAL n`` and ``VERTICAL n`` are each followed
by n rows of an angle and a loss in decibels. Both angles start at the front, which is +x here. The
horizontal one runs clockwise seen from above, and the vertical one downwards.
"""

import re
from functools import partial

import numpy as np

from ..._core import option
from .._source import Line, Source
from . import common
from .common import Entry, FarField, Floats

CUT = re.compile(r'(?i)[\s"]*(HORIZONTAL|VERTICAL)[\s,;"]+(\d+)[\s,;"]*')

_FACT = re.compile(r'(?i)[\s"]*(GAIN|FREQUENCY)\b[\s,;:="]*(.*?)[\s,;"]*')
_GAIN = re.compile(r"(?i)(?:\((dB[id])\))?\s*([-+]?[\d.,]+?)[\s,;]*\(?(dB[id]?)?\)?")
_FREQUENCY = re.compile(r"(?i)(\d[\d.,]*?)[\s,;]*([kmg]hz)?")
_DIPOLE_DBI = 2.15
_ROUNDING_DB = 0.5  # by which a cut may rise above the stated gain
_FEWEST_SAMPLES = 4
_WIDEST_STEP_DEG = 90
_GRID_DEG = 1.0, 0.25  # the coarsest and finest step of the table
_FADE_DEG = 20  # from each pole, within which the horizontal cut fades out


def read(source: Source, lines: list[Line]) -> list[Entry]:
    lines = [line for line in common.without_comments(lines) if line.text.strip(',;" \t')]
    cuts: dict[str, Floats] = {}
    facts: dict[str, Line] = {}
    for texts, rows in common.sections(lines):
        for at, text in texts:
            if match := _FACT.fullmatch(text[:400]):
                facts[match[1].lower()] = Line(at, match[2])
        if texts and (match := CUT.fullmatch(texts[-1].text)):
            name, at = match[1].upper(), texts[-1].number
            if name in cuts:
                raise source.error(f"{name} comes twice; keep one pattern in the file", at)
            common.expect(source, len(rows), int(match[2]), f"{name} samples", at)
            cuts[name] = _cut(source, rows, at)
    if missing := [name for name in ("HORIZONTAL", "VERTICAL") if name not in cuts]:
        raise source.error(
            f"it has no {missing[0]} cut; {option('assume', 'two_cuts')} is for a whole Planet "
            "file (.msi, .pln)"
        )
    frequency = None  # also for a band, such as 1710-1880
    if (fact := facts.get("frequency")) and (match := _FREQUENCY.fullmatch(fact.text)):
        unit = common.HERTZ[(match[2] or "mhz").lower()]
        frequency = common.number(source, match[1], fact.number) * unit or None
    load = partial(_load, source, cuts["HORIZONTAL"], cuts["VERTICAL"], facts.get("gain"))
    return [Entry(frequency, lines[0].number, load)]


def _cut(source: Source, rows: list[Line], line: int) -> Floats:
    """A row of rising angles, and one of losses."""
    if len(rows) < _FEWEST_SAMPLES:
        raise source.error(f"a cut needs {_FEWEST_SAMPLES} samples or more", line)
    angles, losses = common.numbers(source, rows, 2).T
    angles, first = np.unique(angles % 360, return_index=True)
    if np.diff(angles, append=angles[0] + 360).max() > _WIDEST_STEP_DEG:
        raise source.error("this cut does not go all the way round", line)
    if losses.max() <= 0:  # some programs write levels
        losses = -losses
    if losses.min() < -_ROUNDING_DB:
        raise source.error(
            f"expected losses in dB below the GAIN, but they run from {losses.min():g} to "
            f"{losses.max():g}",
            line,
        )
    return np.stack([angles, losses[first]])


def _gain_dbi(source: Source, fact: Line | None) -> tuple[float, tuple[str, ...]]:
    if fact is None or not fact.text:
        return 0.0, ("it states no GAIN, so its peak is taken as 0 dBi",)
    if not (match := _GAIN.fullmatch(fact.text)):
        raise source.error(f"expected a GAIN in dBi or dBd, not {fact.text[:60]!r}", fact.number)
    gain, unit = common.number(source, match[2], fact.number), (match[1] or match[3] or "").lower()
    guess = "its GAIN is not marked dBi or dBd, and is taken as dBd; write the unit after it"
    return gain + _DIPOLE_DBI * (unit != "dbi"), () if unit in ("dbi", "dbd") else (guess,)


def _load(source: Source, horizontal: Floats, vertical: Floats, gain: Line | None) -> FarField:
    """Add the horizontal cut to the front half of the vertical one, and to its back half.

    The first sum holds in front. Behind, it gives way to the second, which holds at the back.
    """
    gain_dbi, cautions = _gain_dbi(source, gain)
    theta, phi = _axis(vertical, 180), _axis(horizontal, 360)[:-1]
    across, front, back = (
        np.interp(angles, cut[0], cut[1], period=360)
        for angles, cut in ((-phi, horizontal), (theta - 90, vertical), (270 - theta, vertical))
    )
    is_behind = abs(phi - 180) <= 90
    # Each sum counts the loss where the cuts cross twice. One of those goes, unless the two were
    # normalised apart, which shows as a pattern that would rise above the gain.
    twice_front = min(across[0], front.min() + across.min())
    twice_back = min(across[phi.size // 2], back.min() + across[is_behind].min())
    backward = is_behind * np.cos(np.radians(phi)) ** 2
    down = np.outer(front, 1 - backward) + np.outer(back, backward)
    across -= twice_front * (1 - backward) + twice_back * backward
    # A pole is one direction, and has the vertical cut's value at every phi.
    fade = np.sin(np.pi / 2 * np.minimum((90 - abs(theta - 90)) / _FADE_DEG, 1)) ** 2
    field = 10 ** ((gain_dbi - down - np.outer(fade, across)) / 20) + 0j
    return FarField(theta, phi, field, 0 * field, cautions=cautions)


def _axis(cut: Floats, span_deg: int) -> Floats:
    """Angles that divide a degree about as finely as the cut does."""
    step = np.clip(np.median(np.diff(cut[0])), _GRID_DEG[1], _GRID_DEG[0])
    return np.linspace(0, span_deg, span_deg * round(1 / step) + 1)
