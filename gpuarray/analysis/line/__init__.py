"""The search for lines whose pattern depends only on the angle from their axis.

`sampling` makes a `trace.Trace` of each block of rows, `turns` finds turning points in its
cells, and `highest` and `widths` choose which cells to look in.
"""

from .axis import Lines, find_lines, is_round
from .search import find_peak, lobes, measure, nulls

__all__ = ["Lines", "find_lines", "find_peak", "is_round", "lobes", "measure", "nulls"]
