"""The search of lines, in the cosine u of the angle from their axis.

`sampling` samples each block of rows, and `element_cut` fits their element. The kernels read the
pattern through `cells`, and walk along it by `turns`. `highest` chooses where to walk.
"""

from .axis import FILLS_NULLS, Lines, as_lines
from .element_cut import ring_samples
from .layout import unit_weights
from .search import lobes, measure, nulls
