"""Scattered planes with so many elements that an FFT scans them, against direct sums."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray._backend import select, to_numpy
from gpuarray._core import tuning
from gpuarray._model import ArrayModel
from gpuarray.analysis.search import SearchOptions
from gpuarray.analysis.search.planar import groups, uv_grid
from tests.support.dense_aperture import dense_lobes, pattern_of
from tests.support.memory import traced


def station(random, size, across, height_rms):
    """An oblong, denser at one end, so that its centre is not its middle."""
    x, y = across * random.random(size) ** 2, 0.6 * across * random.random(size)
    return ga.Geometry(np.c_[x, y, height_rms * random.normal(size=size)])


@pytest.fixture
def transforms(monkeypatch):
    """Has every search compile, and lists the grids that are scanned by FFT."""
    gridded, grids = uv_grid._gridded, []
    monkeypatch.setattr(tuning, "PLAIN_SEARCH_TERMS", 0)
    monkeypatch.setattr(uv_grid, "_gridded", lambda *given: grids.append(given) or gridded(*given))
    return grids


@pytest.mark.parametrize(("dtype", "error"), [(np.complex64, 2e-6), (np.complex128, 1e-12)])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), shape=st.tuples(*[st.integers(3, 70)] * 2))
def test_any_part_of_a_grid_has_the_size_of_the_direct_sum(backend, dtype, error, seed, shape):
    random = np.random.default_rng(seed)
    geometry = station(random, 450, 9, 0)
    weights = random.normal(size=(3, 450, 2)) @ [1, 1j]
    weights[0, 1:] *= 1e-9  # one element alone shows the whole error
    weights /= abs(weights).sum(axis=1, keepdims=True)
    with select(backend) as be:
        rows = ArrayModel(geometry, weights).rows(be, (3,))
        batch = groups.Groups(rows, SearchOptions(), None)
        space = batch._part(np.arange(3), be.asarray(weights), True, 1 << 26).space
        steps = random.uniform(0.1, 1, 2) / space.rate[:2]
        u, v = (random.uniform(-1, 0) + x * np.arange(n) for x, n in zip(steps, shape, strict=True))
        terms = uv_grid._gridded(space, u, v, dtype)(
            np.arange(3), be.asarray(weights[:, None], dtype)
        )
        ((_, found),) = terms
    x, y, _ = space.columns[0]
    left, right = np.exp(2j * np.pi * np.outer(u, x)), np.exp(2j * np.pi * np.outer(y, v))
    expected = abs(left * weights[:, None] @ right)
    assert_allclose(abs(to_numpy(found)), expected, rtol=0, atol=error)


@pytest.mark.parametrize("height_rms", [0, 0.02, 0.5])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_lobes_are_those_of_a_dense_search(backend, transforms, seed, height_rms):
    random = np.random.default_rng(seed)
    geometry = station(random, 420, 6, height_rms)
    weights = ga.steer(geometry, ga.angles(50, 200 * seed), backend="numpy") * random.random(420)
    heights, tops = dense_lobes(
        pattern_of(geometry, weights), front=height_rms < 0.1, step_deg=1.5, most=4
    )
    levels = 10 * np.log10(heights / heights[0])
    found = ga.beam_metrics(geometry, weights, backend=backend)
    assert transforms
    assert_allclose(found.sll_db, levels[1], rtol=0, atol=1e-6)
    assert_allclose(found.peak_theta_deg, np.degrees(np.arccos(tops[0, 2])), rtol=0, atol=1e-4)
    listed = ga.lobes(geometry, weights, backend=backend).level_db
    assert_allclose(listed[:4], levels, rtol=0, atol=1e-6)


@pytest.mark.parametrize("height_rms", [0, 0.5])
def test_the_scan_keeps_to_the_memory_limit(transforms, height_rms):
    random, limit = np.random.default_rng(0), 8 << 20
    geometry = station(random, 600, 50, height_rms)
    search = partial(ga.side_lobe_db, geometry, random.random((3, 600)) + 0j, backend="numpy")
    roomy = search()
    with traced() as memory:
        tight = search(memory_limit=limit)
    assert memory.peak < limit
    assert transforms
    assert_allclose(tight, roomy, rtol=0, atol=1e-6)


def test_its_launches_do_not_grow_with_the_batch(simulator):
    geometry, launches = station(np.random.default_rng(0), 600, 10, 0), []
    for rows in (3, 30):
        weights = ga.steer(geometry, ga.angles(np.linspace(20, 50, rows), 10), backend="numpy")
        with simulator.count() as count:
            ga.side_lobe_db(geometry, weights, backend="cupy")
        launches.append(count.launches)
    assert launches[1] <= launches[0] + 10 <= 100
