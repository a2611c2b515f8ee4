"""The elementwise kernel gives NumPy's results on any view."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpuarray._backend import select
from gpuarray._kernels.elementwise import add, copy, gather, sum_along_third
from tests.support.kernel_jobs import on_views


def for_each_axis(values):
    return st.tuples(*[values] * 4)


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@given(
    shape=for_each_axis(st.integers(1, 5)),
    shared=st.tuples(*[for_each_axis(st.booleans())] * 2),
    steps=for_each_axis(st.sampled_from([1, 1, 2, -1, -3])),
    order=st.permutations(range(4)),
)
def test_any_view_gives_numpys_results(cupy, dtype, shape, shared, steps, order):
    shapes = [tuple(np.where(flags, 1, shape)) for flags in shared]
    index = tuple(slice(None, None, step) for step in steps)
    on_views(dtype, [*shapes, shape], lambda x: x[index].transpose(order))


def test_axes_that_follow_on_count_as_one(cupy):
    x = np.arange(4.0**6).reshape((4,) * 6)
    with select("cupy") as be:
        copy(be, be.asarray(x)[:, :, 1:, :, ::2], out := cupy.empty((4, 4, 3, 4, 2, 4)))
    np.testing.assert_array_equal(out.get(), x[:, :, 1:, :, ::2])


@pytest.mark.parametrize(
    ("shape", "message"), [((2,) * 5, "more than 4 separate axes"), ((2,) * 4, "do not broadcast")]
)
def test_views_that_the_kernel_would_misread_are_refused(cupy, shape, message):
    with select("cupy") as be, pytest.raises(ValueError, match=message):
        copy(be, cupy.ones((2,) * 5).T, cupy.empty(shape))


def test_types_that_the_kernel_would_misread_are_refused(cupy):
    real = cupy.ones((1, 1, 3))
    with select("cupy") as be:
        with pytest.raises(TypeError, match="store float64"):
            add(be, real, real, real)
        with pytest.raises(TypeError, match="use int32"):
            gather(be, real.astype(complex), cupy.zeros(1, np.int32))


def test_a_long_sum_in_single_is_rounded_once(cupy):
    x = np.full((1, 2, 4000, 3), 0.1 + 0.3j, np.complex64)
    with select("cupy") as be:
        total = sum_along_third(be, be.asarray(x)).get()
    np.testing.assert_array_equal(total, x.sum(axis=2, dtype=complex).astype(x.dtype), strict=True)
