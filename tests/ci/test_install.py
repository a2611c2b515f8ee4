"""The Makefile's choice of CuPy wheel."""

import pytest

from ci import install


@pytest.mark.parametrize(
    ("version", "capabilities", "expected"),
    [
        (0, [], {"test", "simulator"}),
        (13000, [], {"test", "simulator"}),
        (13010, [(8, 9)], {"test", "cuda13"}),
        (13000, [(8, 0), (7, 0)], {"test", "cuda12"}),
        (12040, [(9, 0)], {"test", "cuda12"}),
        (11080, [(8, 0)], {"test"}),
    ],
)
def test_the_extra_matches_the_driver_and_the_oldest_card(version, capabilities, expected):
    assert install.choose_extras(["test", "simulator"], version, capabilities) == expected


@pytest.mark.parametrize(
    ("extras", "installed", "expected"),
    [
        ({"cuda12"}, {"numpy", "cupy-cuda13x"}, {"cupy-cuda13x"}),
        ({"cuda13"}, {"cupy-cuda13x"}, set()),
        ({"simulator"}, {"cupy-cuda12x", "cupy-cuda13x"}, {"cupy-cuda12x", "cupy-cuda13x"}),
        ({"plot"}, {"cupy-cuda12x"}, set()),
    ],
)
def test_two_cupy_wheels_are_never_left_together(extras, installed, expected):
    assert install.rival_wheels(extras, installed) == expected
