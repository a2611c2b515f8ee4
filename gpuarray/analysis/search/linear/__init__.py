"""The search of lines whose pattern depends only on the angle from their axis.

`sampling` makes a `LineCut` of each block of rows. `extrema` finds the maxima and minima in its
cells, and `highest` and `widths` choose which cells to look in.
"""

from .axis import FILLS_NULLS, Lines, as_lines
from .search import find_peak, lobes, measure, nulls
