"""The columns that the weights were not made from: their other forms, delays and switches."""

import re
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from .._core import advice, option
from . import _weight_columns as roles
from ._tables import Table
from ._tables.numbers import is_number
from ._tables.table import words
from ._weight_values import PolarUnits, Weights

_AGREEMENT = 0.05  # of the largest weight: amplitudes are often rounded for the eye
_READINGS = {
    "amplitude": [PolarUnits(unit, "") for unit in ("linear", "db", "power")],
    "phase": [PolarUnits("", unit) for unit in ("deg", "rad")],
}
_ON, _OFF = (1, "true", "yes", "y", "on", "+"), (0, "false", "no", "n", "off")
_DIRECTION = r"theta|phi|gamma|[θφ]|\baz|\bel\b|elev|ang|scan|steer|tilt|rot|orient|temp|width|hpbw"
# Titles, each with the values that leave the weights as they are.
_BEARING = [
    (r"delays?|time|ttd|tau|τ|[nuμp]s|laufzeit|verzögerung|retardo?|ritardo", (0,)),
    (r"^(?:\w+ )?(?:enabled?|active|on|on off|mask|used?|switch|sign|polarity)$", _ON),
    (
        r"^(?:\w+ )?(?:disabled?|off|muted?|dead|failed|flag(?:ged)?|invert(?:ed)?|terminated)$",
        _OFF,
    ),
    (r"phases?|pha|phs|atten\w*|imag\w*|(?:offset|trim|cal\w*|corr\w*) (?:db|deg\w*|rad)", (0,)),
    (rf"^(?!.*(?:{_DIRECTION})).* (?:deg\w*|rad|radians)", (0,)),
    (r"(?:amp\w*|mag\w*|gain|weights?|taper|(?<!return )loss)\b.*\bdb", (0,)),
    (r"amp|ampl\w*|mag|magnitude|weights?|taper|window|real|scale", (1,)),
    (r"gain (?:offset|trim|cal\w*|corr\w*)", (1,)),
]
_STATISTIC = re.compile(
    r"\b(?:err|error|std|sigma|rms|tol\w*|cent(?:re|er)|bits?|code|state|beam|peak)\b"
)


def check_other_forms(
    table: Table, weights: Weights, chosen: dict[str, int], polar: PolarUnits
) -> None:
    """A table in two forms may have been edited in only one, and then neither can be trusted."""
    claims = roles.claimed(table.titles)
    if "real" in chosen:
        _check_pairs_agree(table, weights, chosen, polar)
    for role, readings in _READINGS.items():
        for column in claims.get(role, [])[0 if "real" in chosen else 1 :]:
            if not _agrees(table, weights, role, column, [polar, *readings]):
                table.source.warn(
                    f"{table.name(column)} was left out, and it disagrees with the weights that "
                    f"were read; pick the right columns with {option('columns')}",
                    table.title_line,
                )


def warn_of_unused(table: Table) -> None:
    """Say which other columns would change the weights."""
    read = {column for found in roles.claimed(table.titles).values() for column in found}
    numeric = set(table.numeric_columns())
    unused = []
    for column, title in enumerate(table.titles):
        said = " ".join(words(title))
        if column in read or (said == "terminated" and roles.is_source_table(table)):
            continue
        neutral = next((v for name, v in _BEARING if re.search(rf"\b(?:{name})\b", said)), None)
        texts = set(map(str.lower, table.texts(column)))
        has_values = _may_switch(texts) if neutral in (_ON, _OFF) else column in numeric
        bears = has_values and not _STATISTIC.search(said)
        is_switch = texts in ({"on", "off"}, {"+", "-"})  # whatever its title
        if is_switch or (neutral and bears and not table.is_all(column, *neutral)):
            unused.append(table.name(column))
    if unused:
        table.source.warn(
            f"the weights leave out {' and '.join(unused[:5])}; apply what bears on them yourself, "
            f"or name the {option('columns')} that are wanted",
            table.title_line,
        )


def _may_switch(texts: set[str]) -> bool:
    """Whether these values may turn elements on and off, as dates or one remark cannot."""
    return len(texts) == 2 or any(is_number(text) or text in (*_ON, *_OFF, "x") for text in texts)


def _check_pairs_agree(
    table: Table, weights: Weights, chosen: dict[str, int], polar: PolarUnits
) -> None:
    if "amplitude" not in chosen or "phase" not in chosen:
        return
    pair = {role: chosen[role] for role in ("amplitude", "phase")}
    try:
        other = polar.weights(table, pair, {role: table.cells(at) for role, at in pair.items()})
    except ValueError:  # its units are in doubt, so each part is compared by itself
        return
    if (misfit := _misfit(weights, other)).max() > _AGREEMENT:
        parts = {role: chosen[role] for role in ("real", "imag")}
        raise table.source.error(
            "the real and imaginary parts disagree with the amplitude and phase; pick one pair "
            f"with {option('columns')}, such as {advice(repr(parts), option('columns', parts))}",
            table.rows[int(misfit.argmax())].line,
        )


def _agrees(
    table: Table, weights: Weights, role: str, column: int, readings: list[PolarUnits]
) -> bool:
    """Whether a column says what the weights do, in some unit; or has no values to compare."""
    compared = False
    for polar in dict.fromkeys(readings):
        with suppress(ValueError):
            part = polar.weights(table, {role: column}, {role: table.cells(column)})
            compared = True
            if role == "phase":
                misfit = _misfit(weights, part * np.abs(weights))
            else:
                misfit = _misfit(np.abs(weights), np.abs(part))
            if misfit.max() <= _AGREEMENT:
                return True
    return not compared


def _misfit(first: NDArray[np.inexact], second: NDArray[np.inexact]) -> NDArray[np.float64]:
    """The differences between two forms, of which either may have been normalised."""
    first, second = (each / (np.abs(each).max() or 1.0) for each in (first, second))
    return np.abs(first - second)
