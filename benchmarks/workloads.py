"""The workloads: plain arrays, from which we and every peer start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import gpuarray as ga

from .timing import THREADS


@dataclass
class Workload:
    name: str
    positions: np.ndarray  # (*geometries, N, 3)
    angles: tuple  # θ and φ in degrees, or with `on_uv`, u and v; they broadcast
    batch: tuple = ()
    lattice: tuple = ()  # its shape, where the peers may use one; the spacing is ½
    on_uv: bool = False

    @cached_property
    def weights(self):
        shape = (*self.batch, self.positions.shape[-2], 2)
        return np.random.default_rng(1).normal(size=shape) @ [1, 1j]

    @property
    def axes(self):
        """Which of x, y and z the array extends along."""
        return [axis for axis in range(3) if self.positions[..., axis].any()]

    @property
    def shape(self):
        batch = np.broadcast_shapes(self.batch, self.positions.shape[:-2])
        return batch + np.broadcast_shapes(*map(np.shape, self.angles))

    def directions(self):
        return (ga.uv if self.on_uv else ga.angles)(*self.angles)

    def cosines(self):
        """The direction cosines along `axes`, each flat, as a peer must work them out."""
        if self.on_uv:
            return [part.ravel() for part in np.broadcast_arrays(*self.angles)]
        theta, phi = map(np.radians, self.angles)
        factors = ((np.sin, np.cos), (np.sin, np.sin), (np.cos, np.ones_like))
        return [(factors[a][0](theta) * factors[a][1](phi)).ravel() for a in self.axes]

    def ours(self, weights, **options):
        """From positions and angles to the result, planning included."""
        geometry = ga.Geometry(self.positions)
        options = {"backend": "numpy", "threads": THREADS, "dtype": weights.dtype} | options
        return ga.array_factor(geometry, weights, self.directions(), **options)

    def error(self, result):
        """The largest error over Σ|w|, at a sample of rows and directions, against long double."""
        count, size = len(self.cosines()[0]), self.positions.shape[-2]
        result = np.reshape(result, (-1, count))
        rng = np.random.default_rng(2)
        some = rng.integers(count, size=max(20, 100_000 // size))
        cosines = np.array([part[some] for part in self.cosines()], np.longdouble)
        positions = self.positions[..., self.axes].reshape(-1, size, len(cosines))
        weights, errors = self.weights.reshape(-1, size), []
        for row in {0, len(result) // 2, len(result) - 1}:
            turns = positions[row % len(positions)] @ cosines
            w = weights[row % len(weights)]
            exact = w @ np.exp(2j * np.pi * (turns - np.rint(turns)).astype(float))
            errors.append(abs(result[row, some] - exact).max() / abs(w).sum())
        return max(errors)


def line(n):
    return np.outer((np.arange(n) - (n - 1) / 2) / 2, [0, 0, 1])


def square(n):
    x, y = (np.indices((n, n)).reshape(2, -1) - (n - 1) / 2) / 2
    return np.column_stack([x, y, 0 * x])


def disc(n, radius):
    area, turn = np.random.default_rng(0).random((2, n))
    points = radius * np.sqrt(area) * np.exp(2j * np.pi * turn)
    return np.column_stack([points.real, points.imag, np.zeros(n)])


def shell(n, radius):
    points = np.random.default_rng(0).normal(size=(n, 3))
    return radius * points / np.linalg.norm(points, axis=1, keepdims=True)


def cut(count):
    return np.linspace(0, 180, count), 0.0


def grid(theta_deg, rows=181, columns=361):
    return np.linspace(0, theta_deg, rows)[:, None], np.linspace(0, 360, columns)


_UV = np.linspace(-1, 1, 256)
_BAND = disc(256, 19) * np.linspace(0.5, 1, 100)[:, None, None]
_COPIES = line(64) + np.random.default_rng(0).normal(0, 0.02, (1000, 64, 1)) * [0, 0, 1]

LINES = [
    Workload("sweep", line(64), cut(1801), (4096,), (64,)),
    Workload("bank", line(256), cut(4096), (1024,), (256,)),
    Workload("long", line(4096), cut(16384), (64,), (4096,)),
]
APERTURES = [
    Workload("codebook", square(16), grid(90), (256,), (16, 16)),
    Workload("panel", square(64), grid(90), (), (64, 64)),
    Workload("scan", square(64), grid(90), (32,), (64, 64)),
    Workload("station", disc(256, 19), grid(90)),
    Workload("beams", disc(256, 19), grid(90), (64,)),
    Workload("dome", shell(1024, 8), grid(180)),
    Workload("field", disc(16384, 64), grid(90)),
]
GEOMETRY_BATCHES = [
    Workload("band", _BAND, (_UV[:, None], _UV), on_uv=True),
    Workload("copies", _COPIES, cut(1801)),
]
WORKLOADS = {each.name: each for each in LINES + APERTURES + GEOMETRY_BATCHES}
