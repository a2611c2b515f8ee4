"""The fused direct sum, Σ_n w_n exp(j2π s_n·t), which never builds the tensor of phasors."""

import math
from typing import NamedTuple

import numpy as np

from .._backend import LONGEST_LAUNCH_S, Array, Backend, Card, CudaKernel, block_ranges, card_of
from .._core import slices
from .outputs import Power, Totals, arguments, bands, runs_of

_PHASES = ("float, false", "float, true", "double, false")  # only a float's phase can be `wide`
_ACROSS_TARGETS = CudaKernel("direct", "direct_sum", _PHASES)
_ACROSS_SOURCES = CudaKernel("direct", "direct_sum_few", _PHASES)
_SPLIT_POINTS = CudaKernel("direct", "split_points", ["float"], (False, True))
_THREADS, _EACH, _WARP, _RESIDENT = 128, 4, 32, 4  # as in direct.cu
_POINT_BYTES = 24  # three doubles, or three pairs of floats


def direct_sum(
    be: Backend,
    sources: Array,
    weights: Array,
    targets: Array,
    out: Array | Power,
    *,
    wide: bool,
    owners: Array | None = None,
) -> None:
    """Fill out (G, B, D) from sources (G, 3, N), weights (G, B, N) and targets (G, 3, D).

    All are C-contiguous, and any input may have G = 1. Coordinates are float64. In single
    precision, `wide` carries the phase in more than a float, as phases beyond ten turns need.
    With ``owners (G,)``, group g has ``sources[owners[g]]``.
    On a GPU, a `Power` needs all the sources in one span of its `schedule_for`.
    """
    if be.on_gpu:
        sources = sources if owners is None else sources.take(owners, axis=0)
        _launch(be, sources, weights, targets, out, wide and weights.dtype == np.complex64)
    else:
        from . import direct_cpu

        direct_cpu.direct_sum(be, sources, owners, weights, targets, out, wide)


class Schedule(NamedTuple):
    """How a GPU does a sum."""

    few: bool  # whether a warp takes each output, as there are too few targets to fill a block
    blocks: int  # that cover the outputs
    splits: int  # of the sources between blocks, each with a result of its own
    span: int  # the sources in one launch
    source_seconds: float  # the card's time for one source in one block

    def seconds(self, size: int) -> float:
        """The card's time for `size` sources."""
        return self.blocks * size * self.source_seconds

    def launches(self, size: int, each_span: int = 0) -> int:
        """For `size` sources, if `each_span` more come before each span's own."""
        spans = -(-size // self.span)
        ranges = math.ceil(self.seconds(self.span) / LONGEST_LAUNCH_S)
        return spans * (ranges + each_span) + (self.splits > 1)


def schedule(be: Backend, shape: tuple[int, ...], size: int, single: bool, wide: bool) -> Schedule:
    """For a result of this shape, from `size` sources."""
    (groups, rows, count), card = shape, card_of(be)
    outputs, few = groups * rows * count, count < _THREADS and size >= _WARP // 2
    each = _THREADS // _WARP if few else _THREADS * _EACH
    blocks = -(-outputs // each) if few else groups * rows * -(-count // each)
    seconds = each * _term_seconds(card, single, wide, few)
    # Too few blocks would leave the card idle, so the sources are split between more.
    resident, copies = _RESIDENT * card.multiprocessors, be.workspace // 4 // (16 * outputs)
    splits = max(1, min(2 * resident // blocks, size // (2 * _THREADS), copies))
    span = splits * _longest_span(card, seconds)
    if few and single:
        span = min(span, max(_THREADS, be.workspace // 8 // _POINT_BYTES))
    return Schedule(few, blocks, splits, min(span, size), seconds)


def schedule_for(be: Backend, out: Array | Power, size: int, single: bool, wide: bool) -> Schedule:
    """`schedule` for an output whose rows a block may take in runs."""
    steps, run = schedule(be, out.shape, size, single, wide), runs_of(out).run
    if not isinstance(out, Totals):  # a piece of which may have more bands than rows
        return steps
    blocks = schedule(be, (1, bands(out), out.shape[2]), size, single, wide).blocks
    seconds = run * steps.source_seconds
    span = min(steps.span, _longest_span(card_of(be), seconds))
    return steps._replace(blocks=blocks, span=span, source_seconds=seconds)


def _longest_span(card: Card, source_seconds: float) -> int:
    """A launch lasts as long as its blocks do, however few they are."""
    resident = _RESIDENT * card.multiprocessors
    return max(_THREADS, int(LONGEST_LAUNCH_S / (resident * source_seconds)))


def _term_seconds(card: Card, single: bool, wide: bool, few: bool) -> float:
    """From the instructions in the inner loops; `python -m benchmarks.instructions` lists them."""
    if not single:
        arithmetic = (28 if few else 21) / card.double_rate
    else:  # sines, cosines and roundings have a slower unit of their own
        special = (5 if wide else 2) / card.special_rate
        arithmetic = max((28 if wide else 12) / card.single_rate, special)
    loaded = 40 if not single else 32 if wide else 20  # bytes of a source and its weight
    return max(arithmetic, few * loaded / card.cache_bandwidth)


def _launch(
    be: Backend, sources: Array, weights: Array, targets: Array, out: Array | Power, wide: bool
) -> None:
    size, single = weights.shape[-1], weights.dtype == np.complex64
    if not isinstance(out, Power) and not (size and out.size):
        out.fill(0)
        return
    few, blocks, splits, span, seconds = schedule_for(be, out, size, single, wide)
    # A copy of the sources, cut short or as floats, has to fit in the workspace.
    step = max(1, be.workspace // 8 // (_POINT_BYTES * span))
    if len(sources) > step and (span < size or (few and single)):
        for groups in slices(out.shape[0], step):
            some = [each[groups] if len(each) > 1 else each for each in (sources, weights, targets)]
            _launch(be, some[0], some[1], some[2], out[groups, 0:], wide)
        return
    parts, storing_blocks = out, blocks
    assert span == size or not isinstance(out, Power)
    if splits > 1:  # no block has a whole sum to store
        _, blocks, _, _, seconds = schedule(be, out.shape, size, single, wide)
        parts = be.xp.empty((splits * out.shape[0], *out.shape[1:]), weights.dtype)

    launch = (_ACROSS_SOURCES if few else _ACROSS_TARGETS)[weights.dtype, wide]
    for part in slices(size, span):
        points = be.asarray(sources[..., part])
        start, length = part.start, points.shape[-1]
        if few and single:
            points = _as_floats(be, points, wide)
        inputs = points, weights, targets
        layout = *(array[0].size if len(array) > 1 else 0 for array in inputs), *out.shape
        for first, count in block_ranges(be, blocks, length * seconds, follows=start > 0):
            launch(
                (count, splits), _THREADS, *inputs, *arguments(parts, weights.dtype), *layout,
                length, size, start, first, weights, 0,
            )  # fmt: skip
    if parts is not out:
        launch(
            storing_blocks, _THREADS, *inputs, *arguments(out, weights.dtype), *layout,
            0, size, 0, 0, parts, splits,
        )  # fmt: skip


def _as_floats(be: Backend, points: Array, wide: bool) -> Array:
    groups, _, size = points.shape
    floats = be.xp.empty((groups, 6 if wide else 3, size), np.float32)
    _SPLIT_POINTS["float", wide](
        -(-groups * size // _THREADS), _THREADS, points, floats, groups, size
    )
    return floats
