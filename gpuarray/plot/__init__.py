"""Pictures of patterns, polarisation, coupling, layouts and tolerance studies, on Matplotlib.

A plot of a pattern takes a geometry and its weights, and samples finely enough for the aperture.
It also takes directions and the field in them, for a pattern that is already computed or measured.
Each draws on ``ax=``, or on a new figure, and returns the axes. Matplotlib loads with the first.
"""

from ._bands import tolerance_bands
from ._cuts import cut, heat_map, polar
from ._layout import layout
from ._maps import surface, theta_phi_map, uv_map
from ._polarized import axial_ratio, cross_polar
from ._reflection import active_reflection

__all__ = [
    "active_reflection",
    "axial_ratio",
    "cross_polar",
    "cut",
    "heat_map",
    "layout",
    "polar",
    "surface",
    "theta_phi_map",
    "tolerance_bands",
    "uv_map",
]
