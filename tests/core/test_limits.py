"""Absurd sizes are refused before they are allocated, and lesser ones cost no more than the job."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gpuarray as ga
from gpuarray import elements, theory
from tests.support.memory import traced

LINE, PANEL = ga.linear_array(8), ga.rectangular_array(100, 100)
SPARSE = ga.linear_array(8, 1e6)
MANY = np.linspace(0.1, 1, 200_000)
ELEMENTS, POSITIONS = "100,000,000 elements", "500,000,000 positions"
DIRECTIONS, PHASE = "10,000,000,000 directions", r"1e\+15 wavelengths"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ga.linear_array(10**9), ELEMENTS),
        (lambda: ga.linear_array(1e9), ELEMENTS),
        (lambda: ga.linear_array(10**400), ELEMENTS),
        (lambda: ga.linear_array(1e30), "a count that could be stored"),
        (lambda: ga.rectangular_array(20_000, 20_000), ELEMENTS),
        (lambda: ga.triangular_array(10**8, 2), ELEMENTS),
        (lambda: ga.hexagonal_array(6000), ELEMENTS),
        (lambda: ga.circular_array(10**9, 1), ELEMENTS),
        (lambda: ga.cylindrical_array(10**5, 10**4, 1), ELEMENTS),
        (lambda: ga.linear_array(10**4, MANY), POSITIONS),
        (lambda: PANEL.scaled(MANY), POSITIONS),
        (lambda: PANEL.rotated(MANY), POSITIONS),
        (lambda: PANEL.translated(np.ones((60_000, 3))), POSITIONS),
        (lambda: ga.Geometry(PANEL.positions, normals=np.ones((60_000, 1, 3))), POSITIONS),
        (lambda: ga.Geometry.from_metres(PANEL.positions, MANY), POSITIONS),
        (lambda: ga.linear_array(8, 1e300), f"spacing .*{PHASE}"),
        (lambda: ga.circular_array(8, 10**30), f"radius .*{PHASE}"),
        (lambda: ga.linear_array_at([0, -1e20]), rf"{PHASE}.*offsets\[1\]"),
        (lambda: ga.Geometry([[0, 1e300]]), f"positions .*{PHASE}"),
        (lambda: LINE.translated([0, 0, 1e300]), f"offset .*{PHASE}"),
        (lambda: SPARSE.scaled(1e308), f"factor .*{PHASE}"),
        (lambda: ga.Geometry.from_metres([[0, 1]], 1e300), f"frequency_hz .*{PHASE}"),
        (lambda: ga.sphere(1e-6), f"step_deg.*{DIRECTIONS}"),
        (lambda: ga.sphere(5e-324), f"step_deg.*{DIRECTIONS}"),
        (lambda: ga.uv_grid(MANY, MANY), DIRECTIONS),
        (lambda: ga.az_el(MANY[:, None], MANY), DIRECTIONS),
        (lambda: elements.dipole(1e4), "dipole element's length .* 100 wavelengths"),
        (lambda: elements.cosine(10**30), r"cosine element's q .* 1e\+12"),
        (lambda: theory.null_angles_deg(8, 1e9), "10,000,000 angles"),
        (lambda: theory.grating_lobe_angles_deg(1e9), "10,000,000 angles"),
    ],
)
def test_an_absurd_size_is_refused_before_it_is_allocated(call, message):
    with traced() as memory, pytest.raises(ValueError, match=message):
        call()
    assert memory.peak < 8 << 20


@pytest.mark.parametrize(
    "search", [ga.beam_metrics, ga.lobes, ga.nulls, ga.directivity, ga.beam_solid_angle]
)
def test_a_search_too_large_names_its_cause(backend, search):
    for geometry, element, message in (
        (SPARSE, None, r"line 7e\+06 wavelengths long.*1,000,000 wavelengths"),
        (SPARSE, elements.cosine(1), "too large to search"),
        (LINE, elements.cosine(1e9), r"element cosine\(1e\+09\).*1,000,000"),
    ):
        for _ in range(2):  # the first time, kernels are loaded
            with traced() as memory, pytest.raises(MemoryError, match=message):
                search(geometry, element=element, backend=backend)
        assert memory.peak < 8 << 20


def test_a_plot_too_fine_is_refused_before_its_beam_is_searched_for():
    pytest.importorskip("matplotlib")
    with pytest.raises(ValueError, match="524,288 can be drawn"):
        ga.plot.cut(SPARSE, element=elements.dipole())


def test_what_is_too_large_to_search_still_has_a_pattern_and_a_beam(backend):
    cap = {"near": ga.angles(90), "within_deg": 1e-4, "backend": backend}
    assert ga.beam_metrics(SPARSE, **cap).fnbw_deg == pytest.approx(np.degrees(2 / 8e6), rel=1e-3)
    assert ga.directivity(SPARSE, None, ga.angles(90), backend=backend) == pytest.approx(8)
    dish = elements.cosine(1e9)
    assert dish(ga.angles(np.degrees(1e-4))) == pytest.approx(np.exp(-5), rel=1e-6)


def test_the_limit_on_a_line_grows_with_its_elements_and_with_memory_limit(monkeypatch):
    monkeypatch.setattr("gpuarray.analysis.search.linear.sampling._LONGEST", 1000)
    assert ga.directivity(ga.linear_array(1500, 1.5)) == pytest.approx(1500)
    with pytest.raises(MemoryError, match=r"memory_limit allows the 1\.709 MiB"):
        ga.directivity(ga.linear_array(8, 500))
    assert ga.directivity(ga.linear_array(8, 500), memory_limit=2 << 20) == pytest.approx(8)


@pytest.mark.parametrize("element", [None, elements.short_dipole()], ids=["alone", "dipoles"])
def test_a_long_line_is_searched_in_parts_that_join_exactly(backend, element):
    line, options = ga.linear_array(4, 200), {"element": element, "backend": backend}
    steps = np.arange(800, -801, -1)  # of cos θ, in which the array factor has a null or a beam
    found = ga.nulls(line, memory_limit=1 << 20, **options)
    inner = found[(found > 0) & (found < 180)]
    assert_allclose(inner, np.degrees(np.arccos(steps[steps % 4 != 0] / 800)), rtol=0, atol=1e-7)
    parts, whole = (ga.lobes(line, memory_limit=limit, **options) for limit in (1 << 20, None))
    assert_allclose(np.sort(parts.theta_deg), np.sort(whole.theta_deg), rtol=0, atol=1e-7)


def test_a_long_line_finds_a_beam_that_lies_in_any_part(backend):
    line, aim = ga.linear_array(4000), ga.angles([20, 85, 150])
    metrics = ga.beam_metrics(line, ga.steer(line, aim), memory_limit=1 << 20, backend=backend)
    assert_allclose(metrics.peak_theta_deg, aim.theta_deg, atol=1e-7)
    assert_allclose(metrics.sll_db, -13.26146, atol=1e-4)


@pytest.mark.parametrize("search", [ga.beam_metrics, ga.nulls])
def test_a_long_line_is_searched_within_its_workspace(search):
    options = {"element": elements.short_dipole(), "memory_limit": 16 << 20}
    search(ga.linear_array(8, 2000), **options)  # which loads the kernels
    with traced() as memory:
        search(ga.linear_array(8, 2000), **options)
    assert memory.peak < 16 << 20


def tall(rows, columns=40):
    return np.linspace(0, 0.9, rows)[:, None], np.linspace(0, 0.9, columns)


@pytest.mark.parametrize(
    "make",
    [
        lambda n: ga.angles(*tall(n)),
        lambda n: ga.uv(*tall(n)),
        lambda n: ga.compass(*np.broadcast_arrays(*tall(n))),
        lambda n: ga.angles(np.add(*tall(n))),
        lambda n: ga.Directions(np.ones((n, 40, 3))),
        lambda n: ga.angles(np.linspace(0, 90, n)),
        lambda n: ga.angles(tall(n)[0][..., None] + [[0], [1]], np.arange(20)),
        lambda n: ga.linear_array(40, np.linspace(0.1, 1, n)).rotated(30),
    ],
    ids=["grid", "uv", "meshgrid", "angles", "vectors", "list", "three axes", "geometries"],
)
def test_a_row_costs_the_same_however_many_rows_there_are(backend, make):
    def peak(rows):
        whole = make(rows) if backend == "numpy" else ga.to_device(make(rows))
        each = iter(whole)
        next(each), whole[[1, 2]], whole[:2]
        with traced() as memory:
            next(each), whole[[3, 4]], whole[5:7]
        return memory.peak

    assert peak(10_000) < peak(100) + 20_000  # one byte for each direction would be 400,000


def test_a_row_of_a_fine_sphere_builds_no_other():
    with traced() as memory:
        row = ga.sphere(0.1)[300]
    assert memory.peak < 2 << 20  # its vectors are 156 MB
    assert_allclose(row.vectors[900], [0, 0.5, np.sqrt(0.75)], atol=1e-15)


@given(
    make=st.sampled_from([ga.angles, ga.uv]),
    index=st.sampled_from(
        [
            3,
            -1,
            (2, 5),
            np.s_[::-7, 1:],
            np.s_[:, 4],
            np.s_[None, 2:9],
            ([1, 1], [0, 6]),
            np.s_[:0],
        ]
    ),
    flip=st.booleans(),
)
def test_part_of_a_grid_has_the_bits_of_the_whole(make, index, flip):
    axes = tall(30)[:: -1 if flip else 1]
    assert_array_equal(make(*axes)[index].vectors, make(*axes).vectors[index], strict=True)


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_an_axis_or_a_normal_may_have_any_length(size):
    turned = ga.Geometry([[1, 0, 0]]).rotated(180, axis=[size, size, 0])
    assert_allclose(turned.positions, [[0, 1, 0]], atol=1e-15)
    assert_allclose(ga.Geometry([[0, 0]], normals=[3 * size, 0, 4 * size]).normals, [[0.6, 0, 0.8]])
