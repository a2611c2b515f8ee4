"""Band-limited resampling, for a small aperture of any shape on a θ×φ grid with even steps in φ.

An array of radius R has little more than 2πR harmonics around any circle. So the pattern is found
on just enough rings and meridians to fix them, by whichever method is best there. Two real matrix
products carry the harmonics to the rings that were asked for, and an FFT goes round each. That
costs log P a direction, whatever the array. The harmonics that are left out are Bessel functions,
which Kapteyn's inequality bounds.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._backend import Array
from ..._core import fit, for_chunks, over_chunks, slices, tuning, within
from ..._kernels.elementwise import add, conjugate, contiguous, copy
from ..._kernels.fft import fft_in_place
from ..._kernels.product import real_product
from ...units import cos_sin
from ..costs import shared
from ..planner import Planner
from ..problem import Block, Method, Problem, Unsuitable, require_shared_directions
from .fft import Fft
from .gridded import Gridded
from .matmul import without_blas

# A CPU's time for a ring's FFT over that of a long one, as its length has small factors or not.
_ROUND_LENGTH, _OTHER_LENGTH = 0.7, 1.6
_AMPLIFICATION = 3.5  # resampling keeps the power of an error, but may gather it into peaks


class Harmonic(Method):
    """Harmonics are kept as ``(parity, g·b, ring, m // 2)``, with m in an FFT's order.

    Going over the pole adds 180° to φ, so an even harmonic is a cosine series in θ and an odd one
    is a sine series.
    """

    name = "harmonic"

    def __init__(self, problem: Problem) -> None:
        require_shared_directions(problem)
        super().__init__(problem)
        if problem.grid is None or problem.grid.angles is None:
            raise Unsuitable("the directions are not a grid of θ by φ")
        self._theta, phi = problem.grid.angles
        self.granule, self._first_phi = len(phi), phi[0]
        reach, slack = problem.layout.reach, 2e-6 if problem.single else 2e-13
        self._period = round(360 * (len(phi) - 1) / (phi[-1] - phi[0])) if phi[-1] > phi[0] else 0
        uneven = phi - phi[0] - 360 * np.arange(len(phi)) / max(self._period, 1)
        if not self._period or 2 * np.pi * reach * np.radians(abs(uneven).max()) > slack:
            raise Unsuitable("φ does not rise in even steps that divide 360°")
        if 2 * np.pi * reach > self._period * (1 if problem.layout.used[2] else 0.5):
            raise Unsuitable("the steps in φ are too coarse for this aperture")

        x, y, _ = np.moveaxis(problem.positions, -1, 0)
        self._meridians = 4 * (_degree(math.sqrt((x * x + y * y).max()), slack / 10) // 2 + 1)
        self._all_rings = 2 * (_degree(reach, slack / 10) // 2 + 1)
        # The pattern of a plane is the same below it as above.
        self._sides = 2 if problem.layout.used[2] else 1
        self._rings = self._sides * self._all_rings // 2
        if self._meridians > self._period:
            raise Unsuitable("the steps in φ are too coarse for this aperture")
        height = len(self._theta)
        items = (4 * self._rings + height) * self._meridians + 2 * height * self._period
        items += 3 * problem.size
        self._row_bytes = items * problem.dtype.itemsize
        if (
            self.problem.threads * self._row_bytes + 64 * height * self._all_rings
            > problem.workspace_bytes // 2
        ):
            raise Unsuitable("its grids do not fit in the workspace")

    @classmethod
    def looking_calls(cls, problem: Problem) -> float:
        return 200

    @classmethod
    def best_case(cls, problem: Problem, rows: int) -> float:
        if problem.grid is None or problem.grid.angles is None:
            return math.inf
        costs, results = problem.costs, problem.groups * rows * problem.count
        each = math.log2(problem.grid.columns) * costs.butterfly * _ROUND_LENGTH + 3 * costs.item
        return shared(costs, results * each) + 50 * costs.call + problem.set_up_ns(200)

    def least_cost(self, rows: int) -> float:
        problem, costs, height = self.problem, self.problem.costs, len(self._theta)
        products = height * self._meridians * (self._rings * costs.own_product / 2 + 3 * costs.item)
        each = math.log2(self._period) * costs.butterfly + 2 * costs.item
        if not self.be.on_gpu:  # 30 to this power holds every product of 2, 3 and 5
            each *= _ROUND_LENGTH if 30**32 % self._period == 0 else _OTHER_LENGTH
        transforms = height * self._period * each
        set_up = problem.set_up_ns(140 + height * self._all_rings / 100)
        return (
            set_up
            + 30 * costs.call
            + shared(costs, problem.groups * rows * (products + transforms))
        )

    def cost(self, rows: int, adjoint: bool = False) -> float:
        problem = self.problem
        inner = self._planner.best(self._sides * min(rows, self._rows_at_once), adjoint)
        passes = 2 * (adjoint or self.be.on_gpu)  # then the FFT is of a copy of the rings
        copying = problem.groups * rows * problem.count * passes * problem.costs.item
        copying /= problem.costs.threads
        return self.least_cost(rows) + copying + inner.cost(self._sides * rows, adjoint)

    def block_launches(self, groups: int, rows: int, adjoint: bool) -> int:
        steps = fit((groups, rows), self._rows_at_once)
        inner = self._planner.best(self._sides * steps[1], adjoint)
        # Two FFTs, the product and its copy, the harmonics' halves, each turn of φ, and a volume's.
        own = 6 + -(-self.granule // self._period) + 4 * (self._sides - 1) + adjoint

        def each(g: int, b: int) -> int:
            return own + inner.block_launches(g, self._sides * b, adjoint)

        return over_chunks(each, (groups, rows), steps)

    def workspace(self, rows: int) -> int:
        at_once = min(self.problem.groups * rows, self._rows_at_once * self.problem.threads)
        return at_once * self._row_bytes + self._planner.best(rows).workspace(rows)

    def forward(self, block: Block, weights: Array, out: Array) -> None:
        def work(inner: Method, where: Block, piece: tuple[slice, slice]) -> None:
            rings = out[piece].reshape(-1, out.shape[2] // self.granule, self.granule)
            coarse = self._sample(inner, where, weights[piece]).reshape(len(rings), self._rings, -1)
            fft_in_place(self.be, coarse, -1, -1)
            harmonics = coarse.reshape(*coarse.shape[:2], -1, 2).transpose(3, 0, 1, 2)
            self._go_round(real_product(self.be, self._matrices_for(block), harmonics), rings)

        self._in_pieces(work, block, out.shape[:2], adjoint=False)

    def adjoint(self, block: Block, field: Array, out: Array) -> None:
        def work(inner: Method, where: Block, piece: tuple[slice, slice]) -> None:
            rings = field[piece].reshape(-1, field.shape[2] // self.granule, self.granule)
            transposed = self._matrices_for(block).swapaxes(1, 2)
            harmonics = real_product(self.be, transposed, self._come_back(rings))
            coarse = contiguous(self.be, harmonics.transpose(1, 2, 3, 0))
            fft_in_place(self.be, coarse.reshape(len(rings), self._rings, -1), -1, +1)
            self._sample_adjoint(inner, where, coarse, out[piece])

        self._in_pieces(work, block, out.shape[:2], adjoint=True)

    def prepare(self) -> tuple[object, ...]:
        return self.problem.resident_points, self._matrices, self._planner.prepare()

    def _sample(self, inner: Method, where: Block, weights: Array) -> Array:
        """The coarse grid. Below a volume, f(−û) is the conjugate of f(û) for conjugate weights."""
        xp, (groups, rows, _) = self.be.xp, weights.shape
        if self._sides == 2:
            given, weights = weights, xp.empty((groups, 2 * rows, weights.shape[2]), weights.dtype)
            copy(self.be, given, weights[:, :rows])
            conjugate(self.be, given, weights[:, rows:])
        upper = xp.empty((groups, self._sides * rows, inner.problem.count), weights.dtype)
        inner.forward(where, weights, upper)
        if self._sides == 1:
            return upper
        upper = upper.reshape(groups, 2 * rows, -1, self._meridians)
        whole = xp.empty((groups, rows, 2, *upper.shape[2:]), upper.dtype)
        copy(self.be, upper[:, :rows], whole[:, :, 0])
        conjugate(self.be, self._antipodes(upper[:, rows:]), self._in_halves(whole[:, :, 1]))
        return whole

    def _sample_adjoint(self, inner: Method, where: Block, coarse: Array, out: Array) -> None:
        xp, (groups, rows, size) = self.be.xp, out.shape
        if self._sides == 1:
            inner.adjoint(where, coarse.reshape(groups, rows, -1), out)
            return
        coarse = coarse.reshape(groups, rows, 2, -1, self._meridians)
        both = xp.empty((groups, 2 * rows, *coarse.shape[3:]), out.dtype)
        copy(self.be, coarse[:, :, 0], both[:, :rows])
        conjugate(self.be, self._antipodes(coarse[:, :, 1]), self._in_halves(both[:, rows:]))
        sums = xp.empty((groups, 2 * rows, size), out.dtype)
        inner.adjoint(where, both.reshape(groups, 2 * rows, -1), sums)
        conjugate(self.be, sums[:, rows:], out)
        add(self.be, out, sums[:, :rows], out)

    def _antipodes(self, half: Array) -> Array:
        """A view, `_in_halves`, with the rings in reverse and each turned by 180°."""
        return self._in_halves(half)[:, :, ::-1, ::-1]

    def _in_halves(self, rings: Array) -> Array:
        return rings.reshape(*rings.shape[:3], 2, -1)

    def _in_pieces(
        self, work: Callable[..., None], block: Block, shape: tuple[int, ...], adjoint: bool
    ) -> None:
        steps = fit(shape, self._rows_at_once)
        inner = self._planner.best(self._sides * steps[1], adjoint)

        def on_piece(groups: slice, rows: slice) -> None:
            work(
                inner,
                Block(within(block.groups, groups), slice(0, inner.problem.count)),
                (groups, rows),
            )

        for_chunks(self.be, on_piece, shape, steps)

    @property
    def _rows_at_once(self) -> int:
        most = self.problem.workspace_bytes // (2 * self.problem.threads * self._row_bytes)
        rows = (
            most
            if self.be.on_gpu
            else min(most, max(8, tuning.SHARED_CACHE_BYTES // self._row_bytes))
        )
        return max(1, rows if rows < 8 else rows // 8 * 8)  # whole tiles, for an inner method

    def _go_round(self, harmonics: Array, rings: Array) -> None:
        """Fill ``rings (rows, T, P)`` from their harmonics."""
        period, count = self._period, self.granule
        # A GPU transforms in place only lines that are adjacent in memory.
        in_place = count == period if self.be.on_gpu else count >= period

        def work(start: int, stop: int) -> None:
            some = rings[start:stop]
            if in_place:
                circle = some[..., :period]
                circle[..., self._meridians // 2 : period - self._meridians // 2] = 0
            else:
                circle = self._circles(some)
            for kept, spread in self._halves(harmonics[:, start:stop], circle):
                copy(self.be, kept, spread)
            fft_in_place(self.be, circle, -1, +1)
            for turn in slices(count, period, start=period * in_place):
                copy(self.be, circle[..., : count - turn.start], some[..., turn])

        self.be.spread(work, len(rings), 10 * rings[0].size)

    def _come_back(self, rings: Array) -> Array:
        """The conjugate transpose of `_go_round`."""
        shape = (2, *rings.shape[:2], self._meridians // 2)
        harmonics = self.be.xp.empty(shape, rings.dtype)

        def work(start: int, stop: int) -> None:
            circle = self._circles(rings[start:stop])
            for columns in slices(self.granule, self._period):
                turn = rings[start:stop, :, columns]
                covered = circle[..., : turn.shape[2]]
                add(self.be, covered, turn, covered)
            fft_in_place(self.be, circle, -1, -1)
            for kept, spread in self._halves(harmonics[:, start:stop], circle):
                copy(self.be, spread, kept)

        self.be.spread(work, len(rings), 10 * rings[0].size)
        return harmonics

    def _circles(self, rings: Array) -> Array:
        return self.be.xp.zeros((*rings.shape[:2], self._period), rings.dtype)

    def _halves(self, harmonics: Array, circle: Array) -> Iterator[tuple[Array, Array]]:
        """Views of the same harmonics in our layout and in the spectra ``(rows, T, period)``."""
        half = self._meridians // 2
        if self.be.on_gpu:  # both parities in one launch
            ours = harmonics.transpose(1, 2, 3, 0)
            pairs = (*circle.shape[:2], -1, 2)
            yield ours[:, :, : half // 2], circle[..., :half].reshape(pairs)
            yield ours[:, :, half // 2 :], circle[..., self._period - half :].reshape(pairs)
            return
        for parity in (0, 1):
            ours = harmonics[parity]
            yield ours[..., : half // 2], circle[..., parity:half:2]
            yield ours[..., half // 2 :], circle[..., self._period - half + parity :: 2]

    def _matrices_for(self, block: Block) -> Array:
        directions = block.directions
        return self._matrices[:, directions.start // self.granule : directions.stop // self.granule]

    @cached_property
    def _ring_theta(self) -> Array:
        """Of the upper half."""
        return (np.arange(self._all_rings // 2) + 0.5) * 180 / self._all_rings

    @cached_property
    def _matrices(self) -> Array:
        """From our rings to those asked for, ``(2, T, rings)``, with the first FFT's 1/n."""
        from scipy.fft import dct, dst

        cos, sin = cos_sin(np.outer(self._theta, np.arange(self._all_rings + 1)))
        if self._sides == 1:  # a plane has only even cosines and odd sines
            cos[:, 1::2] = sin[:, ::2] = 0
        scale = 1 / (self._rings * self._meridians)
        even = dct(cos[:, :-1], type=3)[:, : self._rings] * scale
        odd = dst(sin[:, 1:], type=3)[:, : self._rings] * scale
        return self.be.asarray([even, odd], np.finfo(self.problem.dtype).dtype)

    @cached_property
    def _planner(self) -> Planner:
        cos_theta, sin_theta = cos_sin(self._ring_theta[:, None])
        cos_phi, sin_phi = cos_sin(
            self._first_phi + np.arange(self._meridians) * 360 / self._meridians
        )
        points = np.stack(np.broadcast_arrays(sin_theta * cos_phi, sin_theta * sin_phi, cos_theta))
        coarse = replace(
            self.problem,
            points=points.reshape(1, 3, -1),
            grid=self.problem.grid._replace(columns=self._meridians, angles=None),  # type: ignore[union-attr]
            workspace_bytes=self.problem.workspace_bytes // 2,
            amplified=_AMPLIFICATION,
        )
        return Planner(coarse, (*without_blas(self.be), Fft, Gridded), "rows")


def _degree(radius: float, tolerance: float) -> int:
    """The order beyond which J_m(2πR) is below the tolerance.

    Kapteyn: |J_m(x)| ≤ exp(m·(tanh a − a)), where cosh a = m/x.
    """
    x = max(2 * np.pi * radius, 1e-30)
    orders = np.arange(math.ceil(x), math.ceil(x + 14 * x ** (1 / 3)) + 16)
    a = np.arccosh(orders / x)
    return int(orders[np.argmax(orders * (np.tanh(a) - a) < math.log(tolerance))])
