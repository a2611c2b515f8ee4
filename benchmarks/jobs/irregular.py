"""Irregular arrays: a station with height errors at many channels, and a very wide field."""

from functools import partial

import numpy as np

import gpuarray as ga
from gpuarray._benchmark.reference import phasors, random_weights, relative_error
from gpuarray._benchmark.stages import PRECISIONS

from .. import peers
from ..timing import THREADS, Pair
from ..workloads import Workload, disc, grid

CHECKED = 40  # directions


def _pattern(metres, frequencies, weights, vectors):
    geometry = ga.Geometry.from_metres(metres, frequencies)
    options = {"dtype": weights.dtype, "backend": "numpy", "threads": THREADS}
    return geometry, weights, ga.array_factor(geometry, weights, ga.Directions(vectors), **options)


def _error(vectors, result):
    geometry, weights, field = result
    expected = weights[:, None] @ phasors(geometry.positions, vectors[:CHECKED])
    return relative_error(field[:, :CHECKED], expected[:, 0], weights)


def station(precision, band, whole_sphere):
    """256 antennas in 38 m, with 2 cm rms of height, beside the same array laid flat."""
    rng = np.random.default_rng(0)
    flat, vectors = disc(256, 19), ga.Directions(rng.normal(size=(50_000, 3))).vectors.copy()
    if not whole_sphere:
        vectors[:, 2] = abs(vectors[:, 2])
    rough = flat + rng.normal(0, 0.02, (256, 1)) * [0, 0, 1]
    weights = random_weights(64, 256).astype(PRECISIONS[precision])
    ours, theirs = (
        partial(_pattern, metres, 1e6 * np.linspace(*band, 64), weights, vectors)
        for metres in (rough, flat)
    )
    where = "the sphere" if whole_sphere else "the sky"
    title = f"Height errors: 64 channels of {band[0]} to {band[1]} MHz, over {where}, {precision}"
    return Pair(title, ours, "The flat array", theirs, partial(_error, vectors), 1 / 1.5)


def wide_field(precision):
    workload = Workload("wide", disc(50_000, 200), grid(90))
    weights = workload.weights.astype(PRECISIONS[precision])
    ducc0 = partial(next(peers.ducc0_forms(workload, np.complex128)), weights)
    title = f"50,000 elements in a disc of radius 200, {precision}"
    return Pair(title, partial(workload.ours, weights), "ducc0", ducc0, workload.error, 0.9)


def pairs():
    for precision in PRECISIONS:
        yield station(precision, (50, 350), whole_sphere=False)
        yield station(precision, (50, 100), whole_sphere=True)
    yield wide_field("double")
