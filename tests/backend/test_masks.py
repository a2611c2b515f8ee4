"""A mask is never dropped, whatever holds the masked array."""

from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpuarray as ga

LINE, CUT = ga.linear_array(3), ga.angles([60, 90])
ROW = np.ma.masked_array([1.0, 2, 3], [False, True, False])


class Variable:
    """Like a variable of a netCDF file, which is read as a masked array."""

    def __array__(self, dtype=None, copy=None):
        return ROW


@pytest.mark.parametrize(
    "weights",
    [ROW, [ROW], (np.ones(3), ROW), [[[1, 1, 1], ROW]], deque([ROW]), list(ROW), [Variable()]],
    ids=["row", "list", "tuple", "nested", "deque", "entries", "variable"],
)
def test_masked_weights_are_refused(backend, weights):
    for call in (
        lambda: ga.array_factor(LINE, weights, CUT, backend=backend),
        lambda: ga.Plan(LINE, CUT, backend=backend).power(weights),
        lambda: ga.beam_metrics(LINE, weights, backend=backend),
        lambda: ga.directivity(LINE, weights, backend=backend),
    ):
        with pytest.raises(ValueError, match=r"weights has masked entries.*filled"):
            call()


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: ga.Geometry([ROW, ROW]), "positions"),
        (lambda: ga.angles([ROW]), "theta_deg"),
        (lambda: ga.field_db([ROW]), "x"),
        (lambda: ga.theory.dolph_z0(8, [ROW]), "sll_db"),
        (lambda: LINE.select(ROW > 0), "elements"),
        (lambda: ga.elements.cosine(1, boresight=ROW), "boresight"),
        (lambda: ga.elements.tabulated(ROW, None, ROW), "theta_deg"),
        (lambda: ga.elements.tabulated(np.linspace(0, 180, ROW.size), None, ROW), "field"),
        (lambda: ga.Plan(LINE, CUT).as_linear_operator().matvec(ROW), "weights"),
        (
            lambda: ga.directivity(LINE, element=lambda u: np.ma.sqrt(u[..., 2])),
            "the field that element returned",
        ),
    ],
)
def test_any_masked_argument_is_named(call, name):
    with pytest.raises(ValueError, match=f"^{name} has masked entries"):
        call()


def test_rows_with_nothing_masked_are_accepted():
    whole = np.ma.masked_invalid([1.0, 2, 3])
    assert_allclose(ga.array_factor(LINE, [whole, 2 * whole], CUT[1]), [6, 12])


def test_a_masked_dask_array_is_refused(backend):
    da = pytest.importorskip("dask.array")
    lazy = da.from_array(np.ma.masked_invalid([[1, 1, 1], [1, np.nan, 1]]), chunks=1)
    for call in (
        lambda: ga.beam_metrics(LINE, lazy, backend=backend),
        lambda: ga.lobes(LINE, list(lazy), backend=backend),
        lambda: ga.radiated_power(LINE, lazy, backend=backend),
        lambda: ga.array_factor(LINE, lazy, CUT, backend=backend).compute(),
        lambda: ga.directivity(LINE, lazy, backend=backend).compute(),
    ):
        with pytest.raises(ValueError, match="weights has masked entries"):
            call()
    assert ga.beam_metrics(LINE, lazy[0], backend=backend).directivity == pytest.approx(3)
