"""Realized gain, gain and EIRP: |F|² of a calibrated element, over the power that is fed in."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import Array, Backend, beside, is_lazy, namespace, select, to_numpy, warn
from .._core import Options, bad_type, bad_value, broadcast, checks, split
from .._engine import Levels
from .._model import ArrayModel, energy
from ..coupling import Coupling
from ..directions import Directions, as_directions
from ..elements._base import near_unity
from ..geometry import Geometry
from ..patterns._levels import precision
from ..patterns._plan import checked, evaluate
from .power import mean_power
from .search import find_peak, search_cost, warn_of_failures

__all__ = ["eirp_w", "gain", "realized_gain"]

_SAFE_WATTS = 1e20  # within this factor of 1, single precision holds the power
MOST_EXCESS_DB = 0.1  # of a gain over the directivity, before it gets a warning


def realized_gain(
    geometry: Geometry,
    weights: Any = None,
    directions: Directions | None = None,
    *,
    element: Any,
    polarization: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The realized gain |F|² / Σ|w|², as a ratio. It counts both mismatch and loss.

    Parameters
    ----------
    weights
        ``(*batch, N)``: the waves incident on the ports; uniform by default. An all-zero row gives
        NaN and a warning.
    directions
        Where to read it. By default, at the pattern's true peak, which is searched for.
    element
        A calibrated one: `elements.embedded`, `elements.three_gpp` or `elements.with_gain`.
    polarization
        One component, as for `gpuarray.pattern`, which gives the partial gain.

    The other parameters are those of `power_pattern`.

    Returns
    -------
    array
        ``(*batch, *directions.shape)``, or ``(*batch)`` at the peak or when paired.

    Warns
    -----
    UserWarning
        If the gain at the peak is over 0.1 dB above the directivity, as isolated patterns allow.
        3GPP's element is exempt, and gains in given directions are not checked.

    Examples
    --------
    >>> import gpuarray as ga
    >>> panel, element = ga.rectangular_array(8, 8), ga.elements.three_gpp()
    >>> float(ga.power_db(ga.realized_gain(panel, element=element)).round(2))
    26.06
    """
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    return _gain(geometry, weights, directions, element, polarization, options, "incident")


def gain(
    geometry: Geometry,
    weights: Any = None,
    directions: Directions | None = None,
    *,
    element: Any,
    coupling: Coupling,
    polarization: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The gain |F|² / wᴴ(1 − SᴴS)w, as a ratio. It counts loss, but not mismatch.

    The divisor is the power that the ports accept. `coupling` gives only that: it does not change
    the field, so it belongs with embedded patterns. Its batch broadcasts with the others. The
    other parameters are those of `realized_gain`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> lone, mismatch = ga.linear_array(1), ga.Coupling([[0.5]])
    >>> wire = ga.elements.with_gain(ga.elements.short_dipole(), ga.power_db(1.5 * 0.75))
    >>> float(ga.gain(lone, element=wire, coupling=mismatch).round(6))
    1.5
    """
    hint = "make one with ga.Coupling(s) or io.read_touchstone; without S, use realized_gain"
    ports = checks.instance("coupling", coupling, Coupling, hint)
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    return _gain(geometry, weights, directions, element, polarization, options, ports)


def eirp_w(
    geometry: Geometry,
    weights: Any = None,
    directions: Directions | None = None,
    *,
    element: Any,
    polarization: Any = None,
    paired: bool = False,
    dtype: DTypeLike | None = None,
    method: str = "auto",
    backend: str | None = None,
    memory_limit: float | None = None,
    threads: int | None = None,
    check_finite: bool = True,
    progress: bool = False,
) -> Array:
    """The equivalent isotropically radiated power |F|², in watts, with |w|² watts into each port.

    The parameters are those of `realized_gain`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> panel, element = ga.rectangular_array(8, 8), ga.elements.three_gpp()
    >>> eirp = ga.eirp_w(panel, np.full(64, 0.1), element=element)  # 10 mW each
    >>> float(ga.power_db(eirp).round(2))  # dBW
    24.12
    """
    options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress, paired)
    return _gain(geometry, weights, directions, element, polarization, options, None)


def _gain(
    geometry: Geometry,
    weights: Any,
    directions: Directions | None,
    element: Any,
    polarization: Any,
    options: Options,
    per: Coupling | str | None,
) -> Array:
    """|F|² `per` watt that is incident, or that a coupling accepts; or else undivided."""
    if isinstance(weights, Directions):
        raise bad_type("weights is a Directions; for uniform weights, pass directions= by name")
    if directions is not None:
        as_directions(directions)
    elif options.paired:
        raise bad_value("paired=True needs directions, one for each beam")
    options = checked(options._replace(dtype=precision(options.dtype)))
    array = ArrayModel.checked(geometry, weights, element, polarization, dask=True)
    if not array.element_model.is_calibrated:
        raise bad_value(
            "element is not calibrated, so |F|² is not known to be gain; state its gain with "
            "elements.with_gain(element, gain_dbi), or use directivity"
        )
    if isinstance(per, Coupling):
        if per.size != geometry.size:
            raise bad_value(f"coupling has {per.size} ports, but the geometry has {geometry.size}")
        broadcast(**array.batches, coupling=per.batch_shape)
        if is_lazy(weights) and per.batch_shape:
            raise bad_value("coupling has a batch, which Dask weights cannot be used with")
    if is_lazy(weights):
        real = np.finfo(options.dtype).dtype
        return array.lazily(partial(_power_per, per), directions, options, dtype=real)
    return _power_per(per, array, directions, options)


def _power_per(
    per: Coupling | str | None, array: ArrayModel, directions: Directions | None, options: Options
) -> Array:
    if options.check_finite:
        checks.finite("weights", array.weights)
    options, incident = options._replace(check_finite=False), _incident_w(array, options)
    if per is not None and not ((incident > 1 / _SAFE_WATTS) & (incident < _SAFE_WATTS)).all():
        with beside(weights := array.weights):  # a gain is the same at any scale
            largest = abs(weights).max(axis=-1, keepdims=True).astype(float)
            array = ArrayModel(array.geometry, weights / (largest + (largest == 0)), array.element)
        incident = _incident_w(array, options)
    watts = incident
    if isinstance(per, Coupling):
        limits = {name: getattr(options, name) for name in ("backend", "memory_limit", "threads")}
        watts = to_numpy(per.accepted_power_w(array.weights, check_finite=False, **limits))
    watts = np.where(watts > 0, watts, np.nan)

    if directions is None:
        result = _at_peak(array, options, watts)
    else:
        result = evaluate(array, directions, options, levels=Levels())
    if per is None:
        return result
    if unfed := np.count_nonzero(np.isnan(watts)):
        fault = f"feed no power in {unfed} of {watts.size} rows, whose gain is NaN"
        cause = "; they are zero there, or the ports reflect it all" * isinstance(per, Coupling)
        warn(f"the weights {fault}{cause}", RuntimeWarning)
    after = (1,) * (0 if directions is None or options.paired else len(directions.shape))
    with beside(result):
        watts = namespace(result).asarray(watts.astype(result.dtype).reshape(watts.shape + after))
        if np.broadcast_shapes(result.shape, watts.shape) != result.shape:
            return result / watts  # the coupling has a batch of its own
        result /= watts
        return result


def _incident_w(array: ArrayModel, options: Options) -> Array:
    """Σ|w|² for each row of the weights, on the host."""
    weights = array.weights
    with select(
        "numpy" if namespace(weights) is np else "auto", weights, memory_limit=options.memory_limit
    ) as be:

        def block(some: Array) -> Array:
            return energy(be, be.asarray(some, complex))

        with np.errstate(all="ignore"):
            each = 64 * array.geometry.size
            return np.asarray(
                to_numpy(split(be, block, weights.shape[:-1], weights, row_bytes=each))
            )


def _at_peak(array: ArrayModel, options: Options, watts: Array) -> Array:
    """The highest |F|². It warns if the array radiates more than the `watts` that it is fed."""
    real = np.finfo(options.dtype).dtype

    def block(some: ArrayModel) -> tuple[Array, Array]:
        scaled, scale, squares = _near_unity(be, some.without_dead())
        peak = find_peak(be, scaled)[0]
        warn_of_failures(np.isnan(to_numpy(peak)) & (to_numpy(squares) > 0))
        radiated = be.xp.zeros(peak.shape)
        if not array.element_model.has_nominal_gain:
            radiated = mean_power(be, scaled.whole(), may_be_nan=True) * scale
        return be.xp.where(squares > 0, peak * scale, 0.0).astype(real), radiated

    with array.select(options, **search_cost(array, math.prod(array.batch), "peak")) as be:
        be.require(array.batch, real)
        if 0 in array.batch:
            return be.deliver(be.xp.empty(array.batch, real))
        peak, radiated = array.split(be, block, array.batch)
    excess = float(np.fmax.reduce(to_numpy(radiated) / watts, None, initial=0))
    if excess > 10 ** (MOST_EXCESS_DB / 10):
        cause = (
            "Isolated patterns leave out coupling; use embedded ones, or state no more gain than "
            "each element's share of the aperture allows"
            if array.element_model.home is None
            else "Check that the embedded patterns are in peak volts, for their incident_power_w"
        )
        warn(
            f"the gain is {10 * math.log10(excess):.2f} dB above the directivity, so this array "
            f"would radiate more power than it is fed. {cause}"
        )
    return peak


def _near_unity(be: Backend, array: ArrayModel) -> tuple[ArrayModel, Array, Array]:
    """The array as a search needs it, the factor that restores its power, and its own Σ|w|²."""
    assert array.element is not None
    element, factors = near_unity(array.element)
    weights = be.asarray(array.weights, complex)
    squares = energy(be, weights)
    weights = weights / be.xp.sqrt(be.xp.where(squares > 0, squares, 1.0))[..., None]
    scale = squares * be.asarray(np.square(factors))
    return ArrayModel(array.geometry, weights, element), scale, squares
