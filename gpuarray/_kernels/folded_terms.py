"""What the kernels of `folded.py` take and make."""

from typing import NamedTuple

from .._backend import Array

REAL, EVEN = 1, 2  # the bits of a symmetry, as in folded.cu
CPU_LINES = 384  # in a task: making its table then takes a few percent of its time


class Pairs(NamedTuple):
    """Pairs along one axis (X is 1), or along both axes of a lattice. On the backend."""

    members: Array  # (X, P, 4): the elements at ++, +−, −+ and −−, or −1 for none
    shares: Array  # (X, P): 1, or less where an element is its own partner
    lines: int  # of coefficients: 1 for one axis; else 2X, a cosine's and a sine's for each X


class Terms(NamedTuple):
    """Each row's coefficients, divided by its `turn`, so that they are real if they can be."""

    coefficients: Array  # (g, b, lines, 2, 2P): real and imaginary parts; cosines' then sines'
    turn: Array  # (g, b), complex and of size 1
    symmetry: Array  # (g, b), int32
