"""The public functions that make an element from others."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._backend import Array
from .._core import bad_type, bad_value, broadcast, checks
from .._numerics import polar_vectors
from ._base import Element, model_of
from ._derived import Scaled
from ._function import as_element
from ._ground import OverGround
from ._model import ElementModel
from ._per_element import assembled
from ._polarization import vector_form
from ._polarized import with_polarization
from ._table import stacked, stacking_key

_HIGHEST = 100  # wavelengths over ground, where the image already makes 200 lobes
_MOST_GAIN_DBI = 200
_NO_PHASES = "is a table of the magnitudes of two components, without their phases"


def polarized(element: Any, polarization: Any) -> Element:
    """Return a scalar pattern with a polarisation, which turns with the element.

    Parameters
    ----------
    element : Element or callable
        Its field is the amplitude. Any polarisation that it has is replaced.
    polarization : {"x", "y", "rhcp", "lhcp", "theta", "phi"} or a Jones pair
        In the element's own axes. ``"x"`` and ``"y"`` are Ludwig's third definition about its
        boresight, or about +z if it has none. ``"rhcp"`` and ``"lhcp"`` are (x ∓ jy)/√2 of those,
        so rolling the element shifts its phase. A pair is on θ̂ and φ̂, and is normalised.

    Examples
    --------
    >>> import gpuarray as ga
    >>> patch = polarized(ga.elements.cosine(1), "rhcp")
    >>> field = ga.vector_pattern(ga.linear_array(1), [2**0.5], ga.angles(0), element=patch)
    >>> np.round([field.e_theta, field.e_phi], 12) + 0
    array([1.+0.j, 0.-1.j])
    """
    return with_polarization(as_element(element), polarization)


def over_ground(element: Any, height: ArrayLike) -> Element:
    """Return a polarised element together with its image in a perfectly conducting ground.

    The ground is the new element's own z = 0. That is its phase origin, so it is the point on the
    ground that a geometry places. There is no field below. The image changes the gain, so the
    result is not calibrated: see `with_gain`.

    Parameters
    ----------
    height : float or array_like
        In wavelengths, from 0 to 100. An array broadcasts into the batch.

    Examples
    --------
    >>> import gpuarray as ga
    >>> level = over_ground(ga.elements.short_dipole("x"), 0.25)
    >>> level(ga.angles([0, 90, 120], 90)).round(12)
    array([2., 0., 0.])
    """
    element, heights = as_element(element), checks.real("height", height, host=True)
    checks.require("height", heights, heights >= 0, "zero or positive, in wavelengths")
    checks.at_most("height", heights, _HIGHEST, "wavelengths")
    broadcast(element=element.batch_shape, height=heights.shape)
    if not vector_form(model_of(element), "the sign of its image").has_signs:
        raise bad_value(
            f"element {_NO_PHASES}, so its image cannot be added; give it the complex field"
        )
    return OverGround(element, heights.copy())


def per_element(elements: Any, index: ArrayLike | None = None) -> Element:
    """Return a different pattern for each element of an array: ``elements[index[n]]``.

    Parameters
    ----------
    elements : sequence of Element, or Element
        All scalar or all polarised. Their batches broadcast. Of one element with a batch, the last
        axis lists the patterns.
    index : array_like of int, shape (N,), optional
        Each element's pattern. By default there is one for each, in order.

    Examples
    --------
    >>> import gpuarray as ga
    >>> tables = ga.elements.tabulated([0, 90, 180], None, [[1, 1, 1], [3, 3, 3]])
    >>> pair, broadside = ga.linear_array(2), ga.angles(90)
    >>> ga.pattern(pair, [1, 1], broadside, element=tables).real  # a batch of two arrays
    array([2., 6.])
    >>> float(ga.pattern(pair, [1, 1], broadside, element=per_element(tables)).real)
    4.0
    """
    if isinstance(elements, Element) and elements.batch_shape:
        listed, count = [elements], elements.batch_shape[-1]
    elif isinstance(elements, Iterable) and not isinstance(elements, str):
        count = len(listed := [as_element(each) for each in elements])
    else:
        raise bad_type(
            f"elements is one {type(elements).__name__}; it must be a list of elements, or an "
            "element whose batch lists the patterns along its last axis"
        )
    if not count:
        raise bad_value("elements is empty; it must have at least one pattern")
    chosen = np.arange(count) if index is None else checks.counts("index", index, least=0)
    if chosen.ndim != 1 or not chosen.size:
        raise bad_value(f"index has shape {chosen.shape}; it must have one entry for each element")
    checks.require("index", chosen, chosen < count, f"under {count}, the number of patterns")
    _check_members(listed)
    if isinstance(elements, Element):
        return assembled(listed, [count], 0 * chosen, chosen.copy())

    # Tables on one grid are interpolated together, and equal elements are evaluated once.
    alike: dict[object, dict[Element, int]] = {}
    places = {}
    for k in np.unique(chosen).tolist():
        group = alike.setdefault(key := stacking_key(listed[k]) or listed[k], {})
        places[k] = list(alike).index(key), group.setdefault(listed[k], len(group))
    members = [
        stacked(list(each)) if len(each) > 1 else next(iter(each)) for each in alike.values()
    ]
    counts = [len(each) * (len(each) > 1) for each in alike.values()]
    return assembled(members, counts, *np.array([places[k] for k in chosen.tolist()]).T.copy())


def _check_members(members: list[Element]) -> None:
    models = [model_of(each) for each in members]
    if any(each.is_indexed for each in models):
        raise bad_value("elements holds one that already has a pattern for each element")
    has_signs = [each.vector is None or each.vector.has_signs for each in models]
    if any(has_signs) and not all(has_signs):
        raise bad_value(
            f"elements[{has_signs.index(False)}] {_NO_PHASES}, so it cannot be added to the "
            "others; give it the complex field"
        )
    is_scalar = [each.vector is None for each in models]
    if any(is_scalar) and not all(is_scalar):
        raise bad_value(
            f"elements[{is_scalar.index(True)}] is scalar but elements[{is_scalar.index(False)}] "
            "is polarised, so their fields cannot be added; give the scalar one a polarisation "
            "with elements.polarized"
        )


def with_gain(
    element: Any, gain_dbi: ArrayLike | None = None, *, cell_area: ArrayLike | None = None
) -> Element:
    """Return the element scaled so that its |field|² is its realized gain.

    Such an element is *calibrated*, as `gpuarray.realized_gain` needs. Give one of the two
    parameters; an array broadcasts into the batch.

    Parameters
    ----------
    gain_dbi : float or array_like
        The realized gain at its peak. For `per_element`, that of the strongest pattern.
    cell_area : float or array_like
        The area A that it has in a large array, in square wavelengths. Its peak gain is 4πA.

    Examples
    --------
    >>> import gpuarray as ga
    >>> patch = with_gain(ga.elements.cosine(0.5), cell_area=0.25)
    >>> (patch(ga.angles([0, 60])) ** 2 / np.pi).round(12)
    array([1. , 0.5])
    """
    element = as_element(element)
    if (gain_dbi is None) == (cell_area is None):
        raise bad_type("with_gain takes either gain_dbi or cell_area, and needs one of them")
    if gain_dbi is None:
        name, gain = "cell_area", 4 * np.pi * checks.positive("cell_area", cell_area)
    else:
        name, level = "gain_dbi", checks.real("gain_dbi", gain_dbi, host=True)
        limits = f"between -{_MOST_GAIN_DBI} and {_MOST_GAIN_DBI}, in decibels"
        checks.require(name, level, abs(level) <= _MOST_GAIN_DBI, limits)
        gain = 10 ** (level / 10)
    broadcast(**{"element": element.batch_shape, name: np.shape(gain)})
    element = element._unscaled()[0]
    peak = _exact_peak(model_of(element)).reshape(element.batch_shape)
    if not peak.all():
        raise bad_value("element has no field in any direction, so it cannot be given a gain")
    return Scaled(element, np.asarray(np.sqrt(gain) / peak), is_calibrated=True)


def _exact_peak(model: ElementModel) -> Array:
    """Each row's largest |E|: the highest lobes on a grid, each followed on ever finer ones."""
    if model.formula is not None or model.is_isotropic:
        return model.peak
    model.require_resolvable()
    count = max(48, 4 * int(model.degree))
    angles, around = np.arange(2 * count) * (np.pi / count), np.linspace(-1, 1, 9)
    sphere = polar_vectors(angles[: count + 1, None], angles)
    indices = [0] if model.kinds is None else np.unique(model.kinds, return_index=True)[1].tolist()
    peaks = np.zeros((model.rows, len(indices)))
    for row, k in np.ndindex(peaks.shape):
        size = abs(model.field(sphere, row, indices[k])[0])
        is_top = size >= np.max([np.roll(size, n, axis) for n in (1, -1) for axis in (0, 1)], 0)
        best = np.argsort(-size * is_top, axis=None)[:12]
        theta, phi = (angles[each] for each in np.unravel_index(best, size.shape))
        for step in (np.pi / count) / 2.5 ** np.arange(16):
            down, across = theta[:, None] + step * around, phi[:, None] + step * around
            near = polar_vectors(down[..., None], across[:, None])
            size = abs(model.field(near, row, indices[k])[0])
            i, j = divmod(size.reshape(len(size), -1).argmax(axis=1), around.size)
            theta, phi = theta + step * around[i], phi + step * around[j]
        peaks[row, k] = size.max()
    return peaks.max(axis=1)
