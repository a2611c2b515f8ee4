"""Each job as a user would write it, in array operations alone. `xp` is CuPy, or NumPy.

A *form* is one way to write a job. It is made from positions and angles, and then called with the
job's data on the device. The fastest form counts.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._core import slices
from .workloads import Workload

Call = Callable[[Array], Any]


class Setting(NamedTuple):
    xp: Any
    workload: Workload
    dtype: Any  # complex
    workspace_bytes: int  # of tables that may be kept; a block is an eighth of that

    def blocks(self, count: int, values_each: int) -> list[slice]:
        """Slices of ``range(count)`` whose values, as complex doubles, fit in a block."""
        return slices(count, self.workspace_bytes // (8 * 16 * values_each))

    def kept(self, table: Callable[[slice], Any], parts: list[slice], values: int) -> Any:
        """A function that gives each part with its table: stored if all fit, else made afresh."""
        if values * np.dtype(self.dtype).itemsize > self.workspace_bytes:
            return lambda: ((part, table(part)) for part in parts)
        tables = [(part, table(part)) for part in parts]
        return lambda: tables

    def phasors(self, turns: Array) -> Array:
        """exp(j2π turns). In single precision, whole turns go first, or digits would be lost."""
        if self.dtype == np.complex64:
            turns = (turns - self.xp.rint(turns)).astype(np.float32)
        return self.xp.exp(self.dtype(2j * np.pi) * turns)

    def positions(self) -> Array:
        """``(*geometries, N, axes)``"""
        return self.xp.asarray(self.workload.positions[..., self.workload.axes])

    def cosines(self) -> Array:
        """``(axes, D)``, worked out on the device."""
        xp, workload = self.xp, self.workload
        theta, phi = (xp.radians(xp.asarray(each, float)) for each in workload.angles)
        if workload.on_uv:
            parts = [xp.asarray(each) for each in workload.angles]
        else:
            parts = [xp.sin(theta) * xp.cos(phi), xp.sin(theta) * xp.sin(phi), xp.cos(theta)]
        return xp.stack([xp.broadcast_to(parts[a], workload.grid).ravel() for a in workload.axes])


def forms(job: str, setting: Setting) -> Iterator[Callable[[], Call]]:
    """What makes each form of a job."""
    if job == "chebyshev":
        yield lambda: partial(_chebyshev, setting)
        return
    for field in _field_forms(setting.workload):
        yield partial(_FROM_FIELD[job], setting, field)


def _field_forms(workload: Workload) -> Iterator[Callable[[Setting], Call]]:
    if workload.on_uv:
        yield _two_products
        return
    yield _steering_matrix
    if len(workload.lattice) == 2 and len(workload.axes) == 2:
        yield _rows_and_columns


def _joined(setting: Setting, pieces: Iterator[tuple[slice, Array]]) -> Array:
    """Blocks of directions as one field ``(*patterns, D)``."""
    count, out = math.prod(setting.workload.grid), None
    for part, piece in pieces:
        if piece.shape[-1] == count:
            return piece
        if out is None:
            out = setting.xp.empty((*piece.shape[:-1], count), piece.dtype)
        out[..., part] = piece
    return out


def _product(weights: Array, matrix: Array) -> Array:
    """Σ_n w_n A_nd, for one matrix or for a matrix to each geometry."""
    return weights @ matrix if matrix.ndim == 2 else (weights[..., None, :] @ matrix)[..., 0, :]


def _steering_matrix(setting: Setting) -> Call:
    """``w @ exp(j2π r·û)``"""
    positions, cosines = setting.positions(), setting.cosines()
    height, count = positions.size // positions.shape[-1], cosines.shape[1]
    parts = setting.blocks(count, height)
    tables = setting.kept(
        lambda part: setting.phasors(positions @ cosines[:, part]), parts, height * count
    )
    return lambda w: _joined(setting, ((part, _product(w, table)) for part, table in tables()))


def _rows_and_columns(setting: Setting) -> Call:
    """A panel's sum along y as a matrix product, and then along x: far smaller tables."""
    (nx, ny), patterns = setting.workload.lattice, setting.workload.patterns
    positions, (u, v) = setting.positions(), setting.cosines()
    x, y = positions[::ny, :1], positions[:ny, 1:]
    parts = setting.blocks(len(u), math.prod(patterns) * nx + ny)
    tables = setting.kept(
        lambda part: (setting.phasors(x * u[part]), setting.phasors(y * v[part])),
        parts,
        (nx + ny) * len(u),
    )

    def block(w: Array, along_x: Array, along_y: Array) -> Array:
        rows = (w.reshape(-1, ny) @ along_y).reshape(*patterns, nx, -1)
        rows *= along_x
        return rows.sum(axis=-2)

    return lambda w: _joined(setting, ((part, block(w, *pair)) for part, pair in tables()))


def _two_products(setting: Setting) -> Call:
    """On a u×v grid, ``(A * w) @ B``."""
    positions = setting.positions()
    u, v = (setting.xp.asarray(each).ravel() for each in setting.workload.angles)
    along_u = setting.phasors(u[:, None] * positions[..., None, :, 0])
    along_v = setting.phasors(positions[..., 1:2] * v)
    return lambda w: ((along_u * w[..., None, :]) @ along_v).reshape(*setting.workload.patterns, -1)


def _pattern(setting: Setting, make_field: Callable[[Setting], Call]) -> Call:
    return make_field(setting)


def _power(setting: Setting, make_field: Callable[[Setting], Call]) -> Call:
    field = make_field(setting)
    return lambda w: 20 * setting.xp.log10(abs(field(w)))


def _mean_power(setting: Setting) -> Call:
    """The pair sum, with the matrix sin(x)/x."""
    xp, positions = setting.xp, setting.positions()
    size, height = positions.shape[-2], positions.size // positions.shape[-1]

    def table(part: slice) -> Array:
        gaps = positions[..., :, None, :] - positions[..., None, part, :]
        return xp.sinc(2 * xp.sqrt((gaps * gaps).sum(axis=-1))).astype(setting.dtype)

    tables = setting.kept(table, setting.blocks(size, 3 * height), height * size)
    return lambda w: sum(
        (_product(w, matrix) * w[..., part].conj()).real.sum(axis=-1) for part, matrix in tables()
    )


def _directivity(setting: Setting, make_field: Callable[[Setting], Call]) -> Call:
    """The highest sample on the workload's directions, over the pair sum."""
    field, mean = make_field(setting), _mean_power(setting)
    return lambda w: abs(field(w)).max(axis=-1) ** 2 / mean(w)


class Sampled(NamedTuple):
    """Figures read off the samples of a pattern. The peak and the width count samples."""

    peak: Array
    half_power_samples: Array
    sll_db: Array
    directivity: Array


def _metrics(setting: Setting, make_field: Callable[[Setting], Call]) -> Call:
    field, mean, xp = make_field(setting), _mean_power(setting), setting.xp
    patterns, grid = setting.workload.patterns, setting.workload.grid

    def call(w: Array) -> Sampled:
        power = abs(field(w)) ** 2
        top = power.max(axis=-1, keepdims=True)
        shaped, is_lobe = power.reshape(*patterns, *grid), (power < top).reshape(*patterns, *grid)
        for axis in range(-len(grid), 0):
            is_lobe &= (shaped > xp.roll(shaped, 1, axis)) & (shaped >= xp.roll(shaped, -1, axis))
        side = (power * is_lobe.reshape(power.shape)).max(axis=-1)
        width = (power >= top / 2).sum(axis=-1)
        top = top[..., 0]
        return Sampled(power.argmax(axis=-1), width, 10 * xp.log10(side / top), top / mean(w))

    return call


_FROM_FIELD = {
    "pattern": _pattern,
    "power": _power,
    "directivity": _directivity,
    "metrics": _metrics,
}


def _chebyshev(setting: Setting, levels_db: Array) -> Array:
    """The FFT of N samples of T_M(z0 cos(ψ/2)), with M = N - 1, for all levels at once."""
    xp, real = setting.xp, np.finfo(setting.dtype).dtype

    def line(n: int) -> Array:
        order, half_psi = n - 1, xp.arange(n) * (np.pi / n)
        z0 = xp.cosh(xp.arccosh(10 ** (levels_db[:, None] / 20)) / max(order, 1))
        x = z0 * xp.cos(half_psi)
        beyond = xp.cosh(order * xp.arccosh(xp.maximum(abs(x), 1))) * xp.sign(x) ** order
        samples = xp.where(abs(x) > 1, beyond, xp.cos(order * xp.arccos(xp.clip(x, -1, 1))))
        weights = xp.fft.fft(samples * xp.exp(1j * order * half_psi)).real
        return (weights / weights.max(axis=-1, keepdims=True)).astype(real)

    def outer(first: Array, second: Array) -> Array:
        return (first[:, :, None] * second[:, None]).reshape(len(first), -1)

    return reduce(outer, map(line, setting.workload.lattice))
