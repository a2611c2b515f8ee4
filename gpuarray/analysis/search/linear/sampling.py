"""Sampling a batch of lines, a block of rows at a time."""

import math
import threading
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ...._backend import Array, Progress, all_true, in_words, threads, to_numpy
from ...._core import checks, in_cache, option, slices, tuning
from ...._engine import fourier_sum
from ...._kernels.fft import fft_in_place
from ...._kernels.portable import is_compiled
from ....geometry._lattice import find_lattice
from .axis import Lines
from .cells import MARGIN, OVERSAMPLING, ElementCuts, SampledLines, taylor_table
from .element_cut import ISOTROPIC_CUT, fit_cuts
from .layout import UnwrapJob, unit_weights, unwrap_samples

_SAMPLE_BYTES = 64  # a sample, its share of the FFT, and of a list of turning points
_ROW_BYTES = 4096
_CUT_BYTES = 1 << 17  # to fit the element of a row that shares it with no other
_LONGEST, _LONGEST_STEP = 10**6, 2  # wavelengths: a line may have either, in all or an element
SAMPLE_NS, _PIECE_NS = 12, 1000  # for the whole search
_MOST_STEPS = 256  # of a walk, for each cell and piece


class Sampler:
    """The rows of a batch, and how to sample each. `floor` adds to their noise.

    With `is_envelope`, the element's power at each u is the highest on that cone.
    """

    def __init__(self, lines: Lines, floor: Array = 0.0, is_envelope: bool = False) -> None:
        rows = lines.rows
        be, element, line = rows.be, rows.element, rows.geometry_row
        self._be, self._lines, self._is_envelope = be, lines, is_envelope
        self._floor = floor + 4e-15 * lines.reach[line]

        # Samples for each unit of u: enough for the array factor, and for the element.
        least = 1.0 if element.is_isotropic else max(32.0, 2 * element.degree)
        half_length, size = lines.offsets.max(axis=1), lines.offsets.shape[1]
        _check_length(2 * half_length.max(), size, be.memory_limit)
        scale = np.maximum(2 * OVERSAMPLING * half_length, least)
        be.require((int(2 * scale.max()), _SAMPLE_BYTES), np.uint8, "the search of so long a line")
        self._scale, self._period, self._sites = scale[line], np.zeros_like(line), np.arange(size)
        is_compiled(be, SAMPLE_NS * 2 * self._scale.sum())  # decided for the job, not for a block
        lattice = _equal_steps(lines)
        if lattice and least / lattice[1].min() <= max(4096, 2 * OVERSAMPLING * lattice[0].max()):
            self._sites, spacing = np.ascontiguousarray(lattice[0], np.int64), lattice[1][line]
            self._extent = self._last_sites() + 1
            self._period = _fast_lengths(np.maximum(OVERSAMPLING * self._extent, least / spacing))
            self._scale = self._period * spacing

        self._cut, self._common = np.zeros_like(line), ISOTROPIC_CUT
        if not element.is_isotropic:
            axis, side = (lines.seen(vector)[line, 0] for vector in (lines.axis, lines.side))
            self._cuts = np.column_stack([rows.element_row, axis, side])
            if (self._cuts != self._cuts[0]).any():
                self._cuts, cut = np.unique(self._cuts, axis=0, return_inverse=True)
                self._cut = cut.ravel()  # NumPy 2.0.0 gives a column
            else:
                self._common = self._fitted(np.zeros(1, int))

    def run(self, visit: Callable[[Array, SampledLines], None], progress: bool = False) -> None:
        """Call ``visit(rows, lines)`` for every block, from several threads."""
        be, width, lock = self._be, 2 * (self._scale + MARGIN + 1), threading.Lock()
        # The threads share a very long row, so that the caller stays free to see Ctrl-C.
        is_short = is_compiled(be) and width.max() < tuning.LINE_SAMPLES_AT_ONCE
        workers = min(be.workers, tuning.MOST_LINE_THREADS, 1 + int(width.sum()) // 30_000)
        workers = workers if is_short else 1
        blocks = self._blocks(width, be.workspace // workers, workers)
        with Progress(int(width.astype(np.int64).sum()), "beam metrics", progress) as bar:

            def work(index: int, _: int) -> None:
                visit(blocks[index], self._sampled(blocks[index], be.workspace // workers))
                with lock:
                    bar.advance(int(width[blocks[index]].astype(np.int64).sum()))

            threads.spread(work, len(blocks), 1, workers)

    def _blocks(self, width: Array, workspace: int, workers: int) -> list[Array]:
        """Groups of rows with one FFT length and much the same number of samples."""
        kind = self._period * 256 + np.ceil(2 * np.log2(width)).astype(np.int64)
        order, size = np.lexsort((self._cut, -kind)), self._sites.size
        cuts = [0, *(np.flatnonzero(np.diff(kind[order])) + 1), len(order)]
        blocks, own_cut = [], self._cut.max() / len(order)
        for start, stop in pairwise(cuts):
            rows, period = order[start:stop], self._period[order[start]]
            samples = max(width[rows].max(), period or size)
            most = workspace / (_SAMPLE_BYTES * samples + _ROW_BYTES + _CUT_BYTES * own_cut)
            if not self._be.on_gpu:
                effort = samples * (1 if period else 1 + size / 64) + 2e4 * own_cut
                most = min(most, tuning.LINE_SAMPLES_AT_ONCE / effort, len(order) / workers)
            count = math.ceil(rows.size / math.ceil(most))
            if len(cuts) == 2:
                count = min(rows.size, workers * math.ceil(count / workers))
            if not own_cut:  # taking the rows in turn evens out the work of a sweep
                rows = rows[np.argsort(np.arange(rows.size) % count, kind="stable")]
            blocks += np.array_split(rows, count)
        return blocks

    def _last_sites(self) -> Array:
        """For each row, on the host, the last lattice site whose weight is not zero."""
        be, rows, sites = self._be, self._lines.rows, self._sites
        if all_true(rows.weights[:, sites.argmax()] != 0):
            return np.full(len(rows), sites.max())
        step = in_cache(be, be.workspace, tuning.CORE_CACHE_BYTES) / (32 * sites.size)
        blocks = slices(len(rows.weights), step)
        last = [((rows.weights[some] != 0) * be.asarray(sites)).max(axis=1) for some in blocks]
        return to_numpy(be.xp.concatenate(last))[rows.weight_row]

    def _fitted(self, which: Array) -> ElementCuts:
        pattern, axis, side = np.split(self._cuts[which], [1, 4], axis=1)
        element = self._lines.rows.element
        fit = fit_cuts(element, pattern[:, 0].astype(int), axis, side, self._is_envelope)
        is_compiled(self._be, _PIECE_NS * len(fit.pieces))  # a rough element makes a long walk
        return fit

    def _sampled(self, rows: Array, workspace: int) -> SampledLines:
        be, xp, count, size = self._be, self._be.xp, len(rows), self._sites.size
        scale, period = self._scale[rows], int(self._period[rows[0]])
        origin = math.ceil(scale.max() - 0.5) + MARGIN
        # A lattice is sampled by a zero-padded FFT, with its middle site at the origin.
        extent = int(self._extent[rows].max()) if period else size
        places = (self._sites - extent // 2) % period if period else self._sites
        places = np.where(self._sites < extent, places, -1)
        padded, totals = unit_weights(self._lines.rows, rows, places, period or size)
        if period:
            fft_in_place(be, padded, 1, +1)
        else:
            padded = self._summed(rows, padded, origin, workspace)
        samples, floor = xp.empty((count, 2 * origin + 1), complex), xp.empty(count)
        source = padded, padded.shape[1], -origin % period if period else 0
        unwrap = UnwrapJob(*source, scale, self._floor[rows], origin, samples, floor)
        unwrap_samples(be, unwrap, count, 2 * origin)

        fit, cut = self._common, self._cut[rows]
        if self._cut.any():
            which, cut = np.unique(cut, return_inverse=True)
            fit = self._fitted(which)
        cells = 2 * (origin - MARGIN) + 1
        each = tuning.CPU_SEGMENT_CELLS
        if be.on_gpu:
            each = max(tuning.GPU_SEGMENT_CELLS, cells // tuning.MOST_GPU_SEGMENTS)
        sampled = samples, origin, -(-cells // each), taylor_table(), scale, floor, totals
        fit = fit._replace(piece_range=fit.piece_range[cut], strongest=fit.strongest[cut])
        return SampledLines(*sampled, fit, _MOST_STEPS)

    def _summed(self, rows: Array, weights: Array, origin: int, workspace: int) -> Array:
        """Sample unequally spaced lines by the direct sum."""
        be, targets = self._be, np.arange(-origin, origin + 1.0)[None, :, None]
        line, samples = self._lines.rows.geometry_row[rows], []
        is_shared = (line == line[0]).all()
        for some in slices(rows.size, workspace / (128 * (weights.shape[1] + targets.size))):
            own = slice(1) if is_shared else some
            sources = self._lines.offsets[line[own]] / self._scale[rows[own], None]
            stacked = weights[some][None] if is_shared else weights[some][:, None]
            field = fourier_sum(be, sources[..., None], stacked, targets)
            samples.append(field.reshape(-1, targets.size))
        return samples[0] if len(samples) == 1 else be.xp.concatenate(samples)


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
