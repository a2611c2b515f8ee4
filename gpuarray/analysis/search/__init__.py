"""Finding peaks, lobes, widths and nulls.

`dispatch` sends each design to the `linear` search, if its pattern depends only on the angle from a
line's axis, or else to the `planar` one. `cut` marks one sampled cut, for the plots.
"""

from .beam import Beam, SearchOptions, warn_of_failures
from .dispatch import find_lobes, find_nulls, find_peak, is_round, measure, search_cost
