"""The search of a pattern that varies in two angles: planes, volumes and conformal arrays.

`batch` sorts the rows by `shape` into an `antenna` at a time. A `survey` samples its pattern on
`charts` sized from the aperture, and each sample that may lie on a lobe of interest starts a
`climb`. `summits` tells which tops are one lobe, `main_beam` settles ties, and `cuts` measures the
widths. Sums over elements, and all work on charts, run on the backend; the few candidates of each
row are steered from the host.
"""

from .search import find_peak, lobes, measure

__all__ = ["find_peak", "lobes", "measure"]
