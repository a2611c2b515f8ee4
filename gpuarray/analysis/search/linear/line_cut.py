"""The patterns of a block of lines, as functions that are cheap to read anywhere.

A line's array factor is band-limited in u, the cosine of the angle from its axis. Sampled
four times as finely as it needs, it follows from its nearest samples to rounding error, at a
cost that does not depend on the number of elements.

Positions are counted in samples, x = u * scale. Cell k is the stretch within half a sample
of x = k, on which the array factor is one polynomial in t = x - k.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...._backend import Array, Backend, namespace, true_indices
from ...._core import in_cache, slices, tuning
from .element_cut import ElementCut

OVERSAMPLING = 4
REACH = 10
"""The samples on each side of a cell that make its polynomial."""
TERMS = 14
MARGIN = REACH + 1
"""The samples kept beyond the last cell."""
_STRIP = 256  # columns in a product that BLAS leaves to one thread
_BINOMIALS = np.array([[math.comb(p, order) for p in range(TERMS)] for order in range(3)], float)


@cache
def taylor_table() -> NDArray[np.float64]:
    """The matrix from the samples around a cell to the cell's Taylor coefficients.

    It is the least-squares solution of sum_i T[p, i] exp(j w i) = (j w)^p / p! over the band,
    which it meets to about 1e-15.
    """
    band = np.pi / OVERSAMPLING * np.cos(np.linspace(0, np.pi / 2, 48))[:, None]
    waves = np.exp(1j * band * np.arange(-REACH, REACH + 1))
    wanted = np.ones((band.size, TERMS), complex)
    wanted[:, 1:] = np.cumprod(1j * band / np.arange(1, TERMS), axis=1)
    table = np.linalg.lstsq(
        np.vstack([waves.real, waves.imag]), np.vstack([wanted.real, wanted.imag]), rcond=1e-17
    )[0]
    table[:, 0] = np.arange(-REACH, REACH + 1) == 0
    table = (table + table[::-1] * (-1) ** np.arange(TERMS)) / 2  # exactly even or odd
    return np.ascontiguousarray(table.T, np.float64)


class Reading(NamedTuple):
    """A pattern's power at some points, with derivatives with respect to x."""

    power: Array
    slope: Array
    """Half the first derivative."""
    bend: Array
    """Half the second derivative."""
    noise: Array
    """The size below which the slope's sign means nothing."""


@dataclass(eq=False)
class LineCut:
    """The patterns of a block of rows, scaled so that each row's sum of |w| is 1.

    Attributes
    ----------
    samples
        ``(rows, 2 * origin + 1)`` array factors at x = -origin, ..., origin.
    scale
        Each row's samples per unit of u.
    floor
        Each row's rounding noise, as a field.
    element
        The element, or None for an isotropic one.
    workspace
        The bytes that this block may use.
    compiled
        Whether the job is large enough to repay a compiled kernel.
    """

    be: Backend
    samples: Array
    scale: Array
    floor: Array
    element: ElementCut | None
    workspace: int
    compiled: bool

    def __post_init__(self) -> None:
        self.xp = self.be.xp
        self.rows: int = self.samples.shape[0]
        self.origin: int = self.samples.shape[1] // 2
        self.last = self.xp.ceil(self.scale - 0.5).astype(np.int64)
        """The cell that holds each row's axis."""
        self.table = self.xp.asarray(taylor_table())
        self.binomials = self.xp.asarray(_BINOMIALS)
        self._taps = self.xp.arange(-REACH, REACH + 1)[:, None]

    def isotropic(self) -> LineCut:
        """The array factors alone."""
        alone = copy(self)
        alone.element = None
        return alone

    def pieces(self, count: int, item_bytes: int) -> list[slice]:
        """Split work so that its temporaries fit the workspace and, on the host, the cache."""
        most = in_cache(self.be, self.workspace // 8, tuning.SHARED_CACHE_BYTES // 2)
        return slices(max(count, 1), most / item_bytes)

    def address(self, row: Array, cell: Array) -> Array:
        """Where the samples of these cells lie in the flattened array."""
        return row * self.samples.shape[1] + (cell + self.origin)

    def polynomials(self, row: Array, cell: Array) -> Array:
        """The coefficients ``(TERMS, cells)`` of the array factor on some cells."""
        flat, address = self.samples.ravel(), self.address(row, cell)
        parts = [
            apply(self.table, flat.take(address[some] + self._taps))
            for some in self.pieces(address.size, 1024)
        ]
        return parts[0] if len(parts) == 1 else self.xp.concatenate(parts, axis=1)

    def element_power(self, row: Array, x: Array) -> Array:
        """The element's power at some points."""
        if self.element is None:
            return self.xp.ones(x.shape)
        return self.element.power(row, self.xp.clip(x / self.scale[row], -1.0, 1.0))

    def combine(self, row: Array, x: Array, field: Array, first: Array, second: Array) -> Reading:
        """Multiply an array factor and its derivatives by the element.

        With None for ``second``, the bend is not worked out.
        """
        xp = self.xp
        size, speed = xp.abs(field), xp.abs(first)
        power, slope = size * size, (field.conj() * first).real
        bend = None if second is None else speed * speed + 2 * (field.conj() * second).real
        noise = self.floor[row] * (size + speed)
        if self.element is None:
            return Reading(power, slope, bend, noise)

        scale = self.scale[row]
        gain, rise, curve, error = self.element.expand(row, xp.clip(x / scale, -1.0, 1.0))
        rise /= scale
        if bend is not None:
            bend = gain * bend + 2 * rise * slope + 0.5 * curve / scale**2 * power
        noise = gain * noise + error / scale * power + 1e-290  # below which digits are lost
        return Reading(gain * power, gain * slope + 0.5 * rise * power, bend, noise)


class Probes:
    """Points of a pattern that are read again and again as they move.

    Each keeps its cell's polynomial for as long as it stays within the cell.
    """

    def __init__(self, cut: LineCut, row: Array, x: Array) -> None:
        self.cut, self.row, self._cell = cut, row, cut.xp.rint(x)
        self._polynomials = cut.polynomials(row, self._cell.astype(np.int64))

    def array_factor(self, x: Array, index: Array | None, derivatives: int) -> Array:
        """A, then A' and A''/2 as far as asked, at ``x`` for the probes ``index`` (None: all)."""
        cut, xp = self.cut, self.cut.xp
        index = xp.arange(x.size) if index is None else index
        moved = true_indices(xp.abs(x - self._cell[index]) > 0.55)
        if moved.size:
            which, cell = index[moved], xp.rint(x[moved])
            self._cell[which] = cell
            self._polynomials[:, which] = cut.polynomials(self.row[which], cell.astype(np.int64))
        t, sums = x - self._cell[index], xp.empty((derivatives + 1, x.size), complex)
        for some in cut.pieces(x.size, 4096):
            if index.size < self.row.size:
                parts = self._polynomials.take(index[some], axis=1).view(np.float64)
            else:
                parts = self._polynomials.view(np.float64)[:, 2 * some.start : 2 * some.stop]
            powers = _powers(t[some].repeat(2))  # for the real and the imaginary part
            for order in range(derivatives + 1):
                terms = parts[order:] * powers[: TERMS - order]
                total = apply(cut.binomials[order : order + 1, order:], terms)
                sums[order, some] = total.view(np.complex128)[0]
        return sums

    def read(self, x: Array, index: Array | None = None) -> Reading:
        """The whole pattern at ``x``, for the probes ``index`` in ascending order."""
        row = self.row if index is None else self.row[index]
        return self.cut.combine(row, x, *self.array_factor(x, index, 2))


def _powers(t: Array) -> Array:
    """t⁰, t¹, ... as rows, by doubling."""
    xp = namespace(t)
    powers, done = xp.ones((TERMS, t.size)), 1
    while done < TERMS:
        xp.multiply(powers[: min(done, TERMS - done)], t, out=powers[done : 2 * done])
        t, done = t * t, 2 * done
    return powers


def apply(matrix: Array, columns: Array) -> Array:
    """A real matrix times real or complex columns, in real arithmetic."""
    xp, parts = namespace(columns), columns.view(np.float64)
    if xp is not np:
        return (matrix @ parts).view(columns.dtype)
    # BLAS would spread one long product over its own threads, which then fight with ours.
    product = np.empty((len(matrix), parts.shape[1]))
    whole = parts.shape[1] // _STRIP * _STRIP
    if whole:
        given, out = (a[:, :whole].reshape(len(a), -1, _STRIP) for a in (parts, product))
        np.matmul(matrix, given.swapaxes(0, 1), out=out.swapaxes(0, 1))
    np.matmul(matrix, parts[:, whole:], out=product[:, whole:])
    return product.view(columns.dtype)
