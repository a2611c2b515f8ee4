"""Evaluating array factors: the planner, and one file for each method."""

from .element_fields import ElementFields, share_a_pattern
from .engine import METHODS, Engine
from .estimate import Estimate
from .methods.stencil import DOUBLE, SINGLE
from .pairing import Pairing
from .power import Levels
from .problem import Request, part
from .small import small_pattern
from .sums import fourier_sum, phasor_table
from .tensor import fill_tensor
