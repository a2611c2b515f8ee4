"""The search of a pattern that varies in two angles: planes, volumes and conformal arrays.

`groups` sorts the rows by shape and size, and gives each group a `SearchSpace`. A coarse `scan`
samples the pattern on `grids` sized from the aperture, and `refine` takes each sample that may lie
on a lobe of interest to its maximum. `maxima` tells which of those are one lobe, `main_beam`
settles ties, and `cuts` measures the widths. `seeds`, `refine` and `cuts` are kernels, which
read the pattern through `reading`. Only ties and ridges are left to the host.
"""

from .search import lobes, measure
