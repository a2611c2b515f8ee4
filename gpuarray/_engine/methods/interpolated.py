"""What the methods share that sample the pattern on a uniform grid and then interpolate it.

Along the axes of the array, the pattern is band-limited by the aperture. So a grid a few times
finer than the lobes holds all of it, and each direction then costs ``width ** rank`` taps, however
many elements there are. The methods differ only in how they fill that grid.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._backend import LONGEST_LAUNCH_S, Array, card_of
from ..._core import chunks, fit, for_chunks, over_chunks, tuning, within
from ..._kernels.interpolate import interpolate
from ..._kernels.outputs import Power, Totals
from ..._kernels.pruned_fft import FftAxis, are_in_vectors, launches, lines_of
from ..._kernels.spread import spread, spread_seconds
from ..costs import shared
from ..problem import (
    Block,
    Method,
    Problem,
    Unsuitable,
    for_chunks_of_totals,
    part,
    require_shared_directions,
)
from .stencil import DOUBLE, SINGLE, Stencil

SPREADING_RATIO = 1.3  # on a CPU, the time to add to a sample over the time to read it
_IN_VECTORS = 0.35  # our own FFT's time over SciPy's
_IN_VOLUME = 1.5  # a tap's time over a plane's, as a volume's stencils do not stay in the L1 cache
_VECTOR_BYTES = 32
_LEAST_TILES = 4  # to share each direction's taps between
_LINE_LANES = 8  # a line's stencil leaves registers for this many rows, in double precision too


class Interpolated(Method):
    """A grid is ``(g, tiles, *shape, lanes)``: row b is lane b % lanes of tile b // lanes.

    Direction û lies at t = axes·û + offset in it, modulo `periods`; the last ``width − 1`` samples
    of each axis let a stencil run past the period. The grid is of the array moved to the origin,
    and exp(j2π centre·û) moves it back.
    """

    copies = 2
    """The grids' worth of memory that filling one takes."""
    least_copies: float | None = None
    """The same for one row by itself, if it can make do with less."""

    def __init__(self, problem: Problem, stencil: Stencil) -> None:
        super().__init__(problem)
        self.stencil = stencil

    def place(self, axes: Array, offsets: Array, periods: tuple[int, ...], centre: Array) -> None:
        """Fix the grid, from ``axes (G, rank, 3)``, ``offsets (rank,)`` and ``centre (G, 3)``."""
        self.periods = periods
        self.shape = tuple(period + self.stencil.width - 1 for period in periods)
        self._row_bytes = math.prod(self.shape) * self.problem.dtype.itemsize
        if (self.least_copies or self.copies) * self._row_bytes > self.problem.workspace_bytes:
            raise Unsuitable(f"its grid of {self.shape} samples does not fit in the workspace")
        # One row for each axis, then one for the centre: x, y, z, offset and period.
        self._host_maps = np.zeros((len(centre), len(periods) + 1, 5))
        self._host_maps[:, :-1, :3], self._host_maps[:, -1, :3] = axes, centre
        self._host_maps[:, :-1, 3] = offsets - (self.stencil.width // 2 - 1)
        self._host_maps[:, :-1, 4] = periods

    @classmethod
    def variants(cls, problem: Problem) -> list[Method]:
        require_shared_directions(problem)
        found: list[Method] = []
        for stencil in SINGLE if problem.single else DOUBLE:
            try:
                found.append(cls(problem, stencil))
            except Unsuitable as error:
                reason = str(error)  # its traceback would keep the whole job in a cycle
        if not found:
            raise Unsuitable(reason)
        return found

    def is_accurate(self, rank: int, sampling_error: float) -> bool:
        """Whether the stencil's own error, and what the samples add to it, keep the contract."""
        allowed = 1.8e-5 if self.problem.single else 1e-12 + 4e-15 * self.problem.layout.reach
        return (rank * self.stencil.error + sampling_error) * self.problem.amplified <= allowed

    def require_accuracy(self, rank: int, sampling_error: float) -> None:
        if not self.is_accurate(rank, sampling_error):
            raise Unsuitable("its rounding errors would be too large for this aperture")

    @abstractmethod
    def sampling_cost(self, rows: int, adjoint: bool) -> float:
        """The nanoseconds that filling the grids takes, on all the threads."""

    @abstractmethod
    def sampling_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        """The launches of one call of `sample` or `sample_adjoint`."""

    @abstractmethod
    def sample(self, groups: slice, weights: Array, lanes: int) -> Array:
        """The grid for ``weights (g, b, N)``."""

    @abstractmethod
    def sample_adjoint(self, groups: slice, grid: Array, out: Array) -> None:
        """The conjugate transpose of `sample`, into ``out (g, b, N)``. It may spoil the grid."""

    def spare_bytes(self, grid_bytes: int) -> int:
        """What is left of the workspace for transforming a grid, in the thread that has it."""
        sharers = self.problem.threads // self.be.workers
        return max(0, self.problem.workspace_bytes // max(1, sharers) - grid_bytes)

    def transform_cost(self, axes: list[FftAxis], rows: int) -> float:
        """The time of `pruned_fft` for each of `rows` grids, on one thread."""
        costs, work = self.problem.costs, 0.0
        for axis, lines in lines_of(axes):
            size, butterflies = axis.period, math.log2(axis.period) * costs.butterfly
            if self.be.on_gpu:  # it copies the lines out and back
                work += lines * size * (butterflies + 5 * costs.item)
            else:
                is_quick = are_in_vectors(size, rows * lines * self.problem.dtype.itemsize)
                work += lines * size * (butterflies + costs.item) * (_IN_VECTORS if is_quick else 1)
        return work

    def transform_launches(self, axes: list[FftAxis], groups: int, rows: int) -> int:
        spare = self.spare_bytes(groups * rows * self._row_bytes)
        return launches(axes, (groups, rows), spare // self.problem.dtype.itemsize)

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        if problem.conformal_table is not None or len(problem.points) > 1:
            return math.inf
        stencil, lanes = (SINGLE if problem.single else DOUBLE)[-1], _lanes_for(problem, rows)
        rank = problem.layout.glance.rank
        reading = _reading_cost(problem, rows, stencil.width, rank, lanes, problem.costs.tap)
        return reading + cls.best_sampling(problem, rows, rank)

    @classmethod
    @abstractmethod
    def best_sampling(cls, problem: Problem, rows: int, rank: int) -> float:
        """The `best_case` of `sampling_cost`."""

    def cost(self, rows: int, adjoint: bool = False) -> float:
        return self._stencils_cost(rows, adjoint) + self.sampling_cost(rows, adjoint)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        row_seconds = 1e-9 * self._stencils_cost(rows, adjoint) / (self.problem.groups * rows)

        def each(g: int, b: int) -> int:
            ranges = math.ceil(g * b * row_seconds / LONGEST_LAUNCH_S)
            return self.sampling_launches(g, b, adjoint) + ranges

        return over_chunks(each, (groups, rows), fit((groups, rows), self._rows_at_once(1)))

    def _stencils_cost(self, rows: int, adjoint: bool) -> float:
        lanes, tap = self._lanes(rows), self.problem.costs.tap
        if adjoint and self.be.on_gpu:
            seconds = spread_seconds(card_of(self.be), self.problem.single, rows, self._moved)
            tap = 1e9 * seconds
        elif adjoint:
            tap *= SPREADING_RATIO
        reading = _reading_cost(self.problem, rows, self.stencil.width, len(self.shape), lanes, tap)
        return reading * self._cache_penalty(lanes)

    @cached_property
    def _moved(self) -> float:
        """The part of a stencil that the next direction's does not share.

        A row of a grid is taken to cross the samples about twice. Other directions are judged by
        the first few, or taken for scattered if they are on the device.
        """
        points, grid = self.problem.points, self.problem.grid
        if grid is not None:
            crossed = 2 / grid.columns
        elif isinstance(points, np.ndarray) and self.problem.count > 1:
            crossed = np.linalg.norm(np.diff(points[0, :, :256]), axis=0).mean() / 2
        else:
            return 1
        return min(1.0, 1 / 64 + crossed * max(self.shape) / self.stencil.width)

    def _cache_penalty(self, lanes: int) -> float:
        """Scattered directions in a grid too large for the cache wait for memory."""
        scattered = self.problem.grid is None and len(self.shape) > 1
        return 1 + scattered * min(1.0, lanes * self._row_bytes / tuning.SHARED_CACHE_BYTES)

    def workspace(self, rows: int) -> int:
        at_once = min(
            self.problem.groups * rows, self._rows_at_once(self._lanes(rows)) * self.problem.threads
        )
        return min(self.copies * at_once * self._row_bytes, self.problem.workspace_bytes)

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        targets, lanes = self.problem.targets(block)[0], self._lanes(out.shape[1])

        def work(groups: slice, rows: slice, piece: Array) -> None:
            where = within(block.groups, groups)
            grid = self.sample(where, weights[groups, rows], lanes)
            interpolate(self.be, grid, self._taps, part(self._maps, where), targets, piece)

        self._in_chunks(work, out, lanes)

    def power(self, block: Block, weights: Array, out: Power) -> None:
        self.forward(block, weights, out)  # its kernel takes either

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        targets, lanes = self.problem.targets(block)[0], self._lanes(out.shape[1])

        def work(groups: slice, rows: slice, piece: Array) -> None:
            where, values = within(block.groups, groups), field[groups, rows]
            shape = (len(values), -(-values.shape[1] // lanes), *self.shape, lanes)
            spare = self.problem.workspace_bytes // (self.copies * math.prod(shape) * out.itemsize)
            grid = spread(
                self.be, shape, self._taps, part(self._maps, where), targets, values, spare
            )
            self.sample_adjoint(where, grid, piece)

        self._in_chunks(work, out, lanes)

    def prepare(self) -> tuple[object, ...]:
        return self.problem.resident_points, self._maps, self._taps

    def _lanes(self, rows: int) -> int:
        lanes = _lanes_for(self.problem, rows)
        fits = self.problem.workspace_bytes // (self.copies * self._row_bytes)
        if lanes > 1 and len(self.shape) == 1:
            most = min(fits, min(rows, tuning.CORE_CACHE_BYTES // self._row_bytes) // _LEAST_TILES)
            lanes = _LINE_LANES if most >= _LINE_LANES else lanes
        return lanes if lanes <= fits else 1

    def _rows_at_once(self, lanes: int) -> int:
        """As many as stay in the cache of a CPU, or in the workspace of a GPU."""
        tile = lanes * self._row_bytes
        tiles = self.problem.workspace_bytes // (self.copies * tile * self.problem.threads)
        if not self.be.on_gpu:
            tiles = min(
                tiles, max(tuning.CORE_CACHE_BYTES // tile, _LEAST_TILES // len(self.shape))
            )
        return lanes * max(1, tiles)

    def _in_chunks(self, work: Callable[..., None], out: Array | Power, lanes: int) -> None:
        """Call ``work(groups, rows, out[groups, rows])`` for each chunk."""
        shape = out.shape[:2]
        g, b = fit(shape, self._rows_at_once(lanes))
        steps = (g, -(-b // lanes) * lanes)
        if (
            self.copies * lanes * self._row_bytes * self.problem.threads
            > self.problem.workspace_bytes
        ):
            for piece in chunks(shape, steps):
                work(*piece, out[piece])
        elif isinstance(out, Totals):
            for_chunks_of_totals(self.be, work, out, steps)
        else:
            for_chunks(self.be, lambda *piece: work(*piece, out[piece]), shape, steps)

    @cached_property
    def _maps(self) -> Array:
        return self.be.asarray(self._host_maps)

    @cached_property
    def _taps(self) -> Array:
        return self.be.asarray(self.stencil.coefficients, np.finfo(self.problem.dtype).dtype)


def _lanes_for(problem: Problem, rows: int) -> int:
    """A full tile, unless more than a quarter of the lanes would be idle."""
    idle = -rows % problem.costs.lanes
    return problem.costs.lanes if 4 * idle <= rows + idle else 1


def taps_for(problem: Problem, width: int, rank: int, lanes: int) -> float:
    """How many taps a stencil is charged for. On a CPU, one row's lines take whole vectors."""
    if problem.be.on_gpu:
        return width**rank
    vector = _VECTOR_BYTES // problem.dtype.itemsize if lanes == 1 else 1
    return -(-width // vector) * vector * width ** (rank - 1) * (_IN_VOLUME if rank == 3 else 1)


def _reading_cost(
    problem: Problem, rows: int, width: int, rank: int, lanes: int, tap: float
) -> float:
    costs = problem.costs
    each = taps_for(problem, width, rank, lanes) * tap + costs.item * (
        1 if lanes > 1 or problem.be.on_gpu else 3
    )
    stencils = stencils_cost(problem, rank) * (1 + rows // (_LEAST_TILES * costs.lanes))
    work = problem.groups * problem.count * (-(-rows // lanes) * lanes * each + stencils)
    return 25 * costs.call + problem.set_up_ns(45) + shared(costs, work)


def stencils_cost(problem: Problem, rank: int) -> float:
    """To find one point's taps. A CPU hides those of further axes behind its sums."""
    costs = problem.costs
    return (rank if problem.be.on_gpu else 1) * costs.stencil + costs.wide_phasor


def to_lanes(rows: Array, lanes: int, xp: Array) -> Array:
    """``(g, b, K)`` seen as ``(g, tiles, K, lanes)``, with zeros in the lanes left over."""
    groups, count, size = rows.shape
    if count % lanes:
        rows = xp.concatenate([rows, xp.zeros((groups, -count % lanes, size), rows.dtype)], axis=1)
    return rows.reshape(groups, -1, lanes, size).swapaxes(2, 3)


def from_lanes(tiles: Array, count: int) -> Array:
    """The first `count` rows of ``(g, tiles, K, lanes)``, as ``(g, count, K)``."""
    return tiles.swapaxes(2, 3).reshape(len(tiles), -1, tiles.shape[2])[:, :count]
