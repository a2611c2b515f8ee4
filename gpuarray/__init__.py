"""Antenna-array patterns, fast and exact, on CuPy or NumPy."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_MODULES = ("distributed", "elements", "io", "plot", "synthesis", "tapers", "theory", "torch")
_NAMES = {
    "_backend": "BackendError backend_info to_device to_numpy",
    "units": "field_db power_db",
    "geometry": "Geometry circular_array cylindrical_array hexagonal_array linear_array "
    "linear_array_at rectangular_array triangular_array",
    "directions": "Directions angles az_el compass sphere uv uv_grid",
    "excitation": "broadside end_fire hansen_woodyard progressive_phase quantize steer",
    "patterns": "Plan array_factor pattern phasors steering_matrix",
    "analysis.directivity": "beam_solid_angle directivity radiated_power",
    "analysis.sampled": "sampled_directivity",
    "analysis.metrics": "BeamMetrics Lobes beam_metrics lobes nulls",
    "analysis.tolerance": "Tolerance tolerance",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    for module, names in _NAMES.items():
        if name in names.split():
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
