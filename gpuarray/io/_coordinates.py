"""Which columns of a table are the coordinates, and what their titles say."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core import option
from ._earth import on_earth
from ._orientation import is_angular
from ._source import listed
from ._tables import Table
from ._tables.numbers import tidy
from ._tables.table import bracketed, words

WAVELENGTH = "wavelength"
METRES_IN = {
    "m": 1.0,
    "km": 1e3,
    "dm": 0.1,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "nm": 1e-9,
    "ft": 0.3048,
    "in": 0.0254,
    "mil": 2.54e-5,
    "yd": 0.9144,
}
_SPELLINGS = {
    "m": "metre meter mètre metro metri",
    "km": "kilometre kilometer",
    "cm": "centimetre centimeter",
    "mm": "millimetre millimeter",
    "um": "μm micron micrometre micrometer",
    "ft": "foot feet",
    "in": "inch inches",
    "mil": "mils thou",
    "yd": "yard",
    WAVELENGTH: "wavelength lambda λ wl wvl lam",
}
_UNITS = {unit: unit for unit in METRES_IN} | {
    name + plural: unit
    for unit, names in _SPELLINGS.items()
    for name in names.split()
    for plural in ("", "s")
}

# A title's frame, and its axis in that frame. A height serves either frame.
_AXES = {
    **{name: ("xyz", axis) for axis, name in enumerate("xyz")},
    **dict.fromkeys(("e", "east", "easting"), ("enu", 0)),
    **dict.fromkeys(("n", "north", "northing"), ("enu", 1)),
    **dict.fromkeys(("u", "up"), ("enu", 2)),
    **dict.fromkeys(("h", "height", "alt", "altitude", "elev", "elevation"), ("height", 2)),
}
_FILLER = re.compile(
    "pos(?:ition)?s?|coord(?:inate)?s?|loc(?:ation|al)?|offset|rel(?:ative)?|axis|cent(?:re|er)"
    "|el(?:em(?:ent)?)?|ant(?:enna)?|mic(?:rophone)?|sensor|sta(?:tion)?|etrs|itrf|ecef|enu|utm|0"
)
_GLUED = re.compile(r"(pos|coord|loc|)([xyz])(pos|coord|loc|mm|cm|)")
# Words in the titles of a layout's other columns. All but the first kind rule out a coordinate.
_HEIGHT = re.compile(
    r"height|depth|elev|altitude|vertical|h(?:ö|oe)he|tiefe|hauteur|alt(?:ur|ezz)a"
)
_QUANTITY = re.compile(
    r"^[aqw]$|\b(?:weights?|amp(?:l|litude)?|mag(?:nitude)?|taper|gain|power|phase|re|real|im|imag"
    r"|delay|cable|freq(?:uency)?|diam(?:eter)?|dish|size|width|radius|area|sensitivity|sefd"
    r"|err(?:or)?|std|sigma|temp(?:erature)?|lat(?:itude)?|lon(?:gitude)?|db\w*|\w?hz"
    r"|atten\w*|snr|tsys|mass)\b"
)
_LABEL = re.compile(
    r"^(?:[ijkn#№]|elem(?:ent)?|ant(?:enna)?|mic(?:rophone)?|sensor|station|source|pad)$"
    r"|\b(?:id|idx|index|no|nr|num(?:ber|mer)?|serial|sn|ip|name|label|ch(?:an(?:nel)?)?|kanal|port"
    r"|tile|row|col(?:umn)?|ring|arm|sector|cluster|group|sub(?:array)?|panel|module|unit|board|rcu"
    r"|beam|type|flag|pol|status|active|enabled?|on|year|date|notes?|comments?|remarks?"
    r"|feed|pin|adc|[rt]x|zone|quadrant|model|valid)\b(?! offset)"
)
_NAME = re.compile("name|label|id|ch|channel|port|element|antenna|date|notes?|comments?")
_FRACTION = re.compile(r"[-+]?\d*[.,]0*[1-9]\d*")
_NOT_CARTESIAN = {"lat", "latitude", "lon", "long", "longitude", "radius", "rho", "phi", "azimuth"}


class Title(NamedTuple):
    """'ETRS-X [m]' is axis 0 of the frame xyz, in m. `other` holds the words not understood."""

    frame: str
    axis: int
    unit: str
    other: tuple[str, ...]


def length_unit(text: str) -> str | None:
    """The usual symbol for a unit of length, or None if it is not one."""
    return _UNITS.get(tidy(text).lower().strip(". ").removeprefix("in "))


def parse_title(title: str) -> Title | None:
    found, unit = bracketed(title)
    if len(found) == 1 and (glued := _GLUED.fullmatch(found[0])):
        found = [part for part in glued.groups() if part]
    if len(found) > 1 and found[-1] in _UNITS and not unit:
        unit = found.pop()
        found = found[:-1] if found[-1] == "in" else found
    if unit.lower() in _AXES and not _AXES.keys() & found:  # 'Position (x)'
        found, unit = [*found, unit.lower()], ""
    axes = [word for word in found if word in _AXES]
    if len({_AXES[word][1] for word in axes}) != 1 or unit.lower().startswith(("deg", "rad", "°")):
        return None
    other = tuple(word for word in found if word not in _AXES and not _FILLER.fullmatch(word))
    if other and not unit and found[-1] == other[-1]:
        unit = other[-1]  # as in 'x_ns': reported as a unit that is not known
    return Title(*_AXES[axes[0]], unit, other)


def coordinate_sets(titles: Sequence[str]) -> list[dict[int, list[int]]]:
    """The likeliest sets of coordinates, each as the columns that claim each axis."""
    sets: dict[tuple[str, tuple[str, ...]], dict[int, list[int]]] = {}
    angular = is_angular(titles)  # as an elevation is, beside an azimuth
    for column, title in enumerate(map(parse_title, titles)):
        if title and not (title.frame == "height" and not title.unit and angular[column]):
            claims = sets.setdefault((title.frame, title.other), {})
            claims.setdefault(title.axis, []).append(column)
    ranked: dict[tuple[bool, bool], list[dict[int, list[int]]]] = {}
    for (frame, other), claims in sets.items():
        if len(claims) < 2 or (frame == "enu" and not {0, 1} <= claims.keys()):
            continue
        for spare in ("xyz", "enu", "height"):
            # 'east, north, z' and 'x, y, height' take a vertical that has no set of its own.
            if 2 not in claims and (vertical := sets.get((spare, other), {})).keys() == {2}:
                claims = claims | vertical
        ranked.setdefault((not other, bool(other) and len(claims) == 3), []).append(claims)
    return ranked[max(ranked)] if ranked else []


def recognise(titles: list[str]) -> int:
    return max(map(len, coordinate_sets(titles)), default=0)


def titled_columns(table: Table) -> dict[int, int]:
    """The column of each axis, from the titles."""
    sets = coordinate_sets(table.titles)
    fix = f"name two or three of them with {option('columns')}"
    if not sets:
        _check_not_transposed(table)
        have = listed(filter(None, table.titles), 30)
        if _NOT_CARTESIAN & set(words(" ".join(table.titles))):
            fix = (
                "angles are not read, so convert them to lengths, or name lengths with "
                f"{option('columns')}"
            )
        raise table.error(f"no x, y or east, north among the titles {have}; {fix}")
    claimed = [column for claims in sets for columns in claims.values() for column in columns]
    if len(sets[0]) == 2:  # 'x, y, z above ground' must not lose its z
        missing = ({"x"}, {"y"}, {"z", "up", "height", "depth", "down"})[3 - sum(sets[0])]
        claimed += [at for at, title in enumerate(table.titles) if missing & set(words(title))]
    if len(claimed) > len(sets[0]):
        have = listed((table.titles[column] for column in claimed), 30)
        raise table.error(f"more than one choice of coordinates among {have}; {fix}")
    if len(claimed) == 2:
        _check_no_third(table, claimed)
    return {axis: columns[0] for axis, columns in sets[0].items()}


def untitled_columns(table: Table) -> dict[int, int]:
    """The column of each axis, where the numbers themselves leave no doubt."""
    _check_not_transposed(table)
    columns = table.numeric_columns()
    for line, cells in table.notes:
        said = words(" ".join(cells))
        if len(said) <= 2 * table.width and _NOT_CARTESIAN & set(said):
            raise table.source.error(
                "these seem not to be Cartesian coordinates; if they are, name them with "
                f"{option('columns')}",
                line,
            )
    if len(columns) < 2:
        raise table.error("a layout needs two or three columns of numbers, and this has fewer")
    if len(columns) == 2:
        _check_no_third(table, columns)
    elif len(columns) > 3:
        columns = _without_ids(table, columns)
    elif len(columns) == 3:
        for end, rest in ((columns[0], columns[1:]), (columns[2], columns[:2])):
            if _counts(table, end, rest):
                raise table.error(
                    f"{table.name(end)} may be a coordinate or may number the elements; say which "
                    f"with {option('columns', tuple(columns))} or {option('columns', tuple(rest))}"
                )
    return dict(enumerate(columns))


def _check_not_transposed(table: Table) -> None:
    """Rows that are called x, y and z are axes, and not elements."""
    labels = table.row_labels()
    found = recognise([label for label in labels if not re.search(r"\d", label)])
    stems = {label.lower().replace(axis, "", 1) for label, axis in zip(labels, "xyz", strict=False)}
    if len(stems) == 1 < len(set(labels)) == len(labels) <= 3:  # such as px, py and pz
        found = len(labels)
    compass = {"s", "south", "w", "west"} & {label.lower() for label in labels}
    if found and 2 * found >= len(labels) and not compass:
        raise table.error(
            f"its rows {listed(labels)} seem to be the axes; transpose it, so that each element "
            f"has a row, or name the {option('columns')} if these are elements"
        )


def _check_no_third(table: Table, chosen: list[int]) -> None:
    """Two coordinates must not leave the third behind, under a title that is not known."""
    titles = table.titles or [""] * table.width
    angular, buried = is_angular(titles), set(table.buried_columns())
    for column in (*buried, *table.numeric_columns()):
        said = " ".join(words(titles[column]))
        if column in chosen or angular[column] or table.is_all(column, 0):
            continue
        if not _HEIGHT.search(said):
            if _QUANTITY.search(said):
                continue
            numbering = column < min(chosen) or (table.counts(column) and len(table.rows) > 2)
            label = _LABEL.search(said or titles[column])
            if label and not _NAME.fullmatch(said):  # 'k' or 'feed' may be a length too
                label = None if any(map(_FRACTION.fullmatch, table.texts(column))) else label
            labels = label or (numbering and table.is_whole(column))
            if labels and not length_unit(bracketed(titles[column])[1]):
                continue
        pair = tuple(sorted(chosen))
        fix = (
            "write it as plain numbers, or give"
            if column in buried
            else f"say which with {option('columns', (*pair, column))} or"
        )
        raise table.error(
            f"{table.name(column)} may be a third coordinate; {fix} {option('columns', pair)}"
        )


def _without_ids(table: Table, columns: list[int]) -> list[int]:
    values = np.array(
        [[v for v, _ in each] for each in table.quantities(*map(table.cells, columns))]
    )
    for first in range(len(columns) - 2):
        if on_earth(values[first : first + 3].T):
            return columns[first : first + 3]
    kept = list(columns)
    for end in (0, -1):
        if len(kept) > 3 and _counts(table, kept[end], kept[1:4] if end == 0 else kept[-4:-1]):
            del kept[end]
    if len(kept) > 3:
        turned = ", or transpose it if its rows are the axes" if len(table.rows) in (2, 3) else ""
        raise table.error(
            f"there is no header, and {len(columns)} columns of numbers; name the coordinates with "
            f"{option('columns')}, such as {option('columns', tuple(kept[:3]))}{turned}"
        )
    return kept


def _counts(table: Table, column: int, rest: list[int]) -> bool:
    """Whether a column could number the elements that the `rest` would place."""
    texts, places = table.texts(column), set(zip(*map(table.texts, rest), strict=True))
    size = len(texts)
    if size < 2 or len(places) < size or len(set(texts)) < size:
        return False
    values = np.array([value for value, _ in table.quantities(table.cells(column))[0]])
    in_turn = bool(np.all(np.diff(values) == 1))
    if not all(map(str.isdecimal, texts)):  # as np.savetxt writes ids, in floating point
        return in_turn and values[0] in (0, 1) and size > 2
    fractional = any(not text.lstrip("-").isdecimal() for place in places for text in place)
    return in_turn or (fractional and size >= 5)
