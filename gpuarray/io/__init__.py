"""Layouts, weights, element patterns and whole arrays from users' files; tables and patterns out.

A file that is ambiguous or cut short raises `ValueError` with its path, the line, the cause
and the argument that settles it. Nothing in a file is evaluated or unpickled.
"""

from ._array import SolvedArray, read_array
from ._element import read_element
from ._embedded import read_embedded
from ._frame import apply_frame
from ._geometry import read_geometry
from ._pattern import SavedPattern, read_pattern, write_pattern
from ._spreadsheet import write_metrics, write_weights
from ._touchstone import read_touchstone
from ._weights import read_weights

__all__ = [
    "SavedPattern",
    "SolvedArray",
    "apply_frame",
    "read_array",
    "read_element",
    "read_embedded",
    "read_geometry",
    "read_pattern",
    "read_touchstone",
    "read_weights",
    "write_metrics",
    "write_pattern",
    "write_weights",
]
