"""The co-polarisation of each beam, and a field's parts along it and across it."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, to_numpy
from ..elements._polarization import as_polarization
from ..patterns._vector_field import VectorField

_USUAL = {name: as_polarization(name).jones for name in ("x", "y", "rhcp", "lhcp")}
_OPPOSITES = {"x": "y", "theta": "phi", "rhcp": "lhcp"}
_OPPOSITES |= {cross: co for co, cross in _OPPOSITES.items()}
_LEAST_SLANT_DEG = 22.5  # from x and from y; a smaller tilt is an error, and counts as cross-polar


class CoPolar(NamedTuple):
    """A polarisation for each row of a batch, or one for all."""

    names: list[str]
    cross_names: list[str]
    jones: Array
    """``(rows, 2)``: unit pairs."""
    is_ludwig: bool
    """Whether they are on Ludwig's x and y, or on θ̂ and φ̂."""

    @classmethod
    def named(cls, polarization: Any) -> "CoPolar":
        """From a ``polarization`` argument."""
        jones, is_ludwig = as_polarization(polarization)
        if isinstance(polarization, str):
            return cls([polarization], [_OPPOSITES[polarization]], np.array([jones]), is_ludwig)
        name = ", ".join(f"{part:z.3g}" for part in jones)
        return cls([f"({name})"], ["orthogonal"], np.array([jones]), is_ludwig)

    @classmethod
    def fitting(cls, x: Array, y: Array) -> "CoPolar":
        """The usual polarisation that holds most of each field, given on Ludwig's x and y.

        A slanted linear one is taken instead if it holds more, and lies nearer to a diagonal
        than to x or y.
        """
        names, cross_names, pairs = [], [], []
        for field in np.stack([np.ravel(x), np.ravel(y)], axis=-1):
            field = np.nan_to_num(field)
            field = field / (math.hypot(*abs(field)) or 1)
            shares = {name: abs(np.vdot(pair, field)) ** 2 for name, pair in _USUAL.items()}
            name = max(shares, key=shares.__getitem__)
            pair, cross_name = _USUAL[name], _OPPOSITES[name]
            u = 2 * (field[0] * field[1].conjugate()).real
            tilt_deg = round(math.degrees(math.atan2(u, shares["x"] - shares["y"])) / 2, 1)
            slant = math.cos(math.radians(tilt_deg)), math.sin(math.radians(tilt_deg))
            is_slanted = _LEAST_SLANT_DEG < abs(tilt_deg) < 90 - _LEAST_SLANT_DEG
            if is_slanted and abs(np.vdot(slant, field)) ** 2 > shares[name]:
                across_deg = tilt_deg - math.copysign(90, tilt_deg)
                pair, name, cross_name = slant, f"slant {tilt_deg:+g}", f"slant {across_deg:+g}"
            names.append(name)
            cross_names.append(cross_name)
            pairs.append(pair)
        return cls(names, cross_names, np.array(pairs, complex), True)

    def split(self, field: VectorField, rows: int) -> tuple[Array, Array]:
        """The co- and cross-polar magnitudes, each ``(rows, directions)``."""
        parts = ludwig(field) if self.is_ludwig else (field.e_theta, field.e_phi)
        first, second = (to_numpy(part).reshape(rows, -1) for part in parts)
        p, q = self.jones.T[..., None]
        return abs(p.conj() * first + q.conj() * second), abs(p * second - q * first)


def ludwig(field: VectorField) -> tuple[Array, Array]:
    """The field along Ludwig's x and y, on the host."""
    return to_numpy(field.component("x")), to_numpy(field.component("y"))
