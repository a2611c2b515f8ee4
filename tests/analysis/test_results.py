"""A figure that is added to `BeamMetrics`, as the architecture page says, breaks nothing older."""

from dataclasses import dataclass, field

import numpy as np
import pytest

import gpuarray as ga


@dataclass(frozen=True, repr=False, eq=False)
class Extended(ga.BeamMetrics):
    newer_db: np.ndarray = field(default=None, kw_only=True)


def constructed(figures):
    return Extended(*figures.values())


def unpickled(figures):
    metrics = object.__new__(Extended)
    metrics.__setstate__(figures)
    return metrics


@pytest.mark.parametrize("make", [constructed, unpickled])
def test_a_figure_that_was_not_given_is_nan_for_each_design(make):
    older = vars(ga.beam_metrics(ga.linear_array(2, [0.25, 0.5, 1])))
    metrics = make(older)
    assert list(metrics.as_dict()) == [*older, "newer_db"]
    np.testing.assert_array_equal(metrics.newer_db, [np.nan] * 3, strict=True)
    assert "newer" in repr(metrics)


def test_a_figure_that_was_given_is_kept():
    assert Extended(*vars(ga.beam_metrics(ga.linear_array(2))).values(), newer_db=3).newer_db == 3
