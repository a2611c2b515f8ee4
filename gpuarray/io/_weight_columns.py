"""Which columns of a table are the parts of the weights."""

import re
from collections.abc import Mapping, Sequence

from .._core import bad_value, option
from ._source import listed
from ._tables import Table
from ._tables.numbers import is_complex, tidy
from ._tables.table import NUMBERING, Column, bracketed, titled, words

# Earlier words win: in 'weight_phase' or 'Re(w)' the last only says what it is a part of.
_ROLES = {
    **dict.fromkeys(("real", "re"), "real"),
    **dict.fromkeys(("imag", "imaginary", "im"), "imag"),
    **dict.fromkeys(("phase", "phases", "pha", "phs", "arg", "angle", "ang"), "phase"),
    **dict.fromkeys(("attenuation", "atten", "att", "power", "gain", "level"), "amplitude"),
    **dict.fromkeys(("amplitude", "amplitudes", "ampl", "amp", "magnitude", "mag"), "amplitude"),
    **dict.fromkeys(("abs", "voltage", "current", "taper", "weight", "weights"), "amplitude"),
    **dict.fromkeys(("excitation", "coefficient", "w", "db"), "amplitude"),
}
_FILLER = {"part", "of", "in", "element", "port", "complex", "rel", "relative", "shift", "value"}
_FILLER |= {"norm", "normalized", "normalised", "n", "tx", "rx", "feed", "input"}

AMPLITUDE_UNITS = {
    **dict.fromkeys(
        ("linear", "lin", "v", "volt", "volts", "a", "v_per_meter", "v/m"), ("linear", 1.0)
    ),
    **dict.fromkeys(("-", "a.u", "normalized", "normalised"), ("linear", 1.0)),
    **dict.fromkeys(("mv", "ma", "mv_per_meter", "mv/m"), ("linear", 1e-3)),
    **dict.fromkeys(("uv", "μv", "ua", "μa", "uv_per_meter"), ("linear", 1e-6)),
    **dict.fromkeys(("kv", "kv_per_meter"), ("linear", 1e3)),
    **dict.fromkeys(("power", "w", "watt", "watts"), ("power", 1.0)),
    **dict.fromkeys(("uw", "μw"), ("power", 1e-6)),
    **dict.fromkeys(("db", "dbw", "dbv"), ("db", 1.0)),
    "%": ("linear", 1e-2),
    "mw": ("power", 1e-3),
    "kw": ("power", 1e3),
    "dbm": ("db", 1e-3**0.5),
}
PHASE_UNITS = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("rad", "rads", "radian", "radians"), "rad"),
}
RATIOS = ("linear", "lin", "%", "-", "a.u", "normalized", "normalised")
_SURE_UNIT = re.compile(
    r"dB[a-zA-Z]*|(?<![a-zA-Z])(?i:db[a-z]{0,2}|rad(?:ians?)?|deg(?:rees?)?)(?![a-z])"
)
_LIST = re.compile(r"[-+]?[\d.,]+(?:e[-+]\d+)? ?[a-zA-Z°]{0,3} ?; ?[-+.\d]")
# A piece of a complex number, as in 1 + j0.5, 1 ∠90°, 1 /90, 1 exp(j2) or 1 pi/2.
_FORMULA = re.compile(
    r"\+$|[-+]?(?:j\d*\.\d|[\d.*]*(?i:pi|π)(?:$|[/*])|exp\()|[-+][jJ][\d.]|J0\.\d|[∠/@][-+]?\d"
)


def check(columns: Mapping[str, Column]) -> None:
    allowed = ({"real"}, {"real", "imag"}, {"amplitude"}, {"phase"}, {"amplitude", "phase"})
    if not isinstance(columns, Mapping) or set(columns) not in allowed:
        wanted = "a dict of 'real' and 'imag', or of 'amplitude' and 'phase'"
        raise bad_value(f"columns must be {wanted}, not {columns!r}")


def _fix() -> str:
    cartesian, polar = {"real": 0, "imag": 1}, {"amplitude": 0, "phase": 1}
    return f"name them with {option('columns', cartesian)} or {option('columns', polar)}"


def parse_title(title: str) -> tuple[str, str, str]:
    """A title's role (or ''), the word that says so, and its unit (or '')."""
    found, unit = bracketed(title)
    inside = words(unit)
    named = [_ROLES.get(word) for word in found[:1] + inside[:1]]
    if len(named) == 2 and all(named) and named != ["amplitude", "amplitude"]:
        found, unit = found + inside, ""  # 'weight (real)' or 'Re(w)'
    if found in (["abs"], ["db"]) and unit.lower() in ("w", "weight", "mag", "amp"):
        unit = ""
    known = AMPLITUDE_UNITS.keys() | PHASE_UNITS.keys()
    if not unit and found and found[-1] in known and (len(found) > 1 or found == ["db"]):
        unit = "" if found[-1] == "w" and found[0] in ("abs", "re", "im", "arg") else found[-1]
    unit = tidy(unit).lower().strip(". ").removeprefix("in ")
    if unit in ("", *RATIOS) and (elsewhere := _SURE_UNIT.search(tidy(title))):
        unit = elsewhere[0].lower()  # as in 'amp_dB_norm' or 'gain (dB) (normalised)'
    word = next((word for word in _ROLES if word in found), "")
    if any(each not in _ROLES and each not in _FILLER and each not in known for each in found):
        return "", word, unit
    return _ROLES.get(word, ""), word, unit


def recognise(columns: Mapping[str, Column], titles: list[str]) -> int:
    names = [column for column in columns.values() if isinstance(column, str)]
    if names and all(titled(titles, name) for name in names):
        return 5  # above any that are found unaided
    return len(claimed(titles))


def choose(table: Table, columns: Mapping[str, Column] | None) -> dict[str, int]:
    """The column of each role. None at all means that the table is one row of weights."""
    if columns is not None:
        return {role: table.index(column, "columns") for role, column in columns.items()}
    claims = claimed(table.titles)
    if not claims:
        _check_not_transposed(table)
    if not table.titles:
        return _untitled(table)
    have = listed(filter(None, table.titles), 30)
    cartesian = "real" in claims and "imag" in claims
    if not claims:
        raise table.error(f"no weights among the titles {have}; {_fix()}")
    if not cartesian and ("real" in claims or "imag" in claims):
        raise table.error(f"only one of the real and imaginary parts is among {have}; {_fix()}")
    if any(len(claims[role]) > 1 for role in (("real", "imag") if cartesian else claims)):
        forms = [parse_title(table.titles[at])[1] for at in claims.get("amplitude", [])]
        units = {parse_title(table.titles[at])[2] for at in claims.get("amplitude", [])}
        same = len(set(forms)) == 1 < len(units) == len(forms) and len(claims.get("phase", [])) < 2
        if cartesian or not same:  # 'amplitude, amplitude_db' is one quantity twice
            raise table.error(f"more than one choice of weights among {have}; {_fix()}")
    if not cartesian and len(claims) == 1:
        _check_nothing_is_left(table, next(iter(claims.values())))
    return {role: found[0] for role, found in claims.items()}


def is_source_table(table: Table) -> bool:
    """Whether it has the titles of HFSS's Edit Sources table."""
    return all(titled(table.titles, title) for title in ("source", "magnitude", "phase"))


def feed_column(table: Table) -> int | None:
    """A codebook's column of port lists."""
    for column, title in enumerate(table.titles):
        name = "".join(words(title))
        if name == "antfeed":
            return column
        if name in ("port", "ports", "feed", "feeds"):
            # A name may hold a semicolon. A list of ports has lists of numbers beside it.
            for _, cells in table.rows:
                if ";" in cells[column] and any(map(_LIST.match, cells)):
                    return column
    return None


def beam_columns(table: Table) -> list[int]:
    names = (" ".join(words(title)) for title in table.titles)
    return [at for at, name in enumerate(names) if re.fullmatch(r"beam ?(id|index|no|\d+|)", name)]


def element_columns(table: Table) -> list[int]:
    """The columns that say which element a row is for."""
    said = (set(words(title)) for title in table.titles)
    return [at for at, each in enumerate(said) if each and each <= NUMBERING - {"beam"}]


def claimed(titles: Sequence[str]) -> dict[str, list[int]]:
    """The columns whose titles give them each role."""
    claims: dict[str, list[int]] = {}
    weak: dict[str, list[int]] = {}
    for column, title in enumerate(titles):
        role, word, _ = parse_title(title)
        if role:
            (weak if word in ("angle", "ang") else claims).setdefault(role, []).append(column)
    if "amplitude" in claims:  # alone, or beside a phase, an angle is more likely a direction
        claims = weak | claims
    if not claims and all(found := [titled(titles, part) for part in "iq"]):
        return {"real": found[0], "imag": found[1]}
    return claims


def _check_nothing_is_left(table: Table, taken: list[int]) -> None:
    """A lone amplitude or phase must not leave its partner behind under an unknown title."""
    for column in table.numeric_columns():
        said = set(words(table.titles[column]))
        untitled_ids = not said and (
            column < taken[0] or table.titles[column] == "#" or table.counts(column)
        )
        numbering = (said & NUMBERING or untitled_ids) and table.is_whole(column)
        harmless = (numbering or said & set("xyz")) and not said & _ROLES.keys()
        if column not in taken and not harmless:
            raise table.error(f"{table.name(column)} may be a part of the weights; {_fix()}")
    _check_nothing_is_buried(table, taken)


def _check_nothing_is_buried(table: Table, taken: list[int]) -> None:
    formulas = (at for at in range(table.width) if any(map(_FORMULA.match, table.texts(at))))
    for column in (*table.buried_columns(), *formulas):
        said = words(table.titles[column]) if table.titles else []
        if column not in taken and not NUMBERING.intersection(said):
            raise table.error(
                f"{table.name(column)} may hold a part of the weights; write it as plain numbers, "
                f"or give {option('columns', {'amplitude': taken[0]})}"
            )


def _check_not_transposed(table: Table) -> None:
    """Rows that are called amplitude and phase are the parts, and not elements."""
    labels = table.row_labels()
    if len(claims := claimed(labels)) > 1 or (claims and len(labels) == 1 < table.width - 1):
        raise table.error(
            f"its rows {listed(labels)} seem to be the parts of the weights; transpose it, so that "
            "each element has a row"
        )


def _is_numbered(table: Table, numbers: int, weights: int) -> bool:
    """Whether one column numbers the complex weights in another, and is not their real part."""
    first = table.rows[0].cells
    has_real = any(re.search(r"[\d.] ?[-+]", text) for text in table.texts(weights))
    return has_real and is_complex(first[weights]) and first[numbers].isdecimal()


def _untitled(table: Table) -> dict[str, int]:
    first = table.rows[0].cells
    numeric = table.numeric_columns()
    if len(numeric) == 1:
        _check_nothing_is_buried(table, numeric)
        return {"amplitude": numeric[0]}
    if (
        len(table.rows) == 1
        and len(numeric) == table.width
        and (table.width > 3 or is_complex(first[0]))
    ):
        return {}
    if len(numeric) == 2 and _is_numbered(table, *numeric):
        return {"amplitude": numeric[1]}
    if not numeric:
        raise table.error("there are no columns of numbers")
    raise table.error(
        f"there is no header to say what its {len(numeric)} columns of numbers are; {_fix()} (or "
        f"give {option('decimal', ',')} for one column with decimal commas)"
    )
