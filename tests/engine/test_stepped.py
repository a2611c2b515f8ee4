"""The sum that steps its phasors from one geometry to the next."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuarray as ga
from benchmarks.workloads import disc
from tests.engine.test_methods import PRECISIONS, noise, scatter
from tests.support.reference import allowed_error, plain_sum

STATION = disc(256, 19) + 0.03 * scatter(256, 1) * [0, 0, 1]  # in metres


@pytest.mark.parametrize("band", [(50e6, 350e6), (100e6, 100.1e6), (1.4e9, 1e9)])
@PRECISIONS
def test_one_live_element_keeps_the_bound_to_the_end_of_a_run(backend, band, dtype):
    """A narrow band has steps of nearly no phase, where the recurrence is at its worst."""
    geometry = ga.Geometry.from_metres(STATION[:3], np.linspace(*band, 131))
    weights, directions = np.eye(3)[:, None], ga.Directions(scatter(300, 3))
    field = ga.array_factor(
        geometry, weights, directions, method="stepped", dtype=dtype, backend=backend
    )
    error = abs(field - plain_sum(geometry.positions, weights, directions.vectors))
    assert error.max() <= allowed_error(geometry.positions[0], [1], dtype)


@settings(max_examples=20)
@given(
    sizes=st.tuples(st.integers(4, 70), st.integers(1, 70), st.integers(1, 40)),
    reach=st.floats(0.1, 30),
    limit=st.sampled_from([None, 30e3]),
    dtype=st.sampled_from([np.complex128, np.complex64]),
)
def test_any_equal_steps_keep_the_bound(sizes, reach, limit, dtype):
    groups, size, count = sizes
    positions = reach * np.linspace(scatter(size, 3), scatter(size, 3, seed=1), groups)
    weights, directions = noise(2, groups, size), ga.Directions(scatter(count, 3, seed=2))
    options = {"method": "stepped", "dtype": dtype, "backend": "numpy", "memory_limit": limit}
    field = ga.array_factor(ga.Geometry(positions), weights, directions, **options)
    error = abs(field - plain_sum(positions, weights, directions.vectors)).max(axis=-1)
    assert np.all(error <= allowed_error(positions, weights, dtype))


@pytest.mark.parametrize("highest", [100e6, 350e6])
@PRECISIONS
def test_auto_takes_it_for_a_station_with_height_errors(highest, dtype):
    geometry = ga.Geometry.from_metres(STATION, np.linspace(50e6, highest, 64))
    plan = ga.Plan(geometry, ga.Directions(scatter(50_000, 3)), dtype=dtype, backend="numpy")
    assert plan.method == "stepped"


def test_a_whole_band_takes_one_launch(simulator, cupy):
    geometry = ga.Geometry.from_metres(STATION, np.linspace(50e6, 350e6, 64))
    options = {"method": "stepped", "backend": "cupy", "check_finite": False}
    plan = ga.Plan(geometry, ga.Directions(scatter(50_000, 3)), **options)
    with simulator.count(dry=True) as counted:
        plan(cupy.empty((64, 256), complex))
    assert (counted.launches, counted.transfers, counted.waits) == (1, 0, 0)
