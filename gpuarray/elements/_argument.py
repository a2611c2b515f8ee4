"""The ``element`` argument of the public functions."""

from ._base import Element
from ._formulas import cosine, dipole, isotropic, short_dipole, three_gpp
from ._function import Function
from ._table import tabulated


def as_element(element: object) -> Element:
    """Return the ``element`` argument of a public function as an `Element`."""
    if isinstance(element, Element):
        return element
    for maker in (cosine, dipole, isotropic, short_dipole, tabulated, three_gpp):
        if element is maker:
            name = maker.__name__
            raise TypeError(f"element is the function {name} itself; call it: elements.{name}(...)")
    if callable(element):
        return Function(element)
    raise TypeError(
        f"element is of type {type(element).__name__}; pass one from gpuarray.elements, such as "
        "dipole() or tabulated(theta_deg, phi_deg, field), or a function of unit vectors (..., 3)"
    )
