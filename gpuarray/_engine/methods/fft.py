"""An oversampled FFT and interpolation, for elements on a lattice, thinned or not.

The pattern of a lattice is a Fourier series, so a zero-padded FFT samples one period of it. That
costs σ^rank·N log N a row, and each direction then costs width^rank taps. The positions are held
to the lattice to within rounding, so the error is the stencil's.
"""

import math
from functools import cached_property

import numpy as np

from ..._backend import Array
from ..._kernels.elementwise import gather, multiply, scatter
from ..._kernels.pruned_fft import FftAxis, pruned_fft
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
        self._axes = [
            FftAxis(period, range(-middle, length - middle), range(size))
            for period, middle, length, size in zip(
                periods, self._middle, lattice.shape, self.shape, strict=True
            )
        ]

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        layout = problem.layout
        if layout.knows("lattice"):
            return 80
        is_usual = layout.glance.is_even and len(layout.positions) == 1  # which is known at once
        return 130 + layout.positions.size / 200 if is_usual else 380 + layout.positions.size / 100

    @classmethod
    def is_likely(cls, problem: Problem) -> bool:
        return problem.layout.glance.is_regular

    @classmethod
    def best_sampling(cls, problem: Problem, rows: int, rank: int) -> float:
        costs, cells = problem.costs, problem.size * 2**rank
        work = problem.groups * rows * cells * (3 * costs.butterfly + 2 * costs.item)
        return 38 * rank * costs.call + shared(costs, work)

    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        costs, passes = self.problem.costs, 2 * self.problem.size
        if not self.be.on_gpu and len(self.shape) > 1:  # a new grid's pages are slow to arrive
            passes += 4 * math.prod(self.shape)
        work = passes * costs.item + self.transform_cost(self._axes, rows)
        return 38 * len(self.shape) * costs.call + shared(costs, self.problem.groups * rows * work)

    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return 2 + self.transform_launches(self._axes, groups, rows)  # scaling and placing

    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        be = self.be
        multiply(be, weights, self._scales, scaled := be.xp.empty(weights.shape, weights.dtype))
        tiles = to_lanes(scaled, lanes, be.xp)
        batch = tiles.shape[:2]
        grid = be.aligned_zeros((*batch, *self.shape, lanes), weights.dtype)
        scatter(be, tiles, self._sites, grid.reshape(*batch, -1, lanes))
        pruned_fft(be, grid, self._axes, self.spare_bytes(grid.nbytes))
        return grid

    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        pruned_fft(self.be, grid, self._axes, self.spare_bytes(grid.nbytes), adjoint=True)
        tiles = gather(self.be, grid.reshape(*grid.shape[:2], -1, grid.shape[-1]), self._sites)
        multiply(self.be, from_lanes(tiles, out.shape[1]), self._scales, out)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._scales, self._sites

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
        return self.be.asarray(np.ravel_multi_index(tuple(self._lattice.indices.T), self.shape))
