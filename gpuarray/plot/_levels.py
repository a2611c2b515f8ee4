"""Fields as decibels, and the range of them that is worth showing."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._core import bad_value, checks, one_number
from ..analysis.search.cut import NOISE_DB

_LEAST_RANGE_DB = 40

_TITLES = {
    "peak": "Relative level (dB)",
    "highest": "Relative level (dB)",
    "isotropic": "Directivity (dBi)",
    None: "Level (dB)",
}


class Decibels(NamedTuple):
    """Patterns ``(rows, ...)`` in decibels."""

    db: Array
    zero: Array
    """``(rows,)``: the field that is 0 dB."""
    title: str

    @classmethod
    def of(cls, field: Array, reference: str | None, rms: Callable[[], Array]) -> "Decibels":
        """From |F|. `rms` gives each row's root mean square over the sphere, if it is needed."""
        title = _TITLES[checks.choice("reference", reference, _TITLES)]
        zero = np.fmax.reduce(field.reshape(len(field), -1), axis=1)
        if not (zero > 0).any():
            raise ValueError("there is nothing to draw: the field is zero in all these directions")
        if reference == "highest":
            zero[:] = np.nanmax(zero)
        elif reference != "peak":
            zero = rms() if reference else np.ones_like(zero)
        with np.errstate(divide="ignore", invalid="ignore"):
            return cls(20 * np.log10(field.T / zero).T, zero, title)

    def limits(self, floor_db: Any) -> tuple[float, float]:
        """The floor and the highest level. Our own floor is 15 dB or more below the side lobes."""
        highest = float(np.nanmax(self.db))
        if floor_db is None:
            lowest = min(self._lobe_level() - 15, highest - _LEAST_RANGE_DB + 5)
            return 10.0 * math.floor(lowest / 10 + 0.02), highest
        floor = one_number("floor_db", floor_db)
        if floor >= highest:
            raise bad_value(
                f"floor_db must be below the highest level, {highest:z.1f} dB, such as "
                f"{highest - _LEAST_RANGE_DB:.0f}, not {floor:g}"
            )
        return floor, highest

    def _lobe_level(self) -> float:
        """A typical side lobe of the row where that is lowest; infinite if there are none."""
        from scipy.ndimage import maximum_filter, minimum_filter

        # Most lobes of a map lie far down, off the principal planes. Few of a cut's do.
        typical, share = [math.inf], 0.5 if self.db.ndim == 2 else 0.9
        for row in self.db[np.unique(np.linspace(0, len(self.db) - 1, 32).astype(int))]:
            db = np.where(np.isnan(row), -np.inf, row)
            is_maximum = (db == maximum_filter(db, 3)) & (db > minimum_filter(db, 3) + 1e-9)
            lobes = db[is_maximum & (db < db.max() - 0.1) & (db > db.max() + NOISE_DB)]
            typical += [float(np.quantile(lobes, share))] if lobes.size else []
        return min(typical)


def interval(name: str, value: Any, widest: float = math.inf) -> tuple[float, float]:
    """Two numbers, of which the first is the lower."""
    ends = checks.real(name, value, host=True)
    if ends.shape != (2,) or not 0 < ends[1] - ends[0] <= widest:
        apart = f", at most {widest:g} apart" if widest < math.inf else ""
        raise bad_value(f"{name} must be two rising numbers{apart}, not {ends.tolist()}")
    return float(ends[0]), float(ends[1])
