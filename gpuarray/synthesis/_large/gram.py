"""G, such that wᴴGw is a weighted mean of |F|², for one array whose positions are centred."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from ..._backend import Array, Backend
from ..._core import Options, for_chunks, slices, tuning
from ..._engine import phasor_table
from ..._model import ArrayModel
from ...directions import Directions
from ...elements._base import Element
from ...elements._model import MutualPower
from ...geometry._geometry import Geometry, make_geometry, positions_of
from ...geometry._lattice import Lattice, find_lattice
from ...patterns._plan import Plan, plan_of
from . import budget
from .symmetry import Sector, mirror_images, real_form, sectors

Samples = Callable[[], Iterable[tuple[Array, Array]]]
"""Gives blocks of unit vectors ``(Q, 3)`` and their weights ``(Q,)``, on the host."""

_ROUNDING = 2e-14  # of G's diagonal: entries that differ by less are equal but for their errors
_BYTES_A_PAIR = 256  # the temporaries of a mutual power
_BYTES_A_LAG = 128  # G there, its spectrum, and the grids of one row


class Gram(ABC):
    """G as an operator on the backend, and as a matrix on the host for each of its `sectors`."""

    dtype: type = float  # of those matrices
    step_ns: float  # the time that `times` takes for one row, on a CPU
    making_ns: float  # and that `matrices` takes
    row_bytes: float  # what `times` holds for one row

    def __init__(self, be: Backend, size: int) -> None:
        self.be, self.size = be, size
        self.room = min(map(budget.workspace, (be, be.host))) / 2  # for the rows of an iteration

    @abstractmethod
    def times(self, rows: Array) -> Array:
        """G times each of the rows ``(B, N)``."""

    @abstractmethod
    def matrices(self) -> list[Array]:
        """At least their lower triangles, in Fortran order. The caller may overwrite them."""

    @cached_property
    def sectors(self) -> list[Sector]:
        return sectors(self.size, [])

    @property
    def matrix_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * sum(len(s.leaders) ** 2 for s in self.sectors)


class LatticeGram(Gram):
    """On a lattice G_mn depends only on the lag r_m − r_n, so it is a convolution, done by FFT."""

    def __init__(self, be: Backend, lattice: Lattice, at_lags: Callable[[Array], Array]) -> None:
        from scipy.fft import next_fast_len

        super().__init__(be, len(lattice.indices))
        self._lattice, shape = lattice, _lag_shape(lattice)
        table = np.empty(math.prod(shape), complex)
        for some in slices(table.size, budget.workspace(be.host) / (2 * _BYTES_A_PAIR)):
            steps = np.stack(np.unravel_index(np.arange(some.start, some.stop), shape), axis=1)
            table[some] = at_lags((steps - np.array(shape) // 2) @ lattice.basis)
        self._rounding = _ROUNDING * table[table.size // 2].real
        is_real = abs(table.imag).max() <= self._rounding
        self._table = (table.real.copy() if is_real else table).reshape(shape)
        self._inverse = mirror_images(lattice, tuple(range(lattice.rank)))
        self.dtype = float if is_real or self._inverse is not None else complex
        self._padded = tuple(map(next_fast_len, shape))
        sites = math.prod(self._padded)
        self.step_ns, self.making_ns, self.row_bytes = 25 * sites, 5 * self.size**2, 64 * sites

    @staticmethod
    def lattice_of(be: Backend, positions: Array) -> Lattice | None:
        """The array's lattice, if it has one and that is not too sparse to hold."""
        lattice = find_lattice(positions)
        most = max(8 * len(positions), budget.workspace(be.host) / (2 * _BYTES_A_LAG))
        return lattice if lattice and math.prod(_lag_shape(lattice)) <= most else None

    def times(self, rows: Array) -> Array:
        be, (spectrum, sites) = self.be, self._convolution
        grid = be.xp.zeros((len(rows), spectrum.size), complex)
        grid[:, sites] = rows
        grid, axes = grid.reshape(-1, *self._padded), tuple(range(1, spectrum.ndim + 1))
        grid = be.transform("fftn", grid, None, axes, None, overwrite=True)
        grid *= spectrum
        grid = be.transform("ifftn", grid, None, axes, "forward", overwrite=True)
        return grid.reshape(len(rows), -1).take(sites, axis=1)

    @cached_property
    def _convolution(self) -> tuple[Array, Array]:
        """G's spectrum on the padded grid, and the elements' places there."""
        grid, axes = np.zeros(self._padded, complex), tuple(range(self._lattice.rank))
        grid[*map(slice, self._table.shape)] = self._table
        grid = np.roll(grid, [1 - n for n in self._lattice.shape], axes)
        spectrum = self.be.host.fftn(grid, axes).real / grid.size
        sites = np.ravel_multi_index(tuple(self._lattice.indices.T), self._padded)
        return self.be.asarray(spectrum), self.be.asarray(sites)

    @cached_property
    def sectors(self) -> list[Sector]:
        table, mirrors = self._table, []
        for axis in range(table.ndim):
            is_even = abs(table - np.flip(table, axis)).max() <= self._rounding
            if is_even and (images := mirror_images(self._lattice, (axis,))) is not None:
                mirrors.append(images)
        if self._inverse is not None and len(mirrors) < table.ndim:
            mirrors.append(self._inverse)
        found = sectors(self.size, mirrors)
        if self._inverse is not None and np.iscomplexobj(table):
            found = list(map(real_form, found[::2], found[1::2]))
        return [sector for sector in found if sector.leaders.size]

    def matrices(self) -> list[Array]:
        return [self._matrix(sector) for sector in self.sectors]

    def _matrix(self, sector: Sector) -> Array:
        """UᴴGU. By symmetry, one column of G stands for those of all an element's images."""
        host, table, size = self.be.host, self._table.ravel(), len(sector.leaders)
        places = np.ravel_multi_index(tuple(self._lattice.indices.T), self._table.shape)
        matrix: Array = np.empty((size, size), self.dtype, order="F")
        adjoint = sector.basis.T.conj()

        def fill(some: slice) -> None:
            columns = table.take(places[:, None] - (places[sector.leaders[some]] - table.size // 2))
            block = (adjoint @ columns) / sector.values[some].conj()
            matrix[:, some] = block.real if self.dtype is float else block

        for_chunks(host, fill, (size,), (_band(host, self.size, 64),))
        return matrix


class PairGram(Gram):
    """From a formula for the mutual power of any two elements."""

    def __init__(self, be: Backend, positions: Array, formula: MutualPower, pair_ns: float) -> None:
        super().__init__(be, len(positions))
        self._columns, self._formula = np.ascontiguousarray(positions.T), formula
        self._kept: Array | None = None
        self.making_ns, self.row_bytes = pair_ns * self.size**2 / 2, 64 * self.size
        self.is_kept = budget.fits(be, self.matrix_bytes) and self.matrix_bytes < 2 * self.room
        self.room -= self.is_kept * self.matrix_bytes / 2
        self.step_ns = self.size**2 / 2 if self.is_kept else 2 * self.making_ns

    def times(self, rows: Array) -> Array:
        be = self.be
        parts = be.xp.concatenate([rows.real, rows.imag])
        if self.is_kept:
            if self._kept is None:
                self._kept = be.asarray(self._matrix().T)
            parts = parts @ self._kept
        else:
            step = budget.block_bytes(be) / (8 * self.size)
            bands = (be.asarray(self._band(some)) for some in slices(self.size, step))
            parts = be.xp.concatenate([parts @ band for band in bands], axis=1)
        return parts[: len(rows)] + 1j * parts[len(rows) :]

    def matrices(self) -> list[Array]:
        kept, self._kept = self._kept, None
        return [self._matrix() if kept is None or self.be.on_gpu else kept.T]

    def _matrix(self) -> Array:
        host, matrix = self.be.host, np.empty((self.size, self.size), order="F")

        def fill(some: slice) -> None:
            below = slice(some.start, None)
            matrix[some, below] = block = self._between(some, below)
            matrix[below, some] = block.T

        for_chunks(host, fill, (self.size,), (_band(host, self.size, _BYTES_A_PAIR),))
        return matrix

    def _band(self, columns: slice) -> Array:
        """Some columns of G."""
        host, band = self.be.host, np.empty((self.size, columns.stop - columns.start))

        def fill(some: slice) -> None:
            band[some] = self._between(some, columns)

        for_chunks(host, fill, (self.size,), (_band(host, band.shape[1], _BYTES_A_PAIR),))
        return band

    def _between(self, rows: slice, columns: slice) -> Array:
        return self._formula(self._columns[:, rows, None] - self._columns[:, None, columns])


class SampledGram(Gram):
    """From about `count` directions: a `Plan`, their weights, and the plan's adjoint."""

    dtype: type = complex

    def __init__(
        self,
        be: Backend,
        geometry: Geometry,
        samples: Samples,
        count: float,
        element: Element | None = None,
    ) -> None:
        """An `element` is one whose pattern differs from place to place. Only `times` takes it."""
        super().__init__(be, geometry.size)
        self._geometry, self._samples, self._element = geometry, samples, element
        each_ns = min(300, self.size) if element is None else 10 * self.size
        self.step_ns = count * each_ns + 1000 * self.size
        self.making_ns = 4 * count * self.size**2 * budget.FLOP_NS
        self.row_bytes, self.room = 32 * count, self.room / 2

    def times(self, rows: Array) -> Array:
        plan, shares = self._plan
        field = plan(rows)
        field *= shares
        return plan.adjoint(field)

    @cached_property
    def _plan(self) -> tuple[Plan, Array]:
        vectors, shares = map(np.concatenate, zip(*self._samples(), strict=True))
        array = ArrayModel(self._geometry, np.ones(self._geometry.size), self._element)
        options = Options(self.be.name, budget.workspace(self.be) // 2, check_finite=False)
        plan = plan_of(array, Directions(vectors), options)
        return plan, self.be.asarray(shares)

    def matrices(self) -> list[Array]:
        from scipy.linalg.blas import zherk

        vars(self).pop("_plan", None)  # to make room
        host, sources = self.be.host, positions_of(self._geometry).T[None]
        matrix = np.zeros((self.size, self.size), complex, order="F")
        for vectors, shares in self._samples():
            for sign in (1, -1):  # the rule of a tabulated element has weights of both signs
                chosen = np.flatnonzero(sign * shares > 0)
                for some in slices(chosen.size, budget.block_bytes(host) / (32 * self.size)):
                    targets = -vectors[chosen[some]].T[None]
                    (table,) = phasor_table(host, targets, sources, complex, plain=False)
                    table *= np.sqrt(sign * shares[chosen[some], None])
                    matrix = zherk(sign, table.T, 1.0, matrix, lower=1, overwrite_c=1)
        return [matrix]


def sum_at_lags(be: Backend, samples: Samples, method: str, lags: Array) -> Array:
    """Σ share · exp(−j2π lag·û), on the host: the adjoint of an array with elements at the lags."""
    array, total = ArrayModel(make_geometry(lags), np.ones(len(lags))), np.zeros(len(lags), complex)
    for vectors, shares in samples():
        total += array.adjoint(be, Directions(vectors), shares, method)
    return total


def _lag_shape(lattice: Lattice) -> tuple[int, ...]:
    return tuple(2 * n - 1 for n in lattice.shape)


def _band(host: Backend, length: int, bytes_each: int) -> int:
    """How many lines of a matrix a thread fills at a time."""
    entries = min(tuning.PAIRS_IN_CACHE, budget.block_bytes(host) / (bytes_each * host.threads))
    return max(1, int(entries / length))
