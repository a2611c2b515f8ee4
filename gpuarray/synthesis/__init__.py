"""Designs that need a geometry or a goal. All are batched, and take ``backend=``."""

from ._beamwidth import fewest_elements, lowest_sll_db
from ._directivity import max_directivity
from ._nulls import place_nulls
from ._shaped import least_squares, woodward_lawson

__all__ = [
    "fewest_elements",
    "least_squares",
    "lowest_sll_db",
    "max_directivity",
    "place_nulls",
    "woodward_lawson",
]
