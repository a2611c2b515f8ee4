"""Element patterns: the field of one antenna against direction.

The pattern of an array is the element's field times the array factor. The model is scalar, and
the elements do not couple. Wherever an ``element`` is asked for, a function from unit vectors
``(..., 3)`` to field ``(...)`` will do as well; it is always given NumPy arrays.
"""

from ._base import Element
from ._formulas import cosine, dipole, isotropic, short_dipole, three_gpp
from ._function import Function as _Function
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


def _as_element(element: object) -> Element:
    """Return the ``element`` argument of a public function as an `Element`."""
    if element is None:
        return isotropic()
    if isinstance(element, Element):
        return element
    for maker in (cosine, dipole, isotropic, short_dipole, tabulated, three_gpp):
        if element is maker:
            name = maker.__name__
            raise TypeError(f"element is the function {name} itself; call it: elements.{name}(...)")
    if callable(element):
        return _Function(element)
    raise TypeError(
        f"element is of type {type(element).__name__}; pass one from gpuarray.elements, such as "
        "dipole() or tabulated(theta_deg, phi_deg, field), or a function of unit vectors (..., 3)"
    )
