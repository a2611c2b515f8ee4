"""Antenna-array patterns, fast and exact, on CuPy or NumPy.

Examples
--------
>>> import gpuarray as ga
>>> line, weights = ga.linear_array(10), ga.tapers.chebyshev(10, sll_db=[-20, -30])
>>> ga.beam_metrics(line, weights).sll_db.round(6)
array([-20., -30.])
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import elements, tapers
from ._backend import BackendError, BackendInfo, backend_info, to_device, to_numpy
from ._benchmark.sweep import Benchmark, benchmark
from .analysis.directivity import beam_solid_angle, directivity, radiated_power
from .analysis.gain import eirp_w, gain, realized_gain
from .analysis.metrics import BeamMetrics, Lobes, beam_metrics, lobes, nulls, side_lobe_db
from .analysis.sampled import sampled_directivity
from .analysis.tolerance import Percentiles, Tolerance, Trial, tolerance
from .coupling import Coupling
from .directions import Directions, angles, az_el, compass, sphere, uv, uv_grid
from .excitation import broadside, end_fire, hansen_woodyard, progressive_phase, quantize, steer
from .geometry import (
    Geometry,
    circular_array,
    cylindrical_array,
    hexagonal_array,
    linear_array,
    linear_array_at,
    rectangular_array,
    triangular_array,
)
from .patterns import (
    Plan,
    VectorField,
    array_factor,
    pattern,
    phasors,
    power_pattern,
    steering_matrix,
    vector_pattern,
)
from .units import field_db, power_db

if TYPE_CHECKING:
    from . import distributed as distributed
    from . import io as io
    from . import plot as plot
    from . import synthesis, theory
    from . import torch as torch

__version__ = "0.1.0"

__all__ = [
    "BackendError", "BackendInfo", "BeamMetrics", "Benchmark", "Coupling", "Directions", "Geometry",
    "Lobes", "Percentiles", "Plan", "Tolerance", "Trial", "VectorField", "angles", "array_factor",
    "az_el", "backend_info", "beam_metrics", "beam_solid_angle", "benchmark", "broadside",
    "circular_array", "compass", "cylindrical_array", "directivity", "eirp_w", "elements",
    "end_fire", "field_db", "gain", "hansen_woodyard", "hexagonal_array", "linear_array",
    "linear_array_at", "lobes", "nulls", "pattern", "phasors", "power_db", "power_pattern",
    "progressive_phase", "quantize", "radiated_power", "realized_gain", "rectangular_array",
    "sampled_directivity", "side_lobe_db", "sphere", "steer", "steering_matrix", "synthesis",
    "tapers", "theory", "to_device", "to_numpy", "tolerance", "triangular_array", "uv", "uv_grid",
    "vector_pattern",
]  # fmt: skip

# Loaded when first used. Those not in __all__ would shadow other packages in a star import.
_LATE = ("distributed", "io", "plot", "synthesis", "theory", "torch")


def __getattr__(name: str) -> object:
    if name in _LATE:
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, "__version__", *_LATE} - {"torch"})
