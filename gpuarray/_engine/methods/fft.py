"""An oversampled FFT and interpolation, for elements on a lattice, thinned or not.

The pattern of a lattice is a Fourier series, so a zero-padded FFT samples one period of it. That
costs σ^rank·N log N a row, and each direction then costs width^rank taps. The positions are held
to the lattice to within rounding, so the error is the stencil's.
"""

import math
from functools import cached_property

import numpy as np

from ..._backend import Array
from ..._kernels.elementwise import add, copy, gather, multiply, scatter
from ..._kernels.fft import fft_in_place
from ..costs import shared
from ..problem import Problem, Unsuitable
from .interpolated import Interpolated, from_lanes, to_lanes
from .stencil import Stencil


class Fft(Interpolated):
    name = "fft"

    def __init__(self, problem: Problem, stencil: Stencil) -> None:
        from scipy.fft import next_fast_len

        super().__init__(problem, stencil)
        if problem.layout.lattice is None:
            raise Unsuitable("the elements do not lie on a lattice")
        self._lattice = lattice = problem.layout.lattice
        rounding = 2 * float(np.finfo(problem.dtype).eps)
        self.require_accuracy(lattice.rank, stencil.gain**lattice.rank * rounding)
        self._middle = np.array(lattice.shape) // 2
        periods = tuple(
            next_fast_len(
                max(math.ceil(2 * stencil.oversampling * middle), stencil.width), real=True
            )
            for middle in self._middle
        )
        axes = lattice.basis * np.array(periods)[:, None]
        self.place(
            axes, np.zeros(lattice.rank), periods, lattice.origin + self._middle @ lattice.basis
        )

    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        costs, work = self.problem.costs, self.problem.size * 2 * self.problem.costs.item
        passes = 6 if self.be.on_gpu else 1  # a GPU copies the lines out and back
        for axis, period in enumerate(self.periods):
            points = math.prod(self._stage(axis))
            work += points * (math.log2(period) * costs.butterfly + passes * costs.item)
        return 20 * len(self.shape) * costs.call + shared(costs, self.problem.groups * rows * work)

    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        # Scaling and placing; and for each axis the FFT, the padding's halves, and one to wrap.
        # An FFT takes three, for each eighth of the workspace that its lines are copied through.
        most = max(1, self.be.workspace // 8) / self.problem.dtype.itemsize
        sizes = (groups * rows * math.prod(self._stage(axis)) for axis in range(len(self.shape)))
        return sum(3 + 3 * math.ceil(size / most) for size in sizes)

    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        # The last axis goes first, while the others still have no padding to transform.
        be, last = self.be, len(self.shape) - 1
        multiply(be, weights, self._scales, scaled := be.xp.empty(weights.shape, weights.dtype))
        tiles = to_lanes(scaled, lanes, be.xp)
        batch = tiles.shape[:2]
        grid = be.aligned_zeros((*batch, *self._stage(last), lanes), weights.dtype)
        scatter(be, tiles, self._sites, grid.reshape(*batch, -1, lanes))
        for axis in range(last, -1, -1):
            if axis < last:
                small = grid
                grid = be.aligned_zeros((*batch, *self._stage(axis), lanes), weights.dtype)
                for modes, padded in self._halves(axis):
                    copy(be, small[modes], grid[padded])
            period, start, end = self._period(axis)
            fft_in_place(be, grid[period], axis + 2, +1)
            copy(be, grid[start], grid[end])
        return grid

    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        be, batch, lanes, last = self.be, grid.shape[:2], grid.shape[-1], len(self.shape) - 1
        for axis in range(last + 1):
            period, start, end = self._period(axis)
            add(be, grid[start], grid[end], grid[start])
            fft_in_place(be, grid[period], axis + 2, -1)
            if axis < last:
                large, grid = grid, be.xp.empty((*batch, *self._stage(axis + 1), lanes), out.dtype)
                for modes, padded in self._halves(axis):
                    copy(be, large[padded], grid[modes])
        tiles = gather(be, grid.reshape(*batch, -1, lanes), self._sites)
        multiply(be, from_lanes(tiles, out.shape[1]), self._scales, out)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._scales, self._sites

    def _stage(self, axis: int) -> tuple[int, ...]:
        """The grid's shape when `axis` is transformed."""
        return self._lattice.shape[:axis] + self.shape[axis:]

    def _period(self, axis: int) -> list[tuple[slice, ...]]:
        """One period of an axis, its first samples, and their copy after its end."""
        period = self.periods[axis]
        return _along(axis, (0, period), (0, self.stencil.width - 1), (period, None))

    def _halves(self, axis: int) -> list[list[tuple[slice, ...]]]:
        """The negative modes and the others: where they are in the lattice, and in the FFT."""
        middle, length, period = self._middle[axis], self._lattice.shape[axis], self.periods[axis]
        return [
            _along(axis, (0, middle), (period - middle, period)),
            _along(axis, (middle, length), (0, length - middle)),
        ]

    @cached_property
    def _scales(self) -> Array:
        scales = np.ones(self.problem.size)
        for index, middle, period in zip(
            self._lattice.indices.T, self._middle, self.periods, strict=True
        ):
            scales /= self.stencil.scale(np.arange(-middle, middle + 1) / period)[index]
        return self.be.asarray(scales, self.problem.dtype)

    @cached_property
    def _sites(self) -> Array:
        *leading, last = self._lattice.indices.T
        wrapped = (last - self._middle[-1]) % self.periods[-1]
        return self.be.asarray(np.ravel_multi_index((*leading, wrapped), self._stage(len(leading))))


def _along(axis: int, *ranges: tuple[int, int | None]) -> list[tuple[slice, ...]]:
    """Indices of a grid that pick ranges of one of its axes."""
    return [(slice(None),) * (axis + 2) + (slice(*each),) for each in ranges]
