"""Amplitude tapers: a wider beam in exchange for lower side lobes.

Design parameters broadcast, and the result is ``(*batch, N)``. With an array `n`, N is the largest
count and shorter rows end in zeros. Every taper takes these options:

normalize : {"peak", "edge", "sum", "power"}
    What is scaled to 1: the largest magnitude, the end elements' magnitude, Σw, or Σ|w|².
dtype : {numpy.float64, numpy.float32}
    Precision of the result. The design itself is always done in double.
backend : {"numpy", "cupy", "auto"}, optional
    Where the work runs.
"""

from ._bayliss import bayliss
from ._chebyshev import chebyshev
from ._circular import circular_taylor
from ._classic import binomial, edge, triangular, uniform
from ._planar import planar_chebyshev, separable
from ._superdirective import end_fire_chebyshev, riblet
from ._taylor import taylor

__all__ = [
    "bayliss",
    "binomial",
    "chebyshev",
    "circular_taylor",
    "edge",
    "end_fire_chebyshev",
    "planar_chebyshev",
    "riblet",
    "separable",
    "taylor",
    "triangular",
    "uniform",
]
