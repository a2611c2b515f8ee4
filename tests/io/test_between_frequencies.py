"""An element's pattern at frequencies between those of its file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gpuarray as ga
from tests.support.solver_files import (
    PROBES,
    WRITERS,
    assert_is_the_field,
    ffd,
    ffd_of,
    field,
    frame,
)

LIGHT = 299_792_458.0


def between(path, frequency_hz, **options):
    return ga.io.read_element(
        path, frequency_hz=frequency_hz, interpolate_frequency=True, **options
    )


@pytest.mark.parametrize("write", WRITERS[:-1])
def test_a_field_that_grows_linearly_is_exact(file, write):
    path = file(write(frequencies=(1e9, 2e9, 4e9)), "sweep")
    assert_is_the_field(between(path, [[1e9, 1.25e9], [3e9, 4e9]]), [[1, 1.25], [2.5, 3]])


def test_the_files_order_does_not_matter(file):
    assert_is_the_field(between(file(ffd((4e9, 1e9, 2e9))), 3e9), 2)


@pytest.mark.parametrize("frequency", [0.999e9, 2.001e9])
def test_nothing_is_extrapolated(file, frequency):
    with pytest.raises(ValueError, match="1 GHz, 2 GHz; nothing is extrapolated"):
        between(file(ffd((1e9, 2e9))), frequency)


def test_it_must_be_asked_for(file):
    with pytest.raises(ValueError, match="pass interpolate_frequency=True"):
        ga.io.read_element(file(ffd((1e9, 2e9))), frequency_hz=1.5e9)


def test_a_fine_sweep_is_not_rounded_to_its_samples(file):
    assert_is_the_field(between(file(ffd((1e9, 1.0001e9))), 1.00005e9), 1.5)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(-179, 179), st.floats(0.05, 0.95))
def test_a_feed_lines_delay_makes_no_dip(file, turn_deg, share):
    def delayed(theta, phi, frequency):
        return np.multiply(
            field(theta, phi), np.exp(1j * np.radians(turn_deg) * (frequency / 1e9 - 1))
        )

    element = between(file(ffd_of(delayed, (1e9, 2e9))), 1e9 * (1 + share))
    assert_allclose(
        element.components(ga.angles(*PROBES)), delayed(*PROBES, 1e9 * (1 + share)), atol=1e-8
    )


def test_an_antenna_off_the_origin_needs_its_phase_centre(file):
    place = np.array([0.2, -0.1, 0.1])

    def moved(theta, phi, frequency):
        return field(theta, phi) * np.exp(
            2j * np.pi * frequency / LIGHT * (frame(theta, phi)[0] @ place)
        )

    path = file(ffd_of(moved, (0.5e9, 1e9), np.arange(0, 181, 10), np.arange(0, 361, 15)))
    assert_is_the_field(between(path, [0.6e9, 0.8e9], phase_centre_m=place), [1, 1])
    assert_is_the_field(between(path, 0.6e9, phase_centre_m=[place, place]), [1, 1])
    with pytest.warns(UserWarning, match="500 MHz and 1 GHz are too unlike.*phase_centre_m="):
        between(path, 0.6e9)
