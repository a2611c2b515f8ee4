"""Element patterns: the field of one antenna against direction.

An element is scalar or polarised. Dipoles and tables of two components are polarised, and
`polarized` makes any other so. Only `embedded` patterns include coupling. Wherever an ``element``
is asked for, a function from unit vectors ``(..., 3)`` to a scalar field ``(...)`` will do as well;
it is always given NumPy arrays.
"""

from ._base import Element
from ._combined import over_ground, per_element, polarized, with_gain
from ._embedded import embedded
from ._formulas import cosine, dipole, isotropic, short_dipole, three_gpp
from ._table import Tabulated, tabulated

__all__ = [
    "Element",
    "Tabulated",
    "cosine",
    "dipole",
    "embedded",
    "isotropic",
    "over_ground",
    "per_element",
    "polarized",
    "short_dipole",
    "tabulated",
    "three_gpp",
    "with_gain",
]
