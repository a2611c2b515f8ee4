"""The figures of one cut, against closed forms."""

import numpy as np
import pytest

from gpuarray.analysis.search.cut import search_cut

ANGLES = np.linspace(0, 180, 721)


def search(field_at, angles=ANGLES):
    return search_cut(angles, field_at(angles), np.ones(len(angles), bool), 90, field_at)


def test_the_figures_of_a_sinc_are_found_between_its_samples_in_few_calls():
    calls = []

    def sinc(angle_deg):
        calls.append(angle_deg)
        return abs(np.sinc((angle_deg - 71.234) / np.pi / 3))

    peak, half_power, side_lobe = search(sinc)
    assert peak == pytest.approx((71.234, 1), abs=1e-4)
    assert half_power == pytest.approx(71.234 + 3 * 1.3915573782515 * np.array([-1, 1]), abs=1e-6)
    assert side_lobe == pytest.approx((71.234 - 3 * 4.4934094579, 0.2172336282), abs=1e-4)
    assert len(calls) <= 12


@pytest.mark.parametrize("axis_deg", [0, 180])
def test_a_beam_that_is_level_to_rounding_stays_on_the_axis(axis_deg):
    def end_fire(angle_deg):
        return np.cos(0.1 * (1 - np.cos(np.radians(angle_deg - axis_deg))))

    assert search(end_fire, np.linspace(0, 180, 7201)).peak.angle_deg == axis_deg
