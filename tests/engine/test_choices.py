"""How a CPU's planner spares itself work: a glance at the array, and the last job's choice."""

from unittest import mock

import numpy as np
import pytest

import gpuarray as ga
from benchmarks.timing import chosen_method
from benchmarks.workloads import disc, shell
from gpuarray._core import tuning
from gpuarray._engine import costs
from gpuarray._engine.planner import Planner
from gpuarray.geometry import _lattice
from gpuarray.geometry._glance import glance_at
from tests.engine.test_methods import noise, scatter

PANEL = ga.rectangular_array(17, 12)


@pytest.fixture(autouse=True, params=["_WIDE", "_NARROW"])
def _each_kind_of_processor(request, monkeypatch):
    table = getattr(costs, request.param)
    monkeypatch.setattr(costs, "_on_host", lambda single, _: table[single])


@pytest.fixture
def looks(monkeypatch):
    """The searches for a structure that have been made, by name."""
    made = []
    for name in ("find_lattice", "find_span", "find_ranks", "find_mirror"):
        find = getattr(_lattice, name)
        monkeypatch.setattr(_lattice, name, lambda *x, f=find: made.append(f.__name__) or f(*x))
    return made


def method_for(positions, count, rows=1):
    links, weights = ga.Directions(scatter(count, 3)), noise(rows, len(positions))
    return chosen_method(lambda: ga.array_factor(ga.Geometry(positions), weights, links))


@pytest.mark.parametrize(
    ("geometry", "expected"),
    [
        (ga.linear_array(100, 0.7).rotated(30, axis=[1, 2, 3]), (1, True, True, True)),
        (PANEL.rotated(30, axis=[1, 2, 3]).translated([1e3, 0, 0]), (2, True, True, True)),
        (PANEL.select(scatter(204) > 0), (2, False, True, False)),
        (ga.Geometry(disc(200, 9)), (2, False, False, False)),
        (ga.Geometry(shell(200, 9)), (3, False, False, False)),
        (ga.linear_array(1), (1, True, True, True)),
    ],
)
def test_a_glance_sees_the_usual_arrays(geometry, expected):
    assert glance_at(geometry.positions) == expected


def test_a_short_job_looks_for_nothing(looks):
    assert method_for(shell(300, 9), 2000) == "direct"
    assert not looks


def test_a_job_like_the_last_considers_only_what_won():
    spy = mock.patch.object(Planner, "_threshold", autospec=True, side_effect=Planner._threshold)
    with spy as tried:
        assert method_for(disc(3000, 9), 20_000) == "nufft"
        first = tried.call_count
        assert method_for(disc(3000, 9.1), 20_000) == "nufft"
    assert tried.call_count == first > 0


def test_the_last_choice_is_dropped_if_it_no_longer_suits():
    """The two lines look alike at a glance, but only the first is a lattice."""
    offsets = np.arange(2500) / 2
    assert method_for(ga.linear_array_at(offsets).positions, 40_000) == "fft"
    offsets[100] += 0.1 * np.pi
    assert method_for(ga.linear_array_at(offsets).positions, 40_000) == "nufft"


def test_a_choice_that_another_method_would_now_beat_does_not_last():
    assert method_for(disc(1500, 3000), 3000) == "direct"
    methods = [method_for(disc(1500, 3), 3000) for _ in range(tuning.REMEMBERED_USES + 1)]
    assert (methods[0], methods[-1]) == ("direct", "nufft")


def test_the_last_choice_is_not_kept_for_another_kind_of_array():
    assert method_for(shell(1024, 99), 6000) == "direct"
    assert method_for(ga.rectangular_array(32, 32).positions, 6000) == "fft"


def test_a_lattice_in_any_order_is_found_once_the_job_is_long():
    shuffled = np.random.default_rng(0).permutation(ga.rectangular_array(90, 90).positions)
    assert method_for(shuffled, 3000, rows=200) == "fft"
