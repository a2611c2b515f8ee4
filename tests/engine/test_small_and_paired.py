"""Small calls, in plain NumPy and by the kernel, and paired jobs of every layout."""

import logging
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import mutually_broadcastable_shapes

import gpuarray as ga
from benchmarks.timing import peak_bytes
from gpuarray._engine import Pairing
from tests.engine.test_methods import PRECISIONS, noise, scatter

PANEL, PATCH = ga.rectangular_array(3, 4, plane="yz"), ga.elements.cosine(1.5, boresight="x")


def link_fields(bearing_deg, weights, az_deg, el_deg):
    """`PANEL` of `PATCH`, turned about z, from the angles in its own axes. All four broadcast."""
    az, el = np.radians(az_deg - bearing_deg), np.radians(el_deg)
    x, y, z = np.broadcast_arrays(np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el))
    phasors = np.exp(2j * np.pi * np.stack([x, y, z], axis=-1) @ PANEL.positions.T)
    return np.maximum(x, 0) ** 1.5 * (phasors * weights).sum(axis=-1)


@pytest.mark.kernel
@PRECISIONS
@pytest.mark.parametrize(("form", "method"), [("plain", "matmul"), ("compiled", "direct")])
@pytest.mark.parametrize(
    ("batch", "shape", "paired"),
    [((), (), False), ((), (50,), False), ((2, 3), (4, 5), False), ((3, 7), (3, 7), True)],
)
def test_a_small_call_is_summed_without_a_plan(
    caplog, small_jobs, dtype, form, method, batch, shape, paired
):
    small_jobs(form)
    az, el, weights = 30 + 80 * scatter(*shape), 60 * scatter(*shape, seed=1), noise(*batch, 12)
    given = weights if paired else weights.reshape(*batch, *[1] * len(shape), 12)
    expected = link_fields(30, given, az, el)
    arguments = PANEL.rotated(30), weights, ga.az_el(az, el)
    options = {"element": PATCH, "paired": paired, "dtype": dtype}
    with caplog.at_level(logging.DEBUG, "gpuarray"):
        field, power = ga.pattern(*arguments, **options), ga.power_pattern(*arguments, **options)
        level = ga.power_pattern(*arguments, db=True, floor_db=-3, normalize=not paired, **options)
    assert caplog.messages == [f"{method} on numpy, too small to plan"] * 3
    assert field.dtype == dtype and power.dtype == level.dtype == field.real.dtype
    close = {"rtol": 0, "atol": 1e-4 if dtype == np.complex64 else 1e-11, "strict": False}
    np.testing.assert_allclose(field, expected, **close)
    np.testing.assert_allclose(power, abs(expected) ** 2, **close)
    peak = 1 if paired else abs(expected).max(axis=tuple(range(-len(shape), 0)), keepdims=True)
    np.testing.assert_allclose(
        level, 20 * np.log10(np.maximum(abs(expected) / peak, 10**-0.15)), **close
    )


def test_a_loop_of_small_calls_loads_the_kernel_only_once_that_has_paid():
    script = """
import sys, numpy as np, gpuarray as ga
panel, cut = ga.rectangular_array(16, 16), ga.angles(np.arange(70.0))
for call in range(10_000):
    assert abs(ga.array_factor(panel, np.ones(256), cut)[0] - 256) < 1e-10
    if "numba" in sys.modules:
        break
print(call)
"""
    # Each call makes 17,920 phasors, which take NumPy about 0.4 ms.
    assert 500 < int(subprocess.check_output([sys.executable, "-c", script])) < 5000


@settings(max_examples=40)
@given(mutually_broadcastable_shapes(num_shapes=3, max_dims=3, max_side=4), st.data())
def test_turned_panels_with_links_of_any_layout(backend, shapes, data):
    (of_panels, of_weights, of_links), batch = shapes
    bearings, weights = 180 * scatter(*of_panels), noise(*of_weights, 12)
    az, el = 180 * scatter(*of_links, seed=2), 60 * scatter(*of_links, seed=3)
    expected = link_fields(bearings, weights, az, el)
    arguments = PANEL.rotated(bearings), weights, ga.az_el(az, el)
    options = {"element": PATCH, "paired": True, "backend": backend}
    options["method"] = data.draw(st.sampled_from(["auto", "direct", "folded"]))
    np.testing.assert_allclose(ga.pattern(*arguments, **options), expected, atol=1e-12, strict=True)
    if batch:
        axis = data.draw(st.integers(0, len(batch) - 1))
        best = ga.power_pattern(*arguments, reduce="max", reduce_axis=axis, **options)
        np.testing.assert_allclose(best, (abs(expected) ** 2).max(axis), atol=1e-11, strict=True)


@pytest.mark.parametrize("size", [12, 70])
def test_links_with_beams_of_their_own_share_their_panel_s_positions(backend, size):
    """The workspace is too small for a copy of the positions for each link."""
    positions, weights = 3 * scatter(3, 1, size, 3), noise(3, 60, size)
    links = ga.Directions(scatter(3, 60, 3, seed=4))
    phasors = np.exp(2j * np.pi * np.vecdot(positions, links.vectors[:, :, None]))
    options = {"method": "direct", "backend": backend, "memory_limit": 400_000}
    field = ga.array_factor(ga.Geometry(positions), weights, links, paired=True, **options)
    np.testing.assert_allclose(field, (phasors * weights).sum(axis=-1), atol=1e-12)


@pytest.mark.parametrize(
    ("arrays", "links", "batch", "count"),
    [
        ((57, 1), (57, 3000), (57, 1), 3000),
        ((57,), (3000, 57), (1, 57), 3000),
        ((57,), (20_000, 57), (20_000, 57), 1),  # too many to copy into another order
        ((57, 1), (57, 20_000), (57, 1), 20_000),
    ],
)
def test_a_panel_is_one_group_for_all_its_links(arrays, links, batch, count):
    pairing = Pairing(arrays, ga.angles(np.zeros(links)), 256 << 20)
    assert pairing.batch == batch and pairing.directions.shape == (*batch, count)


def test_many_links_take_few_launches(simulator, cupy):
    links = ga.to_device(ga.az_el(*(60 * scatter(2, 57, 3000))))
    panels, weights = (
        PANEL.rotated(120.0 * np.arange(57)[:, None]),
        cupy.empty((57, 1, 12), complex),
    )
    element = ga.elements.three_gpp(boresight="x")
    with simulator.count(dry=True) as counted:
        ga.pattern(panels, weights, links, element=element, paired=True, check_finite=False)
    assert counted.launches <= 12, counted


@pytest.mark.parametrize(("shape", "beams"), [((4000, 50), (50,)), ((50, 4000), (50, 1))])
def test_links_are_regrouped_within_the_workspace(shape, beams):
    links, out = ga.angles(90 * scatter(*shape)), np.empty(shape, complex)
    job = partial(
        ga.array_factor, PANEL, noise(*beams, 12), links, paired=True, out=out, memory_limit=1e6
    )
    job()
    assert peak_bytes(job)[0] < 1e6
