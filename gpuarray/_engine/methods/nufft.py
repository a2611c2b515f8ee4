"""A non-uniform FFT for the uniform grid, and interpolation, for large irregular arrays.

The grid that `gridded` sums is a type-1 transform of the weights. Each is spread over width^rank
cells of a fine grid across the aperture, that grid is transformed, and the stencil's scale is
divided out. That takes N·width^rank + K log K for K samples.

The errors of the two stencils add. The spreading's is a wave of nearly the element's own frequency,
which the interpolation hardly amplifies. Rounding in the FFT is noise, which both of them do. The
rounding of a position only moves that element, so the aperture may be of any size.
"""

import math
from functools import cached_property

import numpy as np

from ..._backend import Array, card_of
from ..._kernels.elementwise import gather, multiply, scatter
from ..._kernels.interpolate import interpolate
from ..._kernels.pruned_fft import FftAxis, pruned_fft
from ..._kernels.spread import spread, spread_seconds
from ..costs import shared
from ..problem import Problem, Unsuitable, part
from .gridded import Windowed
from .interpolated import SPREADING_RATIO, stencils_cost, taps_for
from .stencil import FINER_DOUBLE, FINER_SINGLE, Stencil

_PHASE_ROUNDING = 2e-15  # in radians for each wavelength from the origin, through all the stages
_FFT_ROUNDING = 2.5  # the largest error of a pass, in units of eps times the rms of its line
_MOST_BINS = 1 << 16  # NumPy sorts keys of 16 bits in one pass for each byte
_ELEMENTS_A_CALL = 30  # that the host sorts and scales in the time of one call of NumPy


class Nufft(Windowed):
    """The fine grid becomes the samples in place, so `shape` is large enough for either.

    An element at ξ lies at ξ·period in the fine grid, whose cells are the FFT's inputs. Its outputs
    are the window's samples, counted from the middle one.
    """

    name = "nufft"
    copies, least_copies = 4, 1.02

    def __init__(self, problem: Problem, stencil: Stencil) -> None:
        super().__init__(problem, stencil, most_axes=3)
        for self._spreader in FINER_SINGLE if problem.single else FINER_DOUBLE:
            shape = self._lay_out()
            if self.is_accurate(len(shape), self._sampling_error()):
                break
        self.require_accuracy(len(shape), self._sampling_error())
        if 2 * math.prod(shape) * problem.dtype.itemsize > problem.workspace_bytes:
            # Finer samples draw the elements together: the fine grid shrinks as the window grows.
            trials = stencil.oversampling * np.geomspace(1, 8, 100)
            shapes = np.array([self._lay_out(each) for each in trials])
            shape = self._lay_out(trials[shapes.argmin(axis=0)])
        self.place_window(shape)
        line_bytes = max(axis.period for axis in self._axes) * problem.dtype.itemsize
        if self.spare_bytes(self._row_bytes) < 2 * line_bytes:
            raise Unsuitable("a line of its FFT does not fit in the workspace")
        self._parts = self._count_parts()
        if self._parts > 1:
            held = self._parts if self.be.on_gpu else 1
            self.copies += held
            if (1 + held) * self._row_bytes > problem.workspace_bytes:
                raise Unsuitable("the sums over its most crowded cells do not fit in the workspace")

    def _lay_out(self, oversampling: float | Array | None = None) -> tuple[int, ...]:
        """Set the FFT's axes for the window, or for a new one. Returns the grid's shape."""
        from scipy.fft import next_fast_len

        if oversampling is not None:
            self.cover(oversampling)
        self._axes, half = [], self._spreader.width // 2
        bands = (self.problem.layout.span.half_widths / self.density).tolist()
        for length, band in zip(self.window, bands, strict=True):
            middle = length // 2
            period = next_fast_len(math.ceil(2 * self._spreader.oversampling * middle), real=True)
            edge = half + math.floor(period * band + 1e-6)  # the last cell that an element reaches
            self._axes += [FftAxis(period, range(-edge, edge + 1), range(-middle, length - middle))]
        return tuple(max(len(axis.inputs), len(axis.outputs)) for axis in self._axes)

    def _sampling_error(self) -> float:
        outer, inner, rank = self.stencil, self._spreader, len(self._axes)
        # The spreading's error is that of waves up to half a stencil away from the element.
        band = 1 / (2 * outer.oversampling)
        nearest = (max(0, band - inner.width / (2 * axis.period)) for axis in self._axes)
        spreading = inner.error * outer.gain * sum(map(outer.scale, nearest))
        # A pass's noise meets both stencils along its own axis, and one along each of the others.
        gains = outer.noise_gain, inner.noise_gain
        noise = math.sqrt(rank) * math.prod(gains) * max(gains) ** (rank - 1)
        rounding = _FFT_ROUNDING * float(np.finfo(self.problem.dtype).eps) * noise
        layout = self.problem.layout
        return spreading + rounding + _PHASE_ROUNDING * layout.reach + 2 * np.pi * layout.span.miss

    def _count_parts(self) -> int:
        """Among how many grids the elements are dealt, so that no cell's sum is too long."""
        most = self.problem.depth // 2  # as a stencil's elements may lie in several bins
        if self.problem.size <= most:
            return 1
        return -(-max(int(np.bincount(bins).max()) for bins in self._bins) // most)

    @classmethod
    def best_sampling(cls, problem: Problem, rows: int, rank: int) -> float:
        costs, width = problem.costs, (FINER_SINGLE if problem.single else FINER_DOUBLE)[0].width
        transform = cls.fewest_samples(problem, rank) * 2**rank * (2 * costs.butterfly + costs.item)
        work = problem.groups * rows * (problem.size * width**rank * costs.tap + transform)
        set_up = problem.set_up_ns(70 + problem.groups * problem.size / _ELEMENTS_A_CALL)
        return 40 * costs.call + set_up + shared(costs, work)

    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        problem, costs, rank = self.problem, self.problem.costs, len(self.shape)
        width, lanes, cells = self._spreader.width, self._lanes(rows), math.prod(self.shape)
        tap, parts = costs.tap, 1 if adjoint else self._parts
        if not adjoint and self.be.on_gpu:  # in sorted order, neighbours share some of a stencil
            moved = min(1.0, 0.5 + cells / width**rank / problem.size)
            tap = 1e9 * spread_seconds(card_of(self.be), problem.single, rows, moved)
        elif not adjoint:
            tap *= SPREADING_RATIO
        spreading = problem.size * (taps_for(problem, width, rank, lanes) * tap + 4 * costs.item)
        row = spreading + parts * cells * costs.item + self.transform_cost(self._axes, rows)
        stencils = problem.size * stencils_cost(problem, rank)
        at_once = self._rows_at_once(lanes)
        work = problem.groups * (rows * row + stencils * math.ceil(rows / at_once))
        calls = math.ceil(problem.groups * rows / at_once) * (17 + 12 * rank + 3 * parts)
        set_up = problem.set_up_ns(70 + problem.groups * problem.size / _ELEMENTS_A_CALL)
        return calls * costs.call + set_up + shared(costs, work)

    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        summing = self._parts > 1 and not adjoint
        return 3 + summing + self.transform_launches(self._axes, groups, rows)

    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        be, (count, rows, _) = self.be, weights.shape
        values = gather(be, weights, self._order)
        multiply(be, values, part(self._elements[1], groups), values)
        shape = (count, -(-rows // lanes), *self.shape, lanes)
        grid_bytes = math.prod(shape) * weights.itemsize
        spare = self.spare_bytes(grid_bytes)
        sharing = 1 + spare // grid_bytes, self._parts, self._seams
        grid = spread(be, shape, *self._stencils(groups), values, *sharing)
        pruned_fft(be, grid, self._scaled_axes, spare)
        return grid

    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        be = self.be
        pruned_fft(be, grid, self._scaled_axes, self.spare_bytes(grid.nbytes), adjoint=True)
        interpolate(be, grid, *self._stencils(groups), values := be.xp.empty(out.shape, out.dtype))
        multiply(be, values, part(self._elements[1], groups), values)
        scatter(be, values, self._order, out)

    def prepare(self) -> tuple[object, ...]:
        own = self._order, self._elements, self._taps_and_maps, self._scaled_axes
        return super().prepare(), own

    def _stencils(self, groups: slice) -> tuple[Array, Array, Array]:
        """The taps, maps and targets with which the kernels find the elements in the fine grid."""
        return *self._taps_and_maps, part(self._elements[0], groups)

    @cached_property
    def _bin_counts(self) -> list[int]:
        """The aperture is cut into so many bins along each axis, each at least a stencil wide."""
        width, most = self._spreader.width, int(_MOST_BINS ** (1 / len(self._axes))) - 1
        return [max(1, min(most, (len(axis.inputs) - 1) // width - 1)) for axis in self._axes]

    @cached_property
    def _bins(self) -> Array:
        """``(G, N)``: each element's bin, in C order."""
        span, bins = self.problem.layout.span, 0
        for count, along, half_width in zip(
            self._bin_counts, np.moveaxis(span.coordinates, -1, 0), span.half_widths, strict=True
        ):
            own = (along + half_width) * (count / (2 * half_width) * (1 - 1e-9))
            bins = bins * count + own.astype(np.uint16)
        return bins

    @cached_property
    def _seams(self) -> list[range]:
        """Whole rows of bins, which part the sorted elements evenly among a CPU's threads."""
        problem, (rows, *others) = self.problem, self._bin_counts
        shares = min(problem.threads, math.isqrt(rows // 2))  # one thread does all the seams
        if problem.groups > 1 or shares < 2:
            return []
        row = self._bins[0][self._host_order] // math.prod(others)
        cuts = row[problem.size * np.arange(1, shares) // shares]
        return [range(*row.searchsorted([cut, cut + 1])) for cut in cuts]

    @cached_property
    def _host_order(self) -> Array:
        """Neighbours in turn, for the cache. The first geometry's order serves the whole batch."""
        return self._bins[0].argsort(kind="stable")

    @cached_property
    def _order(self) -> Array:
        return self.be.asarray(self._host_order, np.int64)

    @cached_property
    def _elements(self) -> tuple[Array, Array]:
        """In that order: their coordinates ``(G, 3, N)``, and their scales."""
        coordinates = np.moveaxis(self.problem.layout.span.coordinates, -1, 0)
        coordinates = coordinates.take(self._host_order, axis=2)
        points = np.zeros((coordinates.shape[1], 3, self.problem.size))
        points[:, : len(coordinates)] = coordinates.swapaxes(0, 1)
        return self.be.asarray(points), self.scales(coordinates)

    @cached_property
    def _taps_and_maps(self) -> tuple[Array, Array]:
        """The last map moves the FFT's outputs to the window. Spreading negates it."""
        maps, width = np.zeros((1, len(self._axes) + 1, 5)), self._spreader.width
        for i, (period, inputs, outputs, _) in enumerate(self._axes):
            offset, cells = -inputs.start - (width // 2 - 1), self.shape[i] - (width - 1)
            maps[0, i, [i, 3, 4]] = period / self.density[i], offset, cells
            maps[0, -1, i] = (outputs.start - self.first[i]) / self.density[i]
        real = np.finfo(self.problem.dtype).dtype
        return self.be.asarray(self._spreader.coefficients, real), self.be.asarray(maps)

    @cached_property
    def _scaled_axes(self) -> list[FftAxis]:
        def scales(axis: FftAxis) -> Array:
            frequencies = np.arange(axis.outputs.start, axis.outputs.stop) / axis.period
            return self.be.asarray(1 / self._spreader.scale(frequencies), self.problem.dtype)

        return [axis._replace(scales=scales(axis)) for axis in self._axes]
