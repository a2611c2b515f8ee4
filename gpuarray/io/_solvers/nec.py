"""The printed output of NEC-2 and its translations, such as nec2c, nec2++ and 4nec2's engines.

A row of a pattern table has two angles, three gains, an axial ratio, a tilt, a word for the
sense (missing where there is no field), and the magnitude and phase of E_theta and of E_phi.
"""

import re
from functools import partial

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField, FieldScale
from .nec_feed import FeedCards

_FREQUENCY = re.compile(r"(?i)\s*FREQUENCY\s*[:=]\s*(\S+)\s*MHZ")
_PATTERNS = re.compile(r"(?i)[-\s]+RADIATION PATTERNS[-\s]+")
_CARD = re.compile(r"(?i)[\s*]*(?:DATA CARD|INPUT LINE)\D*\d+\s+([A-Z]{2})\s*(\d*)")
_PLANE_WAVE = re.compile(r"(?i)\s*(?:INCIDENT )?PLANE WAVE\W+THETA")
_NEAR_FIELDS = re.compile(r"(?i)[-\s]+(?:NEAR \w+ FIELDS|RADIATED FIELDS NEAR GROUND)[-\s]+")
_INCIDENT_WAVES = ("1", "2", "3")  # on an EX card: linear, right-handed and left-handed
# The sense goes, and fixed-width numbers that fill their fields come apart at the sign.
_BETWEEN_NUMBERS = re.compile(r"(?i)LINEAR|RIGHT|LEFT|(?<=\d)(?=-\d*[.,])")
_HEADING_LINES = 8
_LIT = "the excitation is an incident plane wave"


def read(source: Source, lines: list[Line]) -> list[Entry]:
    entries = []
    frequency, finished, feed = None, True, FeedCards()
    plane_wave = near_field = None  # the lines that show them
    for texts, rows in common.sections(lines):
        for at, text in texts:
            if match := _FREQUENCY.match(text):
                frequency = 1e6 * common.number(source, match[1], at)
            elif match := _CARD.match(text):
                finished = match[1].upper() == "EN"
                feed.add(match[1].upper(), text[match.end(1) :])
                if match[1].upper() == "EX":
                    plane_wave = at if match[2] in _INCIDENT_WAVES else None
            elif _PLANE_WAVE.match(text):
                plane_wave = at
            elif _NEAR_FIELDS.fullmatch(text):
                near_field = at
            elif "ANTENNA INPUT PARAMETERS" in text.upper():
                plane_wave = None
            elif "RUN TIME" in text.upper():
                finished = True
        heading = [line for line in texts[-_HEADING_LINES:] if _PATTERNS.fullmatch(line.text)]
        if heading and rows:
            load = partial(_load, source, rows, plane_wave, feed.scale())
            entries.append(Entry(frequency, heading[-1].number, load))
    if not finished:
        raise source.error("the run has no EN card: the file is cut short", lines[-1].number)
    if not entries and plane_wave:
        raise common.scattered_field(source, _LIT, plane_wave)
    if not entries and near_field:
        sign = "the run has no radiation pattern, for which it needs an RP 0 card"
        raise common.near_field(source, sign, near_field)
    if not entries:
        raise source.error("it has no radiation pattern; run it with an RP card over the sphere")
    return entries


def _load(source: Source, rows: list[Line], plane_wave: int | None, scale: FieldScale) -> FarField:
    if plane_wave:
        raise common.scattered_field(source, _LIT, plane_wave)
    bare = [Line(at, _BETWEEN_NUMBERS.sub(" ", text)) for at, text in rows]
    block = common.numbers(source, bare, 11)
    fields = block[:, 7::2] * np.exp(1j * np.radians(block[:, 8::2]))
    return common.on_grid(source, rows, block[:, 0], block[:, 1], *fields.T)._replace(scale=scale)
