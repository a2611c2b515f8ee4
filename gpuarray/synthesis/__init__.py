"""Designs that need a geometry or a goal. All are batched, and take ``backend=``."""

from ._beamwidth import fewest_elements, lowest_sll_db
from ._directivity import max_directivity
from ._least_squares import least_squares
from ._nulls import place_nulls
from ._woodward import woodward_lawson

__all__ = [
    "fewest_elements",
    "least_squares",
    "lowest_sll_db",
    "max_directivity",
    "place_nulls",
    "woodward_lawson",
]
