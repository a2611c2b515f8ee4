"""Lines whose element has a step, as over a ground plane: the peak may lie on the step itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga
from gpuarray import elements
from tests.support.forms import every_form

UPPER_HALVES = {
    "open": lambda v: v[..., 2] > 0,
    "closed": lambda v: v[..., 2] >= 0,
    "cosine": elements.cosine(0),
    "table": elements.tabulated(np.arange(0, 91, 10), None, np.ones(10), zero_outside=True),
}


def power(line, weights, u):
    return abs(np.exp(2j * np.pi * np.outer(u, line.positions[:, 2])) @ weights.T) ** 2


@pytest.mark.kernel
@every_form
@pytest.mark.parametrize("name", UPPER_HALVES)
def test_a_beam_cut_by_the_horizon(backend, form, name):
    line = ga.linear_array(8)
    weights = ga.steer(line, ga.angles([80, 90, 95]))
    u, shares = np.polynomial.legendre.leggauss(40)
    mean = shares @ power(line, weights, (u + 1) / 2) / 4
    peak = [64, 64, power(line, weights[2], 0)[0]]
    m = ga.beam_metrics(line, weights, element=UPPER_HALVES[name], backend=backend)
    assert_allclose(m.directivity, peak / mean, rtol=1e-6)
    assert_allclose(m.peak_theta_deg, [80, 90, 90], rtol=0, atol=1e-6)
    assert_allclose(m.fnbw_deg[1], np.degrees(np.arcsin(1 / 4)), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("low", "high", "rest"), [(0, 2, 0), (0.8, 2, 0.1), (0.3, 0.7, 0)])
def test_a_flat_topped_element(backend, low, high, rest):
    def element(v):
        return np.where((v[..., 2] > low) & (v[..., 2] < high), 1, rest)

    m = ga.beam_metrics(ga.linear_array(1), element=element, backend=backend)
    share = (min(high, 1) - low) / 2
    width = np.arccos(low) - np.arccos(high) if high < 1 else 2 * np.arccos(low)
    assert_allclose(m.directivity, 1 / (share + (1 - share) * rest**2), rtol=1e-6)
    assert_allclose(m.hpbw_deg, np.degrees(width), rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_steps_anywhere_against_a_dense_search(backend, seed):
    rng = np.random.default_rng(seed)
    edges, levels = np.sort(rng.uniform(-1, 1, 3)), rng.permutation([0, 0.4, 0.7, 1])
    line, weights = ga.linear_array(6, 0.6), rng.normal(size=(8, 6, 2)) @ [1, 1j]

    def element(v):
        return levels[np.searchsorted(edges, v[..., 2])]

    u = np.r_[np.linspace(-1, 1, 40_001), edges - 1e-12, edges + 1e-12]
    peak = (power(line, weights, u) * element(u[:, None] * [0, 0, 1])[:, None] ** 2).max(axis=0)
    found = ga.directivity(line, weights, element=element, backend=backend)
    total = ga.radiated_power(line, weights, element=element, backend=backend)
    assert_allclose(found * total / (4 * np.pi), peak, rtol=1e-6)
