"""θ×φ and u×v grids keep only their axes, and a GPU builds the vectors for itself."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray._backend import select
from gpuarray.directions import points_of
from tests.support import reference

RANDOM = np.random.default_rng(0)
DOWN, ACROSS = RANDOM.uniform(-1, 1, (36, 1)), RANDOM.uniform(-1, 1, 41)
GRIDS = {
    "theta by phi": (ga.angles, 180 * DOWN, 400 * ACROSS),
    "phi by theta": (ga.angles, *np.meshgrid(180 * ACROSS, 400 * DOWN)),
    "three axes": (ga.az_el, 180 * DOWN.reshape(4, 9, 1), 90 * ACROSS),
    "u by v": (ga.uv, DOWN, ACROSS),
    "v by u": (ga.uv, 0.5 * ACROSS, 0.5 * DOWN),
}
CLOUD, WEIGHTS = ga.Geometry(RANDOM.normal(size=(5, 3)) * [1, 1, 0]), RANDOM.normal(size=5)


@pytest.fixture(scope="module", params=GRIDS)
def pair(request):
    """A grid, and the same directions given one by one."""
    make, *coordinates = GRIDS[request.param]
    return make(*coordinates), make(*(x.ravel() for x in np.broadcast_arrays(*coordinates)))


def test_a_grid_has_the_vectors_of_its_points(pair):
    grid, points = pair
    for same in (grid, pickle.loads(pickle.dumps(grid)), copy.deepcopy(grid)):
        assert same.shape == grid.theta_deg.shape
        assert_array_equal(same.vectors.reshape(-1, 3), points.vectors)
        assert_array_equal(same.visible.ravel(), points.visible)


def test_a_grid_moved_to_a_gpu_has_the_same_bits(cupy, pair):
    grid, points = pair
    assert_array_equal(ga.to_device(grid).vectors.get().reshape(-1, 3), points.vectors)


@given(start=st.integers(0, 700), stop=st.integers(0, 1500), step=st.sampled_from([1, 1, 41]))
def test_any_run_of_points_has_the_same_bits(cupy, pair, start, stop, step):
    grid, points = pair
    with select("cupy") as be:
        picked = points_of(grid, be)[0, :, start:stop:step]
    assert_array_equal(ga.to_numpy(picked), np.nan_to_num(points.vectors[start:stop:step].T))


def test_the_bounds_come_from_the_axes(cupy, pair):
    grid, points = pair
    vectors = np.nan_to_num(points.vectors)
    assert_array_equal(points_of(grid, select("cupy")).bounds(), [vectors.min(0), vectors.max(0)])


@pytest.mark.parametrize("limit", [None, 60_000], ids=["whole", "in blocks"])
def test_only_the_axes_are_sent(simulator, pair, limit):
    grid, points = pair
    table = np.exp(2j * np.pi * np.nan_to_num(points.vectors) @ CLOUD.positions.T)
    options = {"backend": "cupy", "memory_limit": limit, "method": "direct"}
    with simulator.record() as log:
        field = ga.array_factor(CLOUD, WEIGHTS, grid, **options)
        tensor = ga.phasors(CLOUD, WEIGHTS, grid, **options)
    assert sum(t.size for t in log.transfers if t.direction == "to_device") < 24 * grid.size / 2
    assert_allclose(field.ravel(), table @ WEIGHTS, rtol=0, atol=1e-13)
    assert_allclose(tensor.reshape(-1, 5), table * WEIGHTS, rtol=0, atol=1e-13)


def test_a_fine_sphere_takes_no_memory_until_it_is_used():
    tracemalloc.start()
    size = len(pickle.dumps(ga.sphere(0.1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert max(size, peak) < 2 << 20  # its vectors are 156 MB


def test_a_pickle_from_before_grids_kept_their_axes_loads():
    theta, phi = np.linspace(0, 180, 40)[:, None], np.linspace(0, 360, 50)
    vectors = np.moveaxis(reference.unit_vectors(theta, phi).astype(float), -1, 0).copy()

    class Released:
        def __reduce__(self):
            state = vectors, ((40, 50), (40, 50), (40, 1)), (theta, phi), None
            return object.__new__, (ga.Directions,), state

    loaded = pickle.loads(pickle.dumps(Released()))
    assert loaded.shape == (40, 50)
    assert_allclose(loaded.vectors, ga.angles(theta, phi).vectors, rtol=0, atol=4e-16)
    assert_array_equal(loaded[3].phi_deg, phi)
