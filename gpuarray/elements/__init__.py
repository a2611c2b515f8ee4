"""Element patterns: the field of one antenna against direction.

The pattern of an array is the element's field times the array factor. The model is scalar, and
the elements do not couple. Wherever an ``element`` is asked for, a function from unit vectors
``(..., 3)`` to field ``(...)`` will do as well; it is always given NumPy arrays.
"""

from ._base import Element
from ._formulas import cosine, dipole, isotropic, short_dipole, three_gpp
from ._table import Tabulated, tabulated

__all__ = [
    "Element",
    "Tabulated",
    "cosine",
    "dipole",
    "isotropic",
    "short_dipole",
    "tabulated",
    "three_gpp",
]
