"""The steps of a network simulator: 8×8 panels of 3GPP elements, towards new directions."""

import numpy as np

import gpuarray as ga

from ..timing import THREADS, Pair

PANEL, ELEMENT = ga.rectangular_array(8, 8, plane="yz"), ga.elements.three_gpp(boresight="x")
OFFSETS = (np.arange(8) - 3.5) / 2
OPTIONS = {"element": ELEMENT, "backend": "numpy", "threads": THREADS}


def element_field(az_deg, el_deg):
    return 10 ** ((8 - np.minimum(12 * ((az_deg / 65) ** 2 + (el_deg / 65) ** 2), 30)) / 20)


def cosines(az_deg, el_deg):
    """Along y and z."""
    az, el = np.radians(az_deg), np.radians(el_deg)
    return np.cos(el) * np.sin(az), np.sin(el)


def exact(weights, az_deg, el_deg):
    turns = np.stack(cosines(np.longdouble(az_deg), np.longdouble(el_deg)), -1)
    turns = turns @ PANEL.positions[:, 1:].T
    terms = np.exp(2j * np.pi * (turns - np.rint(turns)).astype(float)) * weights
    return element_field(az_deg, el_deg) * terms.sum(axis=-1)


def error_of(weights, *angles):
    expected = exact(weights, *angles)
    return lambda field: (abs(field - expected) / abs(weights).sum(axis=-1)).max()


def few_links(rng):
    az, el, weights = rng.uniform(-180, 180, 50), rng.uniform(-60, 60, 50), np.exp(OFFSETS * 1j)
    weights, positions = np.outer(weights, weights).ravel(), PANEL.positions[:, 1:]

    def peer():
        phasors = np.exp(2j * np.pi * (positions @ np.array(cosines(az, el))))
        return element_field(az, el) * (weights @ phasors)

    return Pair(
        "Few links: an 8×8 3GPP panel towards 50 new directions",
        lambda: ga.pattern(PANEL, weights, ga.az_el(az, el), **OPTIONS),
        "The NumPy expression",
        peer,
        error_of(weights, az, el),
        0.8,
    )


def many_links(rng):
    bearings = np.tile([0.0, 120, 240], 19)[:, None]
    az, el = rng.uniform(-180, 180, (57, 3000)), rng.uniform(-60, 60, (57, 3000))
    weights, panels = rng.normal(size=(57, 1, 64, 2)) @ [1, 1j], PANEL.rotated(bearings)
    own_az = lambda: (az - bearings + 180) % 360 - 180  # noqa: E731

    def peer():
        field = np.empty(az.shape, complex)
        for i, angles in enumerate(zip(own_az(), el, strict=True)):
            rows, columns = (np.exp(2j * np.pi * np.outer(x, OFFSETS)) for x in cosines(*angles))
            sums = np.einsum("dk,dk->d", rows @ weights[i].reshape(8, 8), columns)
            field[i] = element_field(*angles) * sums
        return field

    return Pair(
        "Many links: 57 turned panels × 3000 directions each, `paired=True`",
        lambda: ga.pattern(panels, weights, ga.az_el(az, el), paired=True, **OPTIONS),
        "A loop of row × column sums",
        peer,
        error_of(weights, own_az(), el),
        2,
    )


def plain_line():
    theta, z, ones = np.linspace(0, 180, 181), (np.arange(16) - 7.5) / 2, np.ones(16, complex)
    return Pair(
        "A new line of 16 at 181 new angles",
        lambda: ga.array_factor(ga.linear_array(16), ones, ga.angles(theta), backend="numpy"),
        "The NumPy expression",
        lambda: np.exp(2j * np.pi * np.outer(np.cos(np.radians(theta)), z)) @ ones,
    )


def pairs():
    rng = np.random.default_rng(0)
    yield from (few_links(rng), many_links(rng), plain_line())
