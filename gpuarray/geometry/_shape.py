"""Whether an array is nearly a line or nearly a plane."""

import numpy as np

from .._backend import Array

# In wavelengths rms. Scatter this small is an error of construction, not part of a design: it
# leaves a line its cones, and leaves a plane a mirror beam within 7 dB of the real one.
_LINE_SCATTER = 0.03
_PLANE_SCATTER = 0.1
# Two layers 0.2 wavelengths apart lie exactly on a limit. They are past it, whatever the rounding.
_UNDER = 1 - 1e-6


def line_or_plane(variances: Array) -> tuple[Array, Array]:
    """Which arrays are lines, and which planes, from rising principal variances ``(G, 3)``."""
    thin, wide, long = np.sqrt(np.maximum(variances, 0)).T
    line = wide < _UNDER * np.minimum(_LINE_SCATTER, 0.1 * long)
    level = thin <= _UNDER * np.maximum(np.minimum(_PLANE_SCATTER, 0.25 * wide), 0.01 * wide)
    return line, ~line & (long > 0) & level
