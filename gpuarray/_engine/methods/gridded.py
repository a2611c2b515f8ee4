"""An exact sum on a coarse uniform grid, and interpolation, for irregular lines and planes.

An aperture D wavelengths across needs about 2σD samples along each of its axes. Where that is
fewer than the directions, the sum is taken there instead, and for a plane it is separable too. The
error is the stencil's, plus the sum's own rounding amplified by the stencil's scale.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._backend import Array
from ..._core.grid import Axes, GridPoints
from ..._kernels.elementwise import multiply
from ...geometry._glance import some_of
from ...geometry._lattice import ArrayLayout
from ..costs import shared
from ..planner import Planner
from ..problem import Block, Grid, Problem, Unsuitable, part, require_short_sums
from .interpolated import Interpolated, from_lanes, to_lanes
from .matmul import without_blas
from .separable import Separable
from .stencil import DOUBLE, SINGLE, Stencil

_ROUNDING = 6e-16  # of a phase, in radians for each wavelength from the centre


class Windowed(Interpolated):
    """A grid that covers only the directions asked for, as no period is known.

    Sample k is Σ_n w_n/scale(ξ_n) · exp(j2π ξ_n·(first + k)), with ξ in cycles a sample.
    """

    def __init__(self, problem: Problem, stencil: Stencil, most_axes: int) -> None:
        super().__init__(problem, stencil)
        span = problem.layout.span
        if not 1 <= span.rank <= most_axes:
            shape = ("at one point", "on a line", "in a plane", "in a volume")[span.rank]
            raise Unsuitable(f"the elements lie {shape}")
        self.cover(stencil.oversampling)

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        return 130 + (0 if problem.layout.knows("span") else 60 + problem.positions.size / 300)

    @classmethod
    def is_likely(cls, problem: Problem) -> bool:
        """Beside a filled lattice's FFT, a window seldom gains enough to repay a look."""
        return not problem.layout.glance.is_even

    @staticmethod
    def fewest_samples(problem: Problem, rank: int) -> float:
        """About the least window, from a few of the elements and of the directions."""
        stencil, points = (SINGLE if problem.single else DOUBLE)[0], problem.points
        if not isinstance(points, np.ndarray):
            return stencil.width**rank
        few = problem.positions[0].take(some_of(problem.size), axis=0)
        turns = (few[1:] - few[0]) @ points[0].take(some_of(problem.count), axis=1)
        lobes = float(abs(turns - turns[:, :1]).max())  # across the aperture, at least
        return (stencil.oversampling * lobes + stencil.width) * stencil.width ** (rank - 1)

    def cover(self, oversampling: float | Array) -> None:
        """Set the window for this oversampling, which is at least the stencil's on each axis."""
        span, stencil = self.problem.layout.span, self.stencil
        self.density = 2 * oversampling * span.half_widths  # samples for each unit of û
        corners = span.axes * self.density[:, None] * self.problem.bounds[:, None]
        # One more sample at each end allows for the rounding of the kernel's own arithmetic.
        low = np.floor(corners.min(axis=0).sum(axis=1)) - 1
        high = np.floor(corners.max(axis=0).sum(axis=1)) + 1
        self.first = low - (stencil.width // 2 - 1)
        self.window = tuple(int(count) for count in high - low + stencil.width)

    def place_window(self, shape: tuple[int, ...]) -> None:
        """Fix a grid that starts with the `window`. Any samples beyond that are never read."""
        span, periods = self.problem.layout.span, tuple(n - self.stencil.width + 1 for n in shape)
        self.place(span.axes * self.density[:, None], -self.first, periods, span.centre)

    def scales(self, coordinates: Array) -> Array:
        """1/scale(ξ), ``(G, 1, N)`` on the backend, for the span's ``coordinates (rank, G, N)``."""
        scales = map(self.stencil.scale, map(np.divide, coordinates, self.density))
        return self.be.asarray(1 / math.prod(scales)[:, None], self.problem.dtype)  # type: ignore[index]


class Gridded(Windowed):
    name = "gridded"
    copies = 4

    def __init__(self, problem: Problem, stencil: Stencil) -> None:
        super().__init__(problem, stencil, most_axes=2)
        self.place_window(self.window)
        require_short_sums(problem)
        if (
            len(self.shape) == 2
            and 64 * problem.threads * self.shape[1] * problem.dtype.itemsize
            > problem.workspace_bytes
        ):
            raise Unsuitable("a row of its grid does not fit in the workspace")
        # The separable sum rounds each axis's phase alone, so only that axis amplifies it.
        rank, gain = len(self.shape), stencil.gain
        span = float(problem.layout.span.half_widths.sum())
        rounding = 2.5 * float(np.finfo(problem.dtype).eps)
        self.require_accuracy(rank, gain**rank * rounding + (gain + 3) * _ROUNDING * span)

    @classmethod
    def best_sampling(cls, problem: Problem, rows: int, rank: int) -> float:
        if rank == 3:
            return math.inf
        costs = problem.costs
        terms = problem.groups * problem.size * cls.fewest_samples(problem, rank)
        if rank == 1:
            return shared(costs, terms * (costs.phasor + rows * costs.term))
        return 450 * costs.call + shared(costs, terms * rows * 0.4 * costs.own_product)

    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        problem, costs = self.problem, self.problem.costs
        samples = problem.groups * rows * math.prod(self.shape)
        own = shared(costs, samples * 3 * costs.item)
        if len(self.shape) == 1 or self.be.on_gpu:
            return own + self._planner.best(rows, adjoint).cost(rows, adjoint)
        # Estimated here, which is quicker than planning the grid's own problem just for its cost.
        tables = problem.groups * (
            sum(self.shape) * costs.wide_phasor + rows * self.shape[1] * costs.item
        )
        work = problem.size * (tables + samples * costs.own_product * 0.4)
        return own + 450 * costs.call + shared(costs, work)

    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        return 1 + self._planner.best(rows, adjoint).block_launches(groups, rows, adjoint)

    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        xp, count = self.be.xp, math.prod(self.shape)
        samples = xp.empty((*weights.shape[:2], count), weights.dtype)
        scaled = xp.empty(weights.shape, weights.dtype)
        multiply(self.be, weights, part(self._scales, groups), scaled)
        self._planner.best(weights.shape[1]).forward(
            Block(groups, slice(0, count)), scaled, samples
        )
        tiles = xp.ascontiguousarray(to_lanes(samples, lanes, xp))
        return tiles.reshape(*tiles.shape[:2], *self.shape, lanes)

    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        count = math.prod(self.shape)
        samples = from_lanes(grid.reshape(*grid.shape[:2], count, -1), out.shape[1])
        inner = self._planner.best(out.shape[1], adjoint=True)
        inner.adjoint(Block(groups, slice(0, count)), self.be.asarray(samples), out)
        multiply(self.be, out, part(self._scales, groups), out)

    def prepare(self) -> tuple[object, ...]:
        return super().prepare(), self._scales, self._planner.prepare()

    @cached_property
    def _scales(self) -> Array:
        return self.scales(np.moveaxis(self.problem.layout.span.coordinates, -1, 0))

    def _points(self) -> Array:
        """The grid's own coordinates. A plane's stay as two axes, as no more is read."""
        first, *others = (
            start + np.arange(n) for start, n in zip(self.first, self.shape, strict=True)
        )
        if not others:
            return np.stack([first, 0 * first, 0 * first])[None]
        rows, columns = np.zeros((3, len(first))), np.zeros((3, len(others[0])))
        rows[0], rows[1], columns[0], columns[1] = first, 1, 1, others[0]
        return GridPoints(self.be.host, Axes(rows, columns, is_uv=False))

    @cached_property
    def _planner(self) -> Planner:
        rank = len(self.shape)
        positions = np.zeros_like(self.problem.positions)
        positions[..., :rank] = self.problem.layout.span.coordinates / self.density
        samples = replace(
            self.problem,
            layout=ArrayLayout(positions),
            points=self._points(),
            grid=Grid(self.shape[-1], (True, False, False), (False, True, False)),
            workspace_bytes=self.problem.workspace_bytes // 4,
            amplified=self.stencil.gain,
        )
        return Planner(samples, (Separable,) if rank == 2 else without_blas(self.be), "rows")
