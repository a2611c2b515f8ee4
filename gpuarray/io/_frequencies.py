"""Where a frequency lies among those of a file: on one, between two, or beyond them."""

from typing import NamedTuple

import numpy as np

from .._core import advice, option
from ._solvers.common import Floats
from ._source import Source

SAME_FREQUENCY = 1e-4  # NEC prints five digits
_SAME_IN_STEPS = 0.01  # in a fine sweep, a frequency further than this from a sample is between two
_MOST_LISTED = 12


class Neighbours(NamedTuple):
    """Two of a file's frequencies, by number, and the share of the upper. They may be one."""

    lower: int
    upper: int
    share: float = 0.0


def neighbours(
    source: Source, stated: Floats, wanted: float | None, interpolate: bool
) -> Neighbours:
    """The `stated` frequencies that serve for `wanted`, which may be None if there is one."""
    if wanted is None:
        if stated.size == 1:
            return Neighbours(0, 0)
        several = advice("an array of them for a batch", "several with commas")
        raise source.error(
            f"it has {stated.size} frequencies: {_listed(stated)}; give one as "
            f"{option('frequency_hz')}, or {several}"
        )
    gaps = stated - wanted
    nearest = int(np.abs(gaps).argmin())
    is_near = abs(gaps[nearest]) <= SAME_FREQUENCY * wanted
    is_inside = gaps.min() < 0 < gaps.max()
    if interpolate and is_inside:
        lower = int(np.where(gaps < 0, gaps, -np.inf).argmax())
        upper = int(np.where(gaps > 0, gaps, np.inf).argmin())
        step = stated[upper] - stated[lower]
        if not is_near or abs(gaps[nearest]) > _SAME_IN_STEPS * step:
            return Neighbours(lower, upper, float(-gaps[lower] / step))
    if is_near:
        return Neighbours(nearest, nearest)
    hint = "; nothing is extrapolated beyond them" * interpolate
    if is_inside:
        hint = f"; to go between them, pass {option('interpolate_frequency', True)}"
    raise source.error(
        f"{option('frequency_hz', float(wanted), '.9g')} is not in the file, which has "
        f"{_listed(stated)}{hint}"
    )


def spoken_frequency(frequency_hz: float) -> str:
    scale, unit = (1e9, "GHz") if frequency_hz >= 1e9 else (1e6, "MHz")
    return f"{frequency_hz / scale:.9g} {unit}"


def _listed(stated: Floats) -> str:
    words = [spoken_frequency(each) for each in stated]
    return ", ".join([*words[:3], "...", words[-1]] if len(words) > _MOST_LISTED else words)
