"""Turning a batch of lines into a `LineCut`, a block of rows at a time."""

import math
import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...._backend import Array, Progress, all_true, in_words, threads, to_numpy, true_indices
from ...._core import checks, for_chunks, in_cache, option, slices, tuning
from ...._engine import fourier_sum
from ...._kernels.fft import fft_in_place
from ....geometry._lattice import find_lattice
from .axis import Lines
from .element_cut import ElementCut
from .line_cut import MARGIN, OVERSAMPLING, LineCut

_SAMPLE_BYTES = 64  # a sample, and at worst its share of the lists of cells and turning points
_ROW_BYTES = 4096
_LONGEST, _LONGEST_STEP = 10**6, 2  # wavelengths: a line may have either, in all or an element


class Sampler:
    """The rows of a batch, flattened, and how to sample each. `floor` adds to their noise.

    Attributes
    ----------
    size
        The number of rows.
    line
        On the host, the index of each row's array in ``lines``.
    """

    def __init__(self, lines: Lines, floor: Array = 0.0) -> None:
        rows = lines.rows
        be, element = rows.be, rows.element
        self.be, self.lines, self.size, self.line = be, lines, len(rows), rows.geometry_row
        self._weights, self._weighting = rows.weights, rows.weight_row
        self._floor = floor + 4e-15 * lines.reach[self.line]

        # Samples for each unit of u: enough for the array factor, and for the element.
        least = 1.0 if element.is_isotropic else max(32.0, 2 * element.degree)
        half_length = lines.offsets.max(axis=1)
        _check_length(2 * half_length.max(), lines.offsets.shape[1], be.memory_limit)
        scale = np.maximum(2 * OVERSAMPLING * half_length, least)
        be.require((int(2 * scale.max()), _SAMPLE_BYTES), np.uint8, "the search of so long a line")
        self._scale = scale[self.line]
        self._period = np.zeros(self.size, np.int64)
        if (lattice := _equal_steps(lines)) is not None:
            self._sites, spacing = lattice
            if least / spacing.min() <= max(4096, 2 * OVERSAMPLING * self._sites.max()):
                spacing = spacing[self.line]
                self._extent = self._live_sites()[self._weighting] + 1
                shortest = np.maximum(OVERSAMPLING * self._extent, least / spacing)
                self._period = _fast_lengths(shortest)
                self._scale = self._period * spacing

    def run(self, visit: Callable[[LineCut, Array, Array], None], progress: bool = False) -> None:
        """Call ``visit(cut, rows, totals)`` for every block, from several threads.

        ``rows`` are on the backend, and ``totals`` are the sums of |w| that the pattern omits.
        """
        width = 2 * (self._scale + MARGIN + 1)
        compiled = self.be.on_gpu or bool(width.sum() > tuning.PLAIN_LINE_SAMPLES)
        workers = min(self.be.workers, tuning.MOST_LINE_THREADS) if compiled else 1
        workspace = self.be.workspace // workers
        blocks = self._blocks(width, workspace, workers)
        lock = threading.Lock()
        with Progress(int(width.astype(np.int64).sum()), "beam metrics", progress) as bar:

            def work(index: int, _: int) -> None:
                rows = blocks[index]
                cut, totals = self._sampled(rows, workspace, compiled)
                visit(cut, self.be.asarray(rows), totals)
                with lock:
                    bar.advance(int(width[rows].astype(np.int64).sum()))

            threads.spread(work, len(blocks), 1, workers)

    def _blocks(self, width: Array, workspace: int, workers: int) -> list[Array]:
        """Groups of rows with one FFT length and much the same number of samples."""
        kind = self._period * 256 + np.ceil(2 * np.log2(width)).astype(np.int64)
        order = np.argsort(-kind, kind="stable")
        cuts = [0, *(np.flatnonzero(np.diff(kind[order])) + 1), self.size]
        blocks = []
        for start, stop in pairwise(cuts):
            rows = order[start:stop]
            samples = width[rows].max()
            most = workspace / (_SAMPLE_BYTES * samples + _ROW_BYTES)
            if not self.be.on_gpu:
                effort = 1 if self._period[rows[0]] else 1 + self._weights.shape[1] / 64
                effort *= 1 if self.lines.rows.element.is_isotropic else 4
                most = min(
                    most, tuning.LINE_SAMPLES_AT_ONCE / (samples * effort), self.size / workers
                )
            count = math.ceil(rows.size / math.ceil(most))
            if len(cuts) == 2:
                count = min(rows.size, workers * math.ceil(count / workers))
            blocks += np.array_split(rows, count)
        return blocks

    def _live_sites(self) -> Array:
        """For each weighting, on the host, the last lattice site whose weight is not zero."""
        weights, sites = self._weights, self._sites
        if all_true(weights[:, sites.argmax()] != 0):
            return np.full(len(weights), sites.max())
        sites, last = self.be.asarray(sites), self.be.xp.empty(len(weights), np.int64)
        step = in_cache(self.be, self.be.workspace, 2 * tuning.CORE_CACHE_BYTES) / (32 * sites.size)

        def work(rows: slice) -> None:
            last[rows] = ((weights[rows] != 0) * sites).max(axis=1)

        for_chunks(self.be, work, (len(weights),), (int(step),))
        return to_numpy(last)

    def _sampled(self, rows: Array, workspace: int, compiled: bool) -> tuple[LineCut, Array]:
        be, xp = self.be, self.be.xp
        scale, period = self._scale[rows], int(self._period[rows[0]])
        origin = math.ceil(scale.max() - 0.5) + MARGIN
        samples = xp.empty((rows.size, 2 * origin + 1), complex)
        totals, floor = xp.empty(rows.size), xp.empty(rows.size)
        cut = LineCut(
            be, samples, be.asarray(scale), floor, self._element_cut(rows), workspace, compiled
        )
        if period:
            self._transform(cut, rows, period, totals)
        else:
            self._sum(cut, rows, totals)

        floor[:] = _relative_floor(cut) + be.asarray(self._floor[rows])
        return cut, totals

    def _normalised(self, rows: Array, columns: Array, totals: Array) -> Array:
        """Some rows' weights over their sums of |w|, which go into ``totals``."""
        xp, index = self.be.xp, self.be.asarray(self._weighting[rows])
        if not isinstance(columns, slice):
            index = index[:, None]
        weights = xp.ascontiguousarray(self._weights[index, columns], complex)
        totals[:] = xp.abs(weights).sum(axis=1)
        parts = weights.view(np.float64)
        parts *= 1 / xp.maximum(totals, 1e-300)[:, None]
        return weights

    def _transform(self, cut: LineCut, rows: Array, period: int, totals: Array) -> None:
        """Sample lattices by a zero-padded FFT, with the middle site at its origin."""
        be, xp, width = self.be, self.be.xp, cut.samples.shape[1]
        extent = int(self._extent[rows].max())
        middle, columns = extent // 2, np.flatnonzero(self._sites < extent)
        in_order = np.array_equal(self._sites[:extent], np.arange(extent))
        places = be.asarray((self._sites[columns] - middle) % period)
        chosen = slice(extent) if in_order else be.asarray(columns)
        pieces = list(cut.pieces(rows.size, 64 * period))
        buffer = xp.empty((rows[pieces[0]].size, period), complex)
        for piece in pieces:
            weights = self._normalised(rows[piece], chosen, totals[piece])
            padded, samples = buffer[: len(weights)], cut.samples[piece]
            if in_order:
                padded[:, : extent - middle] = weights[:, middle:]
                padded[:, extent - middle : period - middle] = 0
                padded[:, period - middle :] = weights[:, :middle]
            else:
                padded.fill(0)
                padded[:, places] = weights
            fft_in_place(be, padded, 1, +1)
            # The first period starts wherever the axis is. The others repeat it.
            start = -cut.origin % period
            head, done = min(period - start, width), min(period, width)
            samples[:, :head] = padded[:, start : start + head]
            samples[:, head:done] = padded[:, : done - head]
            while done < width:
                samples[:, done : 2 * done] = samples[:, : min(done, width - done)]
                done *= 2

    def _sum(self, cut: LineCut, rows: Array, totals: Array) -> None:
        """Sample unequally spaced lines by the direct sum."""
        be, count = self.be, self._weights.shape[1]
        targets = be.xp.arange(-cut.origin, cut.origin + 1.0)[None, :, None]
        for piece in slices(rows.size, cut.workspace / (128 * (count + targets.size))):
            weights = self._normalised(rows[piece], slice(None), totals[piece])
            line = self.line[rows[piece]]
            shared = (line == line[0]).all()
            some = slice(1 if shared else None)
            sources = self.lines.offsets[line[some]] / self._scale[rows[piece][some], None]
            weights = weights[None] if shared else weights[:, None]
            field = fourier_sum(be, be.asarray(sources[..., None]), weights, targets)
            cut.samples[piece] = field.reshape(-1, targets.size)

    def _element_cut(self, rows: Array) -> ElementCut | None:
        lines, line = self.lines, self.line[rows]
        if lines.rows.element.is_isotropic:
            return None
        axis, side = (lines.seen(vector)[line, 0] for vector in (lines.axis, lines.side))
        return ElementCut(self.be, lines.rows.element, lines.rows.element_row[rows], axis, side)


def _check_length(length: float, size: int, memory_limit: float | None) -> None:
    """Refuse a line whose samples, which are held together, would dwarf its weights."""
    needed = 2 * OVERSAMPLING * length * _SAMPLE_BYTES
    if length > (1 + 1e-9) * max(_LONGEST, _LONGEST_STEP * size) and needed > (memory_limit or 0):
        raise checks.TooLargeError(
            f"geometry is a line {length:.4g} wavelengths long, too large to search: the limit is "
            f"{_LONGEST:,} wavelengths, or {_LONGEST_STEP} for each element, unless memory_limit "
            f"allows the {in_words(needed)} that it takes. Pass directions= to directivity, or "
            f"{option('near')} and a small {option('within_deg')} (such as {1000 / length:.1g}) to "
            "beam_metrics or tolerance. If the positions are in metres, use Geometry.from_metres",
            "geometry",
        )


def _relative_floor(cut: LineCut) -> Array:
    """The error allowed in an array factor near the origin, which is what counts as noise.

    A superdirective pattern may lie wholly near that, and gets all that double precision has.
    """
    xp, row = cut.xp, cut.xp.arange(cut.rows)
    spots = (cut.scale * xp.asarray([[-0.9], [-0.4], [0.0], [0.6]])).astype(np.int64)
    top = xp.abs(cut.samples.ravel().take(cut.address(row, spots))).max(axis=0)
    faint, x = true_indices(top < 1e-5), xp.arange(-cut.origin, cut.origin + 1)
    if faint.size:
        for piece in cut.pieces(faint.size, 48 * x.size):
            rows = faint[piece]
            visible = xp.abs(x) <= cut.scale[rows, None]
            top[rows] = (xp.abs(cut.samples[rows]) * visible).max(axis=1)
    return xp.clip(1e-7 * top, 1e-14, 1e-12)


def _equal_steps(lines: Lines) -> tuple[Array, Array] | None:
    """Each element's site and each array's spacing, if the lines share a lattice."""
    positions = lines.offsets[..., None] * np.array([0.0, 0.0, 1.0])
    lattice = find_lattice(positions, 5e-14 + 5e-16 * lines.reach.max())
    if lattice is None:
        return None
    sites, spacing = lattice.indices[:, 0], lattice.basis[:, 0, 2]
    if spacing[0] < 0:
        sites, spacing = sites.max() - sites, -spacing
    return (sites, spacing) if spacing.min() > 0 else None


def _fast_lengths(least: Array) -> Array:
    """Round up to 4, 5, 6 or 7 times a power of two, so that few lengths serve a batch."""
    unit = 2.0 ** np.maximum(np.floor(np.log2(least)) - 2, 2)
    return (unit * np.ceil(least / unit)).astype(np.int64)
