"""Numerical methods that know nothing of antennas: roots, ragged lists, Gauss rules and solvers."""

from .ragged import enumerate_runs, join, join_rows, members_of, pad_rows, row_argmax, row_max, take
from .roots import find_edge, find_maximum
from .vectors import (
    angle_between,
    dot,
    frame_about,
    length,
    midpoint,
    polar_vectors,
    reference,
    rotated,
    unit,
)
