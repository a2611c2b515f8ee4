"""Figures agree with a dense search, however the array is moved, turned, scaled or padded.

Each design is searched once, where it was built, by `tests.support`. The figures of every changed
copy are then held to that search, with their directions turned back.
"""

import functools
import itertools
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import gpuarray as ga
from gpuarray.elements import cosine, short_dipole, tabulated
from tests.support.dense_aperture import dense_cuts, dense_lobes, pattern_of, vectors_of
from tests.support.dense_regions import UP, cone_lobes, mean_over_sphere
from tests.support.dense_search import dense_search

SEED = 0
WIDTHS = ("hpbw_deg", "fnbw_deg", "hpbw_cross_deg", "fnbw_cross_deg")
FIGURES = (*WIDTHS, "sll_db", "grating_lobes", "directivity_dbi", "taper_efficiency")
DESIGNS = {  # shape, element
    "line": ("line", None),
    "line of dipoles": ("line", short_dipole()),
    "line of patches": ("line", cosine(1, boresight="x")),
    "bent line": ("bent line", None),
    "bent line of dipoles": ("bent line", short_dipole()),
    "plane": ("plane", None),
    "plane of patches": ("plane", cosine(1)),
    "rough plane": ("rough plane", None),
    "rough plane of patches": ("rough plane", cosine(1)),
    "volume": ("volume", None),
    "volume of patches": ("volume", cosine(1)),
    "cylinder": ("cylinder", cosine(2)),
}
every_design = pytest.mark.parametrize("name", DESIGNS)


def generator(*names):
    return np.random.default_rng([SEED, zlib.crc32(" ".join(names).encode())])


def unrelated(errors, *columns):
    """The errors less their best fit, so that they do not tilt the array's own axis."""
    basis = np.column_stack([np.ones(len(errors)), *columns])
    return errors - basis @ np.linalg.lstsq(basis, errors)[0]


def build(shape, rng):
    if shape == "cylinder":
        return ga.cylindrical_array(4, 2, rng.uniform(0.35, 0.45), outward=True)
    if shape == "volume":
        return ga.Geometry(
            0.45 * np.indices((3, 2, 3)).reshape(3, -1).T + rng.normal(0, 0.04, (18, 3))
        )
    if shape.endswith("line"):
        z = 0.42 * np.arange(9) + rng.uniform(-0.02, 0.02, 9)
        across = unrelated(rng.normal(0, 0.004, (9, 2)), z) * (shape == "bent line")
        return ga.Geometry(np.column_stack([across, z]))
    x, y = 0.48 * np.indices((5, 4)).reshape(2, -1) + rng.uniform(-0.05, 0.05, (2, 20))
    heights = unrelated(rng.normal(0, 0.02, 20), x, y) * (shape == "rough plane")
    return ga.Geometry(np.column_stack([x, y, heights]))


@dataclass(frozen=True)
class Design:
    """What is searched, and what the dense search found before it was changed."""

    shape: str
    geometry: ga.Geometry
    weights: np.ndarray
    element: Any
    power: Any
    heights: np.ndarray  # of the three highest lobes
    mean: float
    efficiency: float
    minima_deg: np.ndarray | None  # of a straight line, along the cut φ = 0
    turn: np.ndarray  # from where it was built to where it is


@functools.cache
def design(name):
    (shape, element), rng = DESIGNS[name], generator(name)
    geometry = build(shape, rng)
    theta_deg = rng.uniform(20, 30) if shape.endswith("plane") else rng.uniform(55, 65)
    beam = vectors_of(np.radians(theta_deg), rng.uniform(0, 2 * np.pi))
    beam = beam * UP if shape.endswith("line") else beam
    weights = np.exp(-2j * np.pi * geometry.positions @ beam)
    weights *= 1 + rng.normal(0, 0.04, (geometry.size, 2)) @ [1, 1j]
    power, minima = pattern_of(geometry, weights, element), None
    if shape.endswith("line"):
        along = element and (lambda u: np.sqrt(1 - u * u))  # both elements, at φ = 0
        minima = dense_search(geometry.positions[:, 2], weights, along).minima
        heights = cone_lobes(power, minima)[0][:3]
    else:
        heights = dense_lobes(power, front=shape.endswith("plane"), step_deg=3, most=3)[0]
    efficiency = abs(weights).sum() ** 2 / (geometry.size * np.sum(abs(weights) ** 2))
    found = power, heights, mean_over_sphere(power), efficiency, minima
    return Design(shape, geometry, weights, element, *found, np.eye(3))


def close(actual, expected, tolerance=1e-6, name=""):
    assert_allclose(actual, expected, rtol=0, atol=tolerance, err_msg=name)


def check(case, backend="numpy"):
    """Hold `beam_metrics`, `lobes`, `directivity` and a line's `nulls` to the dense search."""
    arguments, options = (
        (case.geometry, case.weights),
        {"element": case.element, "backend": backend},
    )
    levels = 10 * np.log10(case.heights / case.heights[0])
    metrics = ga.beam_metrics(*arguments, **options)
    peak = ga.angles(metrics.peak_theta_deg, metrics.peak_phi_deg).vectors @ case.turn
    assert_allclose(case.power(peak), case.heights[0], rtol=1e-8, err_msg="the peak")
    close(metrics.sll_db, levels[1], name="sll_db")
    # The cuts pass through a line's axis or a plane's normal, which turn; or else through z.
    axis = UP if case.shape.endswith(("line", "plane")) else UP @ case.turn
    widths = [getattr(metrics, name) for name in WIDTHS]
    if np.degrees(np.arccos(abs(peak @ axis))) > 0.2 * metrics.hpbw_deg:  # or the cut is φ = 0
        expected = dense_cuts(case.power, peak, axis)
        close(widths[::2], expected[::2], 1e-5, "the half-power widths")
        close(widths[1::2], expected[1::2], 1e-3, "the first minima")  # a shadow's edge is coarser
    assert metrics.grating_lobes == 0
    assert_allclose(metrics.taper_efficiency, case.efficiency, rtol=1e-12)
    assert_allclose(metrics.directivity, case.heights[0] / case.mean, rtol=2e-6)

    lobes = ga.lobes(*arguments, **options)
    close(lobes.level_db[:3], levels, name="the lobes")
    tops = ga.angles(lobes.theta_deg[:3], lobes.phi_deg[:3]).vectors @ case.turn
    assert_allclose(case.power(tops), case.heights, rtol=1e-6, err_msg="the lobes' directions")

    # The highest point of the sphere may be a rough plane's mirror beam, so the peak is given.
    towards = ga.Directions(case.turn @ peak)
    there = ga.directivity(*arguments, towards, **options)
    assert_allclose(there, case.heights[0] / case.mean, rtol=2e-6, err_msg="directivity")
    if case.shape != "rough plane":
        assert_allclose(ga.directivity(*arguments, **options), there, rtol=2e-6)

    is_turned_patch = case.power(np.array([-1.0, 0, 0])) == 0 and case.turn[2, 2] != 1
    if case.shape == "line" and not is_turned_patch:  # whose cut φ = 0 does not turn with it
        # Angles are from the end of the line whose largest coordinate is positive.
        axis = case.turn[:, 2]
        expected = case.minima_deg if axis[abs(axis).argmax()] > 0 else 180 - case.minima_deg[::-1]
        close(ga.nulls(*arguments, depth_db=0, **options), expected, 1e-4, "the minima")


def moved(case, rng, distance=300):
    return replace(case, geometry=case.geometry.translated(rng.uniform(-1, 1, 3) * distance))


def turned(case, rotation):
    vector = rotation.as_rotvec(degrees=True)
    geometry = case.geometry.rotated(np.linalg.norm(vector), axis=vector)
    return replace(case, geometry=geometry, turn=rotation.as_matrix() @ case.turn)


def any_rotation(rng):
    return Rotation.from_quat(rng.normal(size=4))


def padded(case, rng, where):
    """The same live elements in the same order, with dead ones first, last and among them."""
    positions, normals = case.geometry.positions, case.geometry.normals
    spread = np.array([0, 1, 1, 0, 1])[:, None] * (1e5 if where == "far away" else 3)
    places = [0, 0, *rng.integers(1, len(positions), 2), len(positions)]
    dead = rng.dirichlet(np.ones(len(positions)), 5) @ positions + spread * rng.normal(size=(5, 3))
    if where == "facing other ways" or normals is not None:
        normals = np.tile(UP, (len(positions), 1)) if normals is None else normals
        normals = np.insert(normals, places, rng.normal(size=(5, 3)), axis=0)
    geometry = ga.Geometry(np.insert(positions, places, dead, axis=0), normals=normals)
    return replace(case, geometry=geometry, weights=np.insert(case.weights, places, 0))


@every_design
def test_figures_match_a_dense_search(name):
    check(design(name))


@every_design
def test_moving_an_array_changes_no_figure(name):
    check(moved(design(name), generator(name, "moved")))


@every_design
@pytest.mark.parametrize("how", ["any way", "upside down"])
def test_turning_an_array_turns_its_lobes_and_changes_no_level(name, how):
    over = Rotation.from_euler("x", 180, degrees=True)
    check(turned(design(name), any_rotation(generator(name, how)) if how == "any way" else over))


@pytest.mark.parametrize(
    ("name", "scale"), list(zip(DESIGNS, itertools.cycle([1e-200j, -6e199 + 8e199j, 1e-200])))
)
def test_the_scale_of_the_weights_changes_no_figure(name, scale):
    check(replace(design(name), weights=scale * design(name).weights))


@every_design
@pytest.mark.parametrize("where", ["around", "far away", "facing other ways"])
def test_dead_elements_change_no_figure(name, where):
    check(padded(design(name), generator(name, where), where))


@pytest.mark.parametrize(
    ("backend", "name"),
    [("numpy", name) for name in ("line of dipoles", "bent line", "rough plane", "cylinder")]
    + [("cupy", name) for name in ("line of dipoles", "rough plane")],
    indirect=["backend"],
)
def test_all_these_changes_at_once_change_no_figure(name, backend):
    rng = generator(name, "all")
    case = moved(turned(padded(design(name), rng, "around"), any_rotation(rng)), rng)
    check(replace(case, weights=case.weights * 1e-120j), backend)


# The element's scale

SCALES = [1e-170, 1e-18, -1e18j, 1e170]


@pytest.mark.parametrize(
    "name", ["line of dipoles", "line of patches", "plane of patches", "volume of patches"]
)
@pytest.mark.parametrize("scale", SCALES)
def test_the_scale_of_an_element_function_changes_no_figure(name, scale):
    case = design(name)
    check(replace(case, element=lambda vectors: scale * case.element(vectors)))


def assert_same_figures(actual, expected, row=(), tolerance=1e-5):
    for name in FIGURES:
        close(getattr(actual, name)[row], getattr(expected, name), tolerance, name)
    peaks = (ga.angles(m.peak_theta_deg, m.peak_phi_deg).vectors for m in (actual, expected))
    close(next(peaks)[row], next(peaks), tolerance, "the peak")


def table(scale, kind):
    theta, phi = np.arange(0, 181, 15.0), np.arange(0, 360, 30.0)
    vectors = vectors_of(*np.radians(np.meshgrid(theta, phi, indexing="ij")))
    field = np.multiply.outer(scale, 2 + vectors @ [0.2 * (kind != "round"), 0, 1])
    second = 0.5j * field * vectors[..., 1] if kind == "two components" else None
    return tabulated(theta, phi, field, field_phi=second)


@pytest.mark.parametrize(
    ("name", "kind"), [("line", "round"), ("plane", "lopsided"), ("volume", "two components")]
)
@pytest.mark.parametrize("batched", [False, True], ids=["one at a time", "in one batch"])
def test_the_scale_of_a_table_changes_no_figure(name, kind, batched):
    arguments = design(name).geometry, design(name).weights
    expected = ga.beam_metrics(*arguments, element=table(1, kind))
    levels = ga.lobes(*arguments, element=table(1, kind)).level_db[:3]
    peak = ga.angles(expected.peak_theta_deg, expected.peak_phi_deg).vectors
    power = pattern_of(*arguments, table(1, kind))
    assert_allclose(expected.directivity, power(peak) / mean_over_sphere(power), rtol=1e-4)
    for scale in [SCALES] if batched else SCALES:
        element = table(np.array(scale), kind)
        metrics = ga.beam_metrics(*arguments, element=element)
        for row in np.ndindex(element.batch_shape):
            assert_same_figures(metrics, expected, row)
        close(ga.lobes(*arguments, element=element).level_db[..., :3] - levels, 0)
        assert_allclose(ga.directivity(*arguments, element=element), expected.directivity, 1e-6)


def test_the_scales_of_the_weights_and_the_element_do_not_compound():
    case = design("plane of patches")
    for scale in (1e-170, 1e170):
        element = functools.partial(lambda s, vectors: s * case.element(vectors), scale)
        check(replace(case, weights=scale * case.weights, element=element))


# Elements that are dead in only some rows of a batch

I, J, K = np.indices((5, 5, 2)).reshape(3, -1)  # noqa: E741
BLOCK = ga.Geometry(np.column_stack([0.45 * I, 0.4 * J, 0.35 * K]))
PARTS = {
    "volume": I >= 0,
    "upper plane": K == 1,
    "line along x": (J == 1) & (K == 0),
    "lower plane": (K == 0) & (J < 4),
    "line along y": (I == 4) & (K == 1),
    "diagonal line": (I == J) & (K == 0),
    "upright plane": I == 2,
    "pair along z": (I == 0) & (J == 0),
}


def rows_of(parts):
    weights = np.exp(-2j * np.pi * BLOCK.positions @ vectors_of(0.5, 0.9))
    weights *= 1 + generator("rows").normal(0, 0.04, (BLOCK.size, 2)) @ [1, 1j]
    return np.array([weights * PARTS[part] for part in parts])


def alone(weights):
    return BLOCK.select(weights != 0), weights[weights != 0]


@pytest.mark.parametrize("element", [None, short_dipole("x")], ids=["isotropic", "dipoles"])
def test_each_row_of_a_batch_has_the_shape_of_its_own_live_elements(element):
    parts = list(PARTS)[: 5 if element else None]
    rows = rows_of(parts)
    metrics, lobes = (f(BLOCK, rows, element=element) for f in (ga.beam_metrics, ga.lobes))
    directivity = ga.directivity(BLOCK, rows, element=element)
    for row, weights in enumerate(rows):
        expected = ga.beam_metrics(*alone(weights), element=element)
        assert_same_figures(metrics, expected, row)
        assert_allclose(directivity[row], expected.directivity, rtol=1e-6)
        levels = lobes.level_db[row]
        close(levels[~np.isnan(levels)], ga.lobes(*alone(weights), element=element).level_db)


def test_a_line_and_a_plane_in_one_batch_match_dense_searches(backend):
    rows = rows_of(["line along x", "upper plane", "line along y", "line along x"])
    metrics = ga.beam_metrics(BLOCK, rows.reshape(2, 2, -1), backend=backend)
    for row, axis in ((0, 0), (2, 1), (3, 0)):
        line = dense_search(BLOCK.positions[:, axis], rows[row], samples=2001)
        figures = [getattr(metrics, name).flat[row] for name in ("sll_db", "hpbw_deg", "fnbw_deg")]
        close(figures, [line.sll, line.hpbw, line.fnbw], 1e-4)
    heights = dense_lobes(pattern_of(BLOCK, rows[1]), front=True, step_deg=3, most=2)[0]
    close(metrics.sll_db[0, 1], 10 * np.log10(heights[1] / heights[0]))


def test_each_row_of_a_batch_has_the_nulls_of_its_own_line(backend):
    rows = rows_of(["line along x", "line along y", "diagonal line"])
    axes = np.array([[1, 0, 0], [0, 1, 0], np.array([0.45, 0.4, 0]) / np.hypot(0.45, 0.4)])
    found = ga.nulls(BLOCK, rows, depth_db=0, backend=backend)
    for minima, weights, axis in zip(found, rows, axes, strict=True):
        expected = dense_search(BLOCK.positions @ axis, weights, samples=2001).minima
        close(minima[~np.isnan(minima)], expected, 1e-4)


def test_a_batch_of_geometries_shares_one_row_of_weights_with_dead_elements():
    weights, scales = rows_of(["upper plane"])[0], [0.9, 1.1]
    metrics = ga.beam_metrics(BLOCK.scaled(scales), weights)
    for row, scale in enumerate(scales):
        geometry, live = alone(weights)
        assert_same_figures(metrics, ga.beam_metrics(geometry.scaled(scale), live), row)
