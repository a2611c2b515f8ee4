"""A linear component on the poles of its basis, where it depends on the side of approach.

A search can step over the highest of those values, so they are found in closed form.
"""

import numpy as np

from ..._backend import Array, Backend
from ..._model import ArrayModel
from ...directions import Directions
from ...geometry._geometry import frames_of

_ASIDE = 1e-9  # radians: far above the rounding of a turned axis, and far inside any lobe
_SIDES = np.arange(3) * (np.pi / 3)  # of the basis, whose power repeats every half turn


def highest_on_poles(be: Backend, array: ArrayModel) -> tuple[Array, Array]:
    """The highest power ``(*batch)`` beside either pole, and that pole ``(*batch, 3)``.

    As the basis turns by ψ the power is a + b cos 2ψ + c sin 2ψ, which three values fix. It turns
    once in a circuit of a pole of θ̂, and twice round the back pole of Ludwig's axes.
    """
    reading, xp = array.element_model.reading, be.xp
    assert reading is not None
    axes = reading.basis.frame.reshape(*array.batches["element"], 3, 3)
    if (frames := frames_of(array.geometry)) is not None:
        axes = frames[..., 0, :, :] @ axes
    axes = axes.reshape((1,) * (len(array.batch) + 2 - axes.ndim) + axes.shape)
    phi = _SIDES / (2 if reading.basis.is_ludwig else 1)
    own = np.stack(np.broadcast_arrays(_ASIDE * np.cos(phi), _ASIDE * np.sin(phi), [[1], [-1]]), -1)
    beside = Directions(np.einsum("...ij,psj->ps...i", axes, own))
    power = be.asarray(array.power(be, beside, paired=True))
    mean = power.mean(axis=1)
    highest = mean + xp.sqrt(2 * xp.square(power - mean[:, None]).mean(axis=1))
    signs = xp.where(highest[0] >= highest[1], 1.0, -1.0)
    return highest.max(axis=0), signs[..., None] * be.asarray(axes[..., 2])
