"""CST far fields: the plot's text export (.txt), and the far-field source (.ffs)."""

from __future__ import annotations

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from .._source import Line, Source
from . import common
from .common import Entry, FarField, Fields, Floats

_NO_FIELD_DB = -200
_TITLE = re.compile(r"([A-Za-z][\w.]*(?: [Rr]atio)?)\s*(?:\(([^()]*)\))?\s*(?:\[([^\[\]]*)\])?")
# The first letters of each pair of components. CST's co-polar direction is y unless it is changed.
_BASES = (("the", "phi"), ("hor", "ver"), ("cro", "cop"), ("rig", "lef"))


class _Title(NamedTuple):
    """'Abs(Theta)[dBi]' is the kind 'abs' of 'the', in 'dbi'."""

    kind: str
    of: str
    unit: str


def read_source(source: Source, lines: list[Line]) -> list[Entry]:
    """A .ffs file: labelled values, then for each frequency its counts and rows, phi first."""
    frequencies: list[float] = []
    blocks, stated = [], None
    for texts, rows in common.sections(lines):
        labels = [line.text.lower() for line in texts if line.text.lstrip().startswith("//")]
        label, end = "".join(labels[-1:]), (rows or texts)[-1].number
        if any(line.text.strip().lower() == "multipoles" for line in texts):
            raise source.error("it holds multipoles; export the source as a far field", end)
        if not rows:
            continue
        if "phi samples" in label:
            counts = [common.count(source, n, end) for n in common.numbers(source, rows[:1], 2)[0]]
            stated = counts[0] * counts[1]
        elif "e_theta" in label:
            if stated is None:
                raise source.error("the counts of samples are missing above", rows[0].number)
            common.expect(source, len(rows), stated, "directions", end)
            blocks.append(rows)
        elif "frequency" in label:
            values = [common.number(source, word, at) for at, text in rows for word in text.split()]
            # Radiated, accepted and stimulated power come before each frequency.
            frequencies += values[3::4] if "power" in label else values
    if blocks:
        common.expect(source, len(blocks), len(frequencies), "frequencies", lines[-1].number)
    return [
        Entry(frequency, rows[0].number, partial(_load_source, source, rows))
        for frequency, rows in zip(frequencies, blocks, strict=False)
    ]


def _load_source(source: Source, rows: list[Line]) -> FarField:
    block = common.numbers(source, rows, 6)
    return common.on_grid(source, rows, block[:, 1], block[:, 0], *common.pairs(block[:, 2:]))


def read_text(source: Source, lines: list[Line]) -> list[Entry]:
    """A .txt export: titles, a rule, and rows of magnitudes and phases. It has no frequency."""
    starts = [
        at for at, line in enumerate(lines) if re.match(r"(?i)\W*theta\b.*\babs\b", line.text)
    ]
    entries = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        body = common.without_comments(lines[start + 1 : stop])
        rows = [line for line in body if line.text.strip("- \t")]
        if not rows:
            raise source.error("no rows follow the titles; is it cut short?", lines[start].number)
        entries.append(
            Entry(None, lines[start].number, partial(_load_text, source, lines[start], rows))
        )
    return entries


def _load_text(source: Source, header: Line, rows: list[Line]) -> FarField:
    titles = []
    for kind, of, unit in _TITLE.findall(header.text.lower()):
        if of.strip() in ("abs", "phase"):  # 'Horiz(Abs)'
            kind, of = of, kind
        titles.append(_Title(kind.strip(), of.strip()[:3], unit.strip()))
    place = {title[:2]: at for at, title in enumerate(titles)}
    pair = next(
        (p for p in _BASES if all((kind, of) in place for kind in ("abs", "phase") for of in p)),
        None,
    )
    if pair is None or ("theta", "") not in place or ("phi", "") not in place:
        raise source.error(
            "expected Theta, Phi, and Abs and Phase of the theta and phi, horizontal and vertical, "
            f"or left and right components; found {' '.join(header.text.split())[:200]!r}",
            header.number,
        )
    ratios = [at for at, title in enumerate(titles) if title.kind.startswith("ax")]
    block = common.numbers(source, rows, len(titles), unused=ratios)

    def degrees(kind: str, of: str = "") -> Floats:
        column = block[:, place[kind, of]]
        return np.degrees(column) if titles[place[kind, of]].unit.startswith("rad") else column

    sizes = _magnitudes(source, header, titles, block, [place["abs", of] for of in pair])
    first, second = (
        size * np.exp(1j * np.radians(degrees("phase", of)))
        for size, of in zip(sizes, pair, strict=True)
    )
    theta, phi = degrees("theta"), degrees("phi")
    if pair == ("rig", "lef"):
        first, second = common.from_circular(first, second)
    if pair == ("hor", "ver") or (pair[0] != "the" and _fixed_at_pole(theta, first, second)):
        first, second = common.from_ludwig3(first, second, phi)
    return common.on_grid(source, rows, theta, phi, first, second)


def _magnitudes(
    source: Source, header: Line, titles: list[_Title], block: Floats, columns: list[int]
) -> Floats:
    """Field strengths, from columns of decibels, of fields, or of powers such as directivity."""
    values, unit = block[:, columns].T, titles[columns[0]].unit
    if unit.startswith("db") and values.max() < 3000:
        return np.where(values > _NO_FIELD_DB, 10 ** (values / 20), 0.0)
    if values.min() < 0 or unit.startswith("db"):
        cause = "the magnitudes do not suit the unit in their titles; is it right?"
        raise source.error(cause, header.number)
    others = [at for at, title in enumerate(titles) if title.kind == "abs" and at not in columns]
    if others and block[:, others[0]].any():
        # The total shows which they are: powers add, and fields add in quadrature.
        total = block[:, others[0]]
        as_powers, as_fields = (
            np.abs(each - total).max() for each in (values.sum(0), np.hypot(*values))
        )
        if abs(as_powers - as_fields) > 0.02 * total.max():
            return np.sqrt(values) if as_powers < as_fields else values
    is_field = unit.startswith(("v", "a")) or any(titles[at].of in ("e", "h", "v") for at in others)
    if not (is_field or others or unit.startswith("w")):
        cause = "the titles do not say whether these are fields or powers; add [V/m] or [W/m2]"
        raise source.error(cause, header.number)
    return values if is_field else np.sqrt(values)


def _fixed_at_pole(theta: Floats, first: Fields, second: Fields) -> bool:
    """Whether the components are Ludwig's, which do not turn with phi at theta = 0."""
    pole = np.stack([first, second])[:, theta == 0]
    return not pole.size or bool(np.abs(pole - pole[:, :1]).max() <= 0.5 * np.abs(pole).max())
