"""The table of workloads: plain arrays, from which gpuarray and every peer start."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._backend import Array, to_numpy
from ..directions import Directions, angles, uv
from .reference import phasors

_SAMPLED_TERMS = 100_000  # of the reference sum for one row, in long double: about 10 ms


@dataclass
class Workload:
    name: str
    positions: Array  # (*geometries, N, 3), in wavelengths
    angles: tuple[Any, Any]  # θ and φ in degrees, or with `on_uv`, u and v; they broadcast
    batch: tuple[int, ...] = ()  # of the weights
    lattice: tuple[int, ...] = ()  # its shape, where the peers may use one; the spacing is ½
    on_uv: bool = False
    description: str = ""

    @property
    def size(self) -> int:
        """The number of elements."""
        return self.positions.shape[-2]

    @cached_property
    def weights(self) -> Array:
        """Random complex weights, the same on every run."""
        return np.random.default_rng(1).normal(size=(*self.batch, self.size, 2)) @ [1, 1j]

    @property
    def axes(self) -> list[int]:
        """Which of x, y and z the array extends along; z for one element at the origin."""
        return [axis for axis in range(3) if self.positions[..., axis].any()] or [2]

    @property
    def patterns(self) -> tuple[int, ...]:
        """The batch that the weights and the geometries broadcast to."""
        return np.broadcast_shapes(self.batch, self.positions.shape[:-2])

    @property
    def grid(self) -> tuple[int, ...]:
        """The directions' shape."""
        return np.broadcast_shapes(*map(np.shape, self.angles))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.patterns + self.grid

    def directions(self) -> Directions:
        return uv(*self.angles) if self.on_uv else angles(*self.angles)

    def cosines(self) -> list[Array]:
        """The direction cosines along `axes`, each flat, as a peer must work them out."""
        if self.on_uv:
            return [part.ravel() for part in np.broadcast_arrays(*self.angles)]
        theta, phi = map(np.radians, self.angles)
        factors: Any = ((np.sin, np.cos), (np.sin, np.sin), (np.cos, np.ones_like))
        return [(factors[a][0](theta) * factors[a][1](phi)).ravel() for a in self.axes]

    def sampled_rows(self, weights: Array) -> Iterator[tuple[int, Array, Array]]:
        """The flat index, positions and weights of the first, middle and last pattern."""
        count = int(np.prod(self.patterns))
        positions = np.broadcast_to(self.positions, (*self.patterns, self.size, 3))
        weights = np.broadcast_to(weights, (*self.patterns, self.size))
        for row in sorted({0, count // 2, count - 1}):
            index = np.unravel_index(row, self.patterns)
            yield row, positions[index], weights[index]

    def error(self, result: Array, *, db: bool = False) -> float:
        """The largest error over Σ|w|, at a sample of rows and directions, against long double.

        With `db`, the result is in decibels, and the error is that of the magnitude.
        """
        errors = []
        for row, some, exact, scale in self._exact:
            values = to_numpy(result.reshape(-1, int(np.prod(self.grid)))[row])[some]
            wrong = 10 ** (values.astype(float) / 20) - abs(exact) if db else values - exact
            errors.append(abs(wrong).max() / scale)
        return float(np.max(errors))

    @cached_property
    def _exact(self) -> list[tuple[int, Array, Array, float]]:
        """For each sampled row: its index, some directions, the array factor there, and Σ|w|."""
        cosines = np.array(self.cosines())
        count = max(20, _SAMPLED_TERMS // self.size)
        some = np.random.default_rng(2).integers(cosines.shape[1], size=count)
        return [
            (row, some, w @ phasors(positions[:, self.axes], cosines[:, some].T), abs(w).sum())
            for row, positions, w in self.sampled_rows(self.weights)
        ]


def line(n: int) -> Array:
    """Positions along z, half a wavelength apart."""
    return np.outer((np.arange(n) - (n - 1) / 2) / 2, [0, 0, 1])


def rectangle(nx: int, ny: int) -> Array:
    """A grid in the x-y plane, half a wavelength apart, in C order."""
    x, y = (np.indices((nx, ny)).reshape(2, -1) - [[(nx - 1) / 2], [(ny - 1) / 2]]) / 2
    return np.column_stack([x, y, 0 * x])


def square(n: int) -> Array:
    return rectangle(n, n)


def disc(n: int, radius: float) -> Array:
    """Positions at random in a disc in the x-y plane."""
    area, turn = np.random.default_rng(0).random((2, n))
    points = radius * np.sqrt(area) * np.exp(2j * np.pi * turn)
    return np.column_stack([points.real, points.imag, np.zeros(n)])


def shell(n: int, radius: float) -> Array:
    """Positions at random on a sphere."""
    points = np.random.default_rng(0).normal(size=(n, 3))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True)


def cut(count: int) -> tuple[Array, float]:
    return np.linspace(0, 180, count), 0.0


def grid(theta_deg: float, rows: int = 181, columns: int = 361) -> tuple[Array, Array]:
    return np.linspace(0, theta_deg, rows)[:, None], np.linspace(0, 360, columns)


def line_workload(name: str, n: int, count: int = 1801, batch: tuple[int, ...] = ()) -> Workload:
    return Workload(name, line(n), cut(count), batch, (n,), description=f"line of {n}")


def panel_workload(name: str, nx: int, ny: int, batch: tuple[int, ...] = ()) -> Workload:
    words = f"{nx}x{ny} panel"
    return Workload(name, rectangle(nx, ny), grid(90), batch, (nx, ny), description=words)


def _station(name: str, n: int, radius: float, batch: tuple[int, ...] = ()) -> Workload:
    return Workload(name, disc(n, radius), grid(90), batch, description=f"{n} in a disc")


_UV = np.linspace(-1, 1, 256)
_BAND = disc(256, 19) * np.linspace(0.5, 1, 100)[:, None, None]
_COPIES = line(64) + np.random.default_rng(0).normal(0, 0.02, (1000, 64, 1)) * [0, 0, 1]

LINES = [
    line_workload("sweep", 64, 1801, (4096,)),
    line_workload("bank", 256, 4096, (1024,)),
    line_workload("long", 4096, 16384, (64,)),
]
APERTURES = [
    panel_workload("codebook", 16, 16, (256,)),
    panel_workload("panel", 64, 64),
    panel_workload("scan", 64, 64, (32,)),
    _station("station", 256, 19),
    _station("beams", 256, 19, (64,)),
    Workload("dome", shell(1024, 8), grid(180), description="1024 on a sphere"),
    _station("field", 16384, 64),
]
GEOMETRY_BATCHES = [
    Workload(
        "band",
        _BAND,
        (_UV[:, None], _UV),
        on_uv=True,
        description="256 in a disc at 100 frequencies",
    ),
    Workload("copies", _COPIES, cut(1801), description="1000 lines of 64 with position errors"),
]
WORKLOADS = {each.name: each for each in LINES + APERTURES + GEOMETRY_BATCHES}
