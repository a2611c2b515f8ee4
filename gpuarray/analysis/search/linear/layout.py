"""Laying out a line's weights for the FFT, and its samples for the search. Portable kernel code."""

import math
from typing import NamedTuple

from ...._backend import Array
from ...._kernels.portable import Doubles, Integers, PortableKernel, after, largest, shared, total
from ...._model import ArrayRows


def unit_weights(designs: ArrayRows, rows: Array, places: Array, width: int) -> tuple[Array, Array]:
    """Some rows' weights over their Σ|w|, at `places` among `width` zeros; and those sums."""
    be, weights = designs.be, designs.be.asarray(designs.weights)
    padded, totals = be.xp.zeros((len(rows), width), complex), be.xp.empty(len(rows))
    given = weights, len(places), weights.itemsize // 8, designs.weight_row[rows], places
    pad_weights(be, PadJob(*given, width, padded, totals), len(rows), 3 * len(places))
    return padded, totals


class PadJob(NamedTuple):
    weights: Doubles  # with as many `parts` as they have
    size: int
    parts: int
    weight_row: Integers
    places: Integers  # (size,): distinct, or negative for an element that is left out
    width: int
    padded: Doubles  # (rows, width), complex
    totals: Doubles  # Σ|w|


@PortableKernel
def pad_weights(job: PadJob, row: int) -> None:
    weights = after(job.weights, job.weight_row[row] * job.size * job.parts)
    padded, size = after(job.padded, 2 * row * job.width), 0.0
    for n in shared(0, job.size):
        x, y = weights[job.parts * n], weights[2 * n + 1] if job.parts == 2 else 0.0
        size += math.sqrt(x * x + y * y)
    size = total(size)
    job.totals[row], factor = size, 1 / max(size, 1e-300)
    for n in shared(0, job.size):
        if job.places[n] >= 0:
            x, y = weights[job.parts * n], weights[2 * n + 1] if job.parts == 2 else 0.0
            padded[2 * job.places[n]], padded[2 * job.places[n] + 1] = factor * x, factor * y


class UnwrapJob(NamedTuple):
    source: Doubles  # (rows, period), complex
    period: int
    start: int  # where the first sample lies in a period
    scale: Doubles
    rounding: Doubles  # what the coordinates add to the noise
    origin: int
    samples: Doubles
    floor: Doubles


@PortableKernel
def unwrap_samples(job: UnwrapJob, row: int) -> None:
    """Repeat a period over the samples, and find the error allowed in them, which counts as noise.

    A superdirective pattern may lie wholly near that, and gets all that double precision has.
    """
    width, top, visible = 2 * job.origin + 1, 0.0, int(job.scale[row])
    source, samples = after(job.source, 2 * row * job.period), after(job.samples, 2 * row * width)
    for first in range(-job.start, width, job.period):
        for n in shared(2 * max(first, 0), 2 * min(first + job.period, width)):
            samples[n] = source[n - 2 * first]
    top = total(top)  # the threads of a warp wait here for the samples
    for n in shared(job.origin - visible, job.origin + visible + 1):
        top = max(top, samples[2 * n] * samples[2 * n] + samples[2 * n + 1] * samples[2 * n + 1])
        if top > 1e-10:
            break
    floor = min(max(1e-7 * math.sqrt(largest(top)), 1e-14), 1e-12)
    job.floor[row] = floor + job.rounding[row]
