"""Elements that face along their panel get one warning. Any other in these tests is an error."""

import pickle

import numpy as np
import pytest

import gpuarray as ga
from gpuarray import elements

FLAT, UPRIGHT = ga.rectangular_array(4, 4), ga.rectangular_array(4, 4, plane="yz")
CUT, ONES, THETA = ga.angles([0, 45, 90]), np.ones(16), np.arange(0, 91, 5)
PATCH = elements.tabulated(THETA, None, np.cos(np.radians(THETA)), zero_outside=True)
MONOPOLE = elements.tabulated(THETA, None, np.sin(np.radians(THETA)), zero_outside=True)
TILTED = ga.Geometry(UPRIGHT.rotated(10, axis="y").positions)


def field(geometry, element):
    return ga.pattern(geometry, np.ones(geometry.size), CUT, element=element)


def test_an_upright_panel_is_told_which_boresight_it_needs(backend):
    panel = ga.rectangular_array(8, 8, plane="yz")
    with pytest.warns(UserWarning, match='boresight="x"'):
        wrong = ga.beam_metrics(panel, element=elements.three_gpp(), backend=backend)
    right = ga.beam_metrics(panel, element=elements.three_gpp(boresight="x"), backend=backend)
    assert [wrong.directivity_dbi, right.directivity_dbi] == pytest.approx([17.4, 23.4], abs=0.06)


@pytest.mark.parametrize(
    ("geometry", "given", "advised"),
    [
        (FLAT, "x", "z"),
        (FLAT, [1, -1, 0], "z"),
        (FLAT.rotated(90, axis="y"), "x", "z"),
        (UPRIGHT.rotated([[0], [120]]).scaled([1, 2]), "-z", "x"),
        (ga.hexagonal_array(2, plane="xz"), "z", "y"),
        (ga.circular_array(8, 1), "y", "z"),
        (TILTED, "z", [0.985, 0.0, -0.174]),
    ],
)
def test_the_boresight_that_is_advised_ends_the_warning(geometry, given, advised):
    with pytest.warns(UserWarning, match="face along the plane") as caught:
        field(geometry, elements.cosine(1, boresight=given))
    assert str(caught[0].message).endswith(f"boresight={advised!r}".replace("'", '"'))
    field(geometry, elements.cosine(1, boresight=advised))


def test_a_table_is_told_to_use_normals():
    with pytest.warns(
        UserWarning, match='towards "z" and should be towards "x".*normals='
    ) as caught:
        field(UPRIGHT, pickle.loads(pickle.dumps(PATCH)))
    assert "boresight=" not in str(caught[0].message)
    field(ga.Geometry(UPRIGHT.positions, normals=[1, 0, 0]), PATCH)


@pytest.mark.parametrize(
    ("geometry", "element"),
    [
        (FLAT, elements.three_gpp(boresight="-z")),
        (FLAT, elements.cosine(1, boresight=[3**0.5, 0, 1])),
        (FLAT, PATCH),
        (FLAT.rotated([30, 90], axis="y"), elements.cosine(1)),
        (FLAT.scaled(np.ones(0)), elements.cosine(1, boresight="x")),
        (UPRIGHT, elements.dipole()),
        (UPRIGHT, elements.isotropic()),
        (UPRIGHT, MONOPOLE),
        (ga.linear_array(1), elements.cosine(1)),
        (ga.linear_array(8), elements.cosine(1)),
        (ga.linear_array(8).rotated(30, axis="x"), elements.three_gpp()),
        (ga.Geometry([[0, 0, 0], [0.02, 0, 0.5], [0, 0, 1]]), elements.cosine(1)),
        (ga.circular_array(8, 1, outward=True), elements.cosine(1)),
        (ga.circular_array(32, 3, outward=True).select(slice(6)), PATCH),
        (ga.cylindrical_array(8, 4, 1), elements.cosine(1)),
    ],
)
def test_ordinary_arrays_get_no_warning(geometry, element):
    assert np.isfinite(field(geometry, element)).all()


def lazily(function, *arguments, element):
    da = pytest.importorskip("dask.array")
    return function(
        UPRIGHT, da.ones((3, 16), chunks=(1, 16)), *arguments, element=element
    ).compute()


def drawn(name, element):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    getattr(ga.plot, name)(UPRIGHT, element=element, reference="isotropic", ax=figure.subplots())


@pytest.mark.parametrize(
    "call",
    [
        lambda e: ga.pattern(UPRIGHT, ONES, CUT, element=e),
        lambda e: ga.power_pattern(UPRIGHT, ONES, CUT, element=e),
        lambda e: ga.Plan(UPRIGHT, CUT, element=e)(ONES),
        lambda e: ga.directivity(UPRIGHT, ONES, CUT, element=e),
        lambda e: ga.radiated_power(UPRIGHT, element=e),
        lambda e: ga.beam_solid_angle(UPRIGHT, element=e),
        lambda e: ga.beam_metrics(UPRIGHT, element=e),
        lambda e: ga.lobes(UPRIGHT, element=e),
        lambda e: ga.tolerance(UPRIGHT, element=e, phase_rms_deg=5, trials=3),
        lambda e: ga.synthesis.max_directivity(UPRIGHT, ga.angles(30), element=e),
        lambda e: ga.synthesis.least_squares(UPRIGHT, ga.angles([20, 50]), [1, 0], element=e),
        lambda e: lazily(ga.pattern, CUT, element=e),
        lambda e: lazily(ga.directivity, CUT, element=e),
        lambda e: drawn("cut", e),
        lambda e: drawn("uv_map", e),
    ],
)
def test_each_call_warns_once_at_the_callers_line(call):
    with pytest.warns(UserWarning, match='boresight="x"') as caught:
        call(elements.cosine(1))
    assert [warning.filename for warning in caught] == [__file__]
