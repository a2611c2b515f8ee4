"""The patterns of a block of lines, as functions that are cheap to read anywhere.

A line's array factor is band-limited in u, the cosine of the angle from its axis. Sampled
four times as finely as it needs, it follows from its nearest samples to rounding error, at a
cost that does not depend on the number of elements.

Positions are counted in samples, x = u * scale. Cell k is the stretch within half a sample
of x = k, on which the array factor is one polynomial in t = x - k.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpuarray._backend import Array, Backend

OVERSAMPLING = 4
REACH = 10
"""The samples on each side of a cell that make its polynomial."""
TERMS = 14
MARGIN = REACH + 1
"""The samples kept beyond the last cell."""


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


class Trace:
    """The patterns of a block of rows, scaled so that each row's sum of |w| is 1.

    Parameters
    ----------
    be
        The backend.
    samples
        ``(rows, 2 * origin + 1)`` array factors at x = -origin, ..., origin.
    scale
        Each row's samples per unit of u.
    floor
        Each row's rounding noise, as a field.
    envelope
        The element's power as a function of row and u, or None for an isotropic one.
    workspace
        The bytes that this block may use.
    compiled
        Whether the job is large enough to repay a compiled kernel.
    """

    def __init__(
        self,
        be: Backend,
        samples: Array,
        scale: Array,
        floor: Array,
        envelope: Callable[[Array, Array], Array] | None,
        workspace: int,
        compiled: bool,
    ) -> None:
        self.be, self.xp, self.workspace, self.compiled = be, be.xp, workspace, compiled
        self.samples, self.scale, self.floor, self.envelope = samples, scale, floor, envelope
        self.rows: int = samples.shape[0]
        self.origin: int = samples.shape[1] // 2
        self.last = self.xp.ceil(scale - 0.5).astype(np.int64)
        """The cell that holds each row's axis."""
        self.table = self.xp.asarray(taylor_table())
        self._taps = self.xp.arange(-REACH, REACH + 1)[:, None]

    def isotropic(self) -> Trace:
        """The array factors alone."""
        alone = copy(self)
        alone.envelope = None
        return alone

    def pieces(self, count: int, item_bytes: int) -> Iterator[slice]:
        """Split work so that its temporaries fit the workspace and, on the host, the cache."""
        budget = self.workspace // 8
        step = max(1, (budget if self.be.on_gpu else min(budget, 2**22)) // item_bytes)
        return (slice(start, start + step) for start in range(0, max(count, 1), step))

    def address(self, row: Array, cell: Array) -> Array:
        """Where the samples of these cells lie in the flattened array."""
        return row * self.samples.shape[1] + (cell + self.origin)

    def polynomials(self, row: Array, cell: Array) -> Array:
        """The coefficients ``(TERMS, cells)`` of the array factor on some cells."""
        return apply(self.table, self.samples.ravel().take(self.address(row, cell) + self._taps))

    def expand(self, polynomials: Array, t: Array, derivatives: int) -> list[Array]:
        """Values of polynomials at ``t``, then their first derivatives and halved second ones."""
        t = t.astype(complex)
        sums = [self.xp.zeros(t.shape, complex) for _ in range(derivatives + 1)]
        for coefficient in polynomials[::-1]:
            for order in range(derivatives, -1, -1):
                sums[order] *= t
                sums[order] += sums[order - 1] if order else coefficient
        return sums

    def element_power(self, row: Array, x: Array) -> Array:
        """The element's power at some points."""
        if self.envelope is None:
            return self.xp.ones(x.shape)
        return self.envelope(row, self.xp.clip(x / self.scale[row], -1.0, 1.0))

    def array_factor(self, row: Array, x: Array, derivatives: int = 0) -> list[Array]:
        """The array factor at some points, as `expand` gives it."""
        parts = []
        for piece in self.pieces(x.size, 1024):
            cell = self.xp.rint(x[piece])
            polynomials = self.polynomials(row[piece], cell.astype(np.int64))
            parts.append(self.expand(polynomials, x[piece] - cell, derivatives))
        if len(parts) == 1:
            return parts[0]
        return [self.xp.concatenate(column) for column in zip(*parts, strict=True)]

    def read(self, row: Array, x: Array) -> Reading:
        """The whole pattern at some points."""
        return self.combine(row, x, *self.array_factor(row, x, 2))

    def combine(self, row: Array, x: Array, field: Array, first: Array, second: Array) -> Reading:
        """Multiply an array factor and its derivatives by the element.

        With None for ``second``, the bend is not worked out.
        """
        xp = self.xp
        size, speed = xp.abs(field), xp.abs(first)
        power, slope = size * size, (field.conj() * first).real
        bend = None if second is None else speed * speed + 2 * (field.conj() * second).real
        noise = self.floor[row] * (size + speed)
        if self.envelope is None:
            return Reading(power, slope, bend, noise)

        # Elements are smooth in the angle, so the difference in u shrinks towards the axis.
        scale = self.scale[row]
        u = xp.clip(x / scale, -1.0, 1.0)
        delta = 2e-6 * xp.sqrt(xp.maximum(1 - u * u, 1e-4))
        before, after = xp.maximum(u - delta, -1.0), xp.minimum(u + delta, 1.0)
        gain, behind, ahead = self.envelope(row, xp.stack([u, before, after]))
        span = (after - before) * scale
        rise = xp.where(gain > 0, (ahead - behind) / span, 0.0)
        if bend is not None:
            curve = xp.where(xp.abs(u) + delta < 1, 4 * (ahead + behind - 2 * gain) / span**2, 0.0)
            bend = gain * bend + 2 * rise * slope + 0.5 * curve * power
        noise = gain * (noise + 1e-14 * power / span)
        return Reading(gain * power, gain * slope + 0.5 * rise * power, bend, noise)


def apply(matrix: Array, columns: Array) -> Array:
    """A real matrix times complex columns, in real arithmetic."""
    return (matrix @ columns.view(np.float64)).view(np.complex128)
