"""The text export of a CST far-field plot (.txt)."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...units import field_db
from .._source import Line, Source
from . import common
from .common import Entry, FarField, Fields, FieldScale, Floats

_NO_FIELD_DB = -200
_TITLE = re.compile(r"([A-Za-z][\w.]*(?: [Rr]atio)?)\s*(?:\(([^()]*)\))?\s*(?:\[([^\[\]]*)\])?")
_AREA = re.compile(r"dbsm|db\(?m\^?[2²]\)?|m\^?[2²]")
# The first letters of each pair of components. CST's co-polar direction is y unless it is changed.
_BASES = (("the", "phi"), ("hor", "ver"), ("cro", "cop"), ("rig", "lef"))


class _ColumnTitle(NamedTuple):
    """'Abs(Theta)[dBi]' is the kind 'abs' of 'the', in 'dbi'."""

    kind: str
    of: str
    unit: str


def read(source: Source, lines: list[Line]) -> list[Entry]:
    """Titles, a rule, and rows of magnitudes and phases. It has no frequency."""
    starts = [
        at for at, line in enumerate(lines) if re.match(r"(?i)\W*theta\b.*\babs\b", line.text)
    ]
    entries = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        body = common.without_comments(lines[start + 1 : stop])
        rows = [line for line in body if line.text.strip("- \t")]
        if not rows:
            raise source.error("no rows follow the titles; is it cut short?", lines[start].number)
        entries.append(Entry(None, lines[start].number, partial(_load, source, lines[start], rows)))
    return entries


def _load(source: Source, header: Line, rows: list[Line]) -> FarField:
    titles = []
    for kind, of, unit in _TITLE.findall(header.text.lower()):
        if of.strip() in ("abs", "phase"):  # 'Horiz(Abs)'
            kind, of = of, kind
        titles.append(_ColumnTitle(kind.strip(), of.strip()[:3], unit.strip()))
    if any(title.of == "rcs" or _AREA.fullmatch(title.unit) for title in titles):
        raise common.scattered_field(source, "a radar cross section", header.number)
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

    def degrees(column: int, convert: Callable[[Floats], Floats]) -> Floats:
        values = block[:, column]
        return convert(values) if titles[column].unit.startswith("rad") else values

    columns = [place["abs", of] for of in pair]
    if ("abs", "rad") in place:
        radial, peak = block[:, place["abs", "rad"]].max(), block[:, columns].max()
        in_db = titles[columns[0]].unit.startswith("db")
        if radial > (peak + field_db(common.RADIAL_NOISE) if in_db else peak * common.RADIAL_NOISE):
            raise common.near_field(source, "it has a radial component", header.number)
    first, second = (
        size * np.exp(1j * np.radians(degrees(place["phase", of], np.degrees)))
        for size, of in zip(_magnitudes(source, header, titles, block, columns), pair, strict=True)
    )
    theta, phi = (degrees(place[angle, ""], common.grid_degrees) for angle in ("theta", "phi"))
    if pair == ("rig", "lef"):
        first, second = common.from_circular(first, second)
    if pair == ("hor", "ver") or (pair[0] != "the" and _fixed_at_pole(theta, first, second)):
        first, second = common.from_ludwig3(first, second, phi)
    field = common.on_grid(source, rows, theta, phi, first, second)
    return field._replace(scale=_scale(titles, titles[columns[0]].unit))


def _scale(titles: list[_ColumnTitle], unit: str) -> FieldScale:
    """The total's title says what is plotted. A field is at 1 m, unless that was changed."""
    if any(title[:2] == ("abs", "grl") for title in titles):
        return FieldScale("realized gain")
    if unit.replace(" ", "") in ("v", "v/m", "dbv", "dbv/m", "db(v)", "db(v/m)"):
        return FieldScale(doubt=f"{common.CST_WATTS}, and the field must be that at 1 m")
    return FieldScale("directivity, gain or another quantity")


def _magnitudes(
    source: Source, header: Line, titles: list[_ColumnTitle], block: Floats, columns: list[int]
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
