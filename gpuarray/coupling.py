"""Mutual coupling: what an array's ports reflect, accept and carry when they are fed together."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from . import _emf
from ._backend import (
    Array,
    Backend,
    Resident,
    beside,
    count_true,
    namespace,
    select,
    to_device,
    to_numpy,
    warn,
)
from ._core import Options, Shape, bad_type, bad_value, broadcast, checks, split
from .directions import host_index
from .elements._base import Element, model_of
from .geometry._geometry import Geometry, as_geometry, frames_of, home_of, positions_of

__all__ = ["Coupling"]

_USUAL_Z0_OHM = 50
_MOST_PASSIVE_GAIN = 1.01  # in amplitude, 0.09 dB: a measured or meshed S can be so far out
_SHORTEST_DIPOLE = 1e-3  # wavelengths; its field's three terms cancel to 1e-5 of their size
_BYTES_PER_WEIGHT = 160  # the waves in and out, and the temporaries of a formula


class Coupling(Resident):
    """The scattering matrix of an array's ports. Immutable.

    Weights are incident waves w, each of |w|² watts, and the waves that come back are b = S w.
    The methods take weights ``(*batch, N)``, whose batch broadcasts with this one, and which are
    all 1 by default. Their options are those of `array_factor`. A coupling indexes along its batch.

    Parameters
    ----------
    s
        ``(*batch, N, N)``, or a scikit-rf ``Network``, whose frequencies make the batch and whose
        own reference impedances are used.
    z0_ohm
        The ports' reference impedances, which are those of their generators: real and positive,
        and broadcast against ``(*batch, N)``.

    Warns
    -----
    UserWarning
        If some weights would get back over 2% more power than they put in.

    Examples
    --------
    >>> import gpuarray as ga
    >>> pair = ga.Coupling([[0.1, 0.3], [0.3, 0.1]])
    >>> pair.active_reflection([[1, 1], [1, -1]]).real
    array([[ 0.4,  0.4],
           [-0.2, -0.2]])
    """

    __slots__ = ("_gpu", "_resident", "_s", "_z0")

    _s: Array  # on the host
    _z0: Array  # on the host, (*batch, N)
    _gpu: int | None
    _resident: tuple[Array, Array]  # both, where the coupling lives

    def __init__(self, s: Any, *, z0_ohm: Any = _USUAL_Z0_OHM) -> None:
        if hasattr(s, "s") and hasattr(s, "z0"):
            s, z0_ohm = s.s, _network_z0(s.z0, z0_ohm)
        matrices, z0 = _ports("s", s, z0_ohm)
        _check_passive(matrices, "s")
        self._set(np.array(matrices, complex, order="C"), z0, home_of(s, z0_ohm))

    def _set(self, s: Array, z0: Array, gpu: int | None) -> Coupling:
        self._s = np.ascontiguousarray(np.broadcast_to(s, (*z0.shape, z0.shape[-1])))
        self._z0, self._gpu = z0.copy(), gpu
        self._s.flags.writeable = self._z0.flags.writeable = False
        self._resident = self._s, self._z0
        if gpu is not None:
            self._resident = to_device(self._s, device=gpu), to_device(self._z0, device=gpu)
        return self

    @classmethod
    def from_impedance(cls, z_ohm: Any, *, z0_ohm: Any = _USUAL_Z0_OHM) -> Coupling:
        """A coupling from the impedance matrix ``(*batch, N, N)``: S = (Z − z₀)(Z + z₀)⁻¹.

        Where the ports' z₀ differ, Z is first divided by √z₀ on both sides, and z₀ becomes 1.

        Examples
        --------
        >>> import gpuarray as ga
        >>> ga.Coupling.from_impedance([[150]]).s
        array([[0.5+0.j]])
        """
        z, z0 = _ports("z_ohm", z_ohm, z0_ohm)
        each = _BYTES_PER_WEIGHT * z.shape[-1] ** 2
        s = split(Backend(), _scattering, z0.shape[:-1], (z, z.shape[:-2]), z0, row_bytes=each)
        _check_passive(s, "z_ohm")
        return make_coupling(s, z0, home_of(z_ohm, z0_ohm))

    @classmethod
    def of_dipoles(
        cls,
        geometry: Geometry,
        element: Element,
        *,
        z0_ohm: Any = _USUAL_Z0_OHM,
        radius: float = 1e-4,
        memory_limit: float | None = None,
        threads: int | None = None,
    ) -> Coupling:
        """The coupling of thin dipoles in free space, by induced EMF.

        Each wire's current is taken to be sinusoidal, and positive along its axis. The impedances
        are those of that model to about 1e-9, whatever the wires' positions and orientations. The
        model itself gives the field of thin half-wave dipoles to about 5% of the peak, and gets
        worse as the length nears a whole wavelength. The work is done on the host.

        Parameters
        ----------
        geometry
            The wires' centres; they turn with its elements. They may meet tip to tip, or at right
            angles at both their centres, where they do not couple, but not otherwise. Its batch
            becomes the coupling's. The wires keep their length in wavelengths throughout.
        element
            ``elements.dipole(length, axis)``, with or without `elements.with_gain`.
        z0_ohm
            As for `Coupling`.
        radius
            The wires' radius, in wavelengths. It sets each one's own reactance, unless the length
            is an odd number of half-waves, and how near two may come.

        Examples
        --------
        >>> import gpuarray as ga
        >>> pair = ga.Coupling.of_dipoles(ga.linear_array(2), ga.elements.dipole(axis="x"))
        >>> pair.active_impedance_ohm([1, 1]).round(2)  # Z₁₁ + Z₁₂
        array([60.56+12.61j, 60.56+12.61j])
        """
        size, own = as_geometry(geometry).size, geometry.batch_shape
        length, frame = _wire_of(element)
        if not 0 < (radius := checks.one_number("radius", radius)) <= length / 10:
            raise bad_value(
                f"radius must be positive, and at most a tenth of the length, {length:g} "
                f"wavelengths, not {radius:g}"
            )
        z0 = _reference_impedances(z0_ohm, size, geometry=own)

        def block(part: Geometry, z0: Array) -> Array:
            positions, turns = positions_of(part), frames_of(part)
            frames = np.broadcast_to(
                frame if turns is None else turns @ frame, (*positions.shape, 3)
            )
            flat = positions.reshape(-1, size, 3), frames.reshape(-1, size, 3, 3)
            z = _emf.impedances(be, *flat, length, radius)
            return _scattering(z.reshape(*part.batch_shape, size, size), z0)

        with select("numpy", threads=threads, memory_limit=memory_limit) as be:
            be.require((*z0.shape, size), complex)
            given = (to_numpy(geometry), own), z0
            s = split(be, block, z0.shape[:-1], *given, row_bytes=_emf.BYTES_PER_PAIR * size**2)
        return make_coupling(s, z0, home_of(geometry, z0_ohm))

    @property
    def s(self) -> Array:
        """The scattering matrices, ``(*batch, N, N)``."""
        return self._shown(self._resident[0])

    @property
    def z0_ohm(self) -> Array:
        """The reference impedances, ``(*batch, N)``."""
        return self._shown(self._resident[1])

    def _shown(self, array: Array) -> Array:
        if self._gpu is None:
            return array
        with array.device:
            return array.copy()  # CuPy has no read-only arrays

    @property
    def size(self) -> int:
        """The number of ports, N."""
        return self._s.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape of the batch; ``()`` for one matrix."""
        return self._s.shape[:-2]

    def active_reflection(
        self,
        weights: Any = None,
        *,
        dtype: DTypeLike = np.complex128,
        backend: str | None = None,
        memory_limit: float | None = None,
        threads: int | None = None,
        check_finite: bool = True,
    ) -> Array:
        """Each port's Γₙ = (S w)ₙ / wₙ with all of them fed, ``(*batch, N)``.

        Its magnitude can exceed 1, at a port that its neighbours feed. It is NaN where wₙ is 0.

        Examples
        --------
        >>> Coupling([[0.1, 0.3], [0.3, 0.1]]).active_reflection([1, 0]).real
        array([0.1, nan])
        """
        options = Options(backend, memory_limit, threads, dtype, check_finite=check_finite)
        return self._evaluate(_active_reflection, weights, options)

    def active_impedance_ohm(
        self,
        weights: Any = None,
        *,
        dtype: DTypeLike = np.complex128,
        backend: str | None = None,
        memory_limit: float | None = None,
        threads: int | None = None,
        check_finite: bool = True,
    ) -> Array:
        """Each port's z₀ (1 + Γₙ) / (1 − Γₙ) with all of them fed, ``(*batch, N)``.

        It is NaN where wₙ is 0, and infinite where no current flows.

        Examples
        --------
        >>> Coupling([[0.1, 0.3], [0.3, 0.1]]).active_impedance_ohm([1, -1]).real.round(2)
        array([33.33, 33.33])
        """
        options = Options(backend, memory_limit, threads, dtype, check_finite=check_finite)
        return self._evaluate(_active_impedance, weights, options)

    def tarc(
        self,
        weights: Any = None,
        *,
        dtype: DTypeLike = np.complex128,
        backend: str | None = None,
        memory_limit: float | None = None,
        threads: int | None = None,
        check_finite: bool = True,
    ) -> Array:
        """The total active reflection coefficient ‖S w‖ / ‖w‖, ``(*batch,)``.

        Its square is the share of the incident power that comes back. A row of weights that is all
        zero gives NaN, and a warning.

        Examples
        --------
        >>> Coupling([[0.1, 0.3], [0.3, 0.1]]).tarc([[1, 1], [1, -1]]).round(9)
        array([0.4, 0.2])
        """
        options = Options(backend, memory_limit, threads, dtype, check_finite=check_finite)
        tarc = self._evaluate(_tarc, weights, options)
        with beside(tarc):
            if check_finite and (silent := count_true(namespace(tarc).isnan(tarc))):
                warn(f"weights are all zero in {silent} of {tarc.size} rows, whose TARC is NaN")
        return tarc

    def accepted_power_w(
        self,
        weights: Any = None,
        *,
        dtype: DTypeLike = np.complex128,
        backend: str | None = None,
        memory_limit: float | None = None,
        threads: int | None = None,
        check_finite: bool = True,
    ) -> Array:
        """The incident power less the reflected, ‖w‖² − ‖S w‖², in watts, ``(*batch,)``.

        Examples
        --------
        >>> Coupling([[0.1, 0.3], [0.3, 0.1]]).accepted_power_w([[1, 1], [1, 0]]).round(9)
        array([1.68, 0.9 ])
        """
        options = Options(backend, memory_limit, threads, dtype, check_finite=check_finite)
        return self._evaluate(_accepted_power, weights, options)

    def currents(
        self,
        weights: Any = None,
        *,
        dtype: DTypeLike = np.complex128,
        backend: str | None = None,
        memory_limit: float | None = None,
        threads: int | None = None,
        check_finite: bool = True,
    ) -> Array:
        """The currents into the ports, √(2/z₀) (1 − S) w, in peak amperes, ``(*batch, N)``.

        They are the weights to use with an *isolated* element's pattern, if coupling scales each
        element's current without reshaping it, as it nearly does for thin dipoles. Embedded
        patterns already include the coupling, and take w itself. Currents are not incident waves,
        so they do not suit `realized_gain` or `gain`. For a half-wave dipole, the realized gain is
        η/2π times their `power_pattern`, over Σ|w|².

        Examples
        --------
        >>> Coupling([[0.1, 0.3], [0.3, 0.1]]).currents([1, 0]).real.round(9)
        array([ 0.18, -0.06])
        """
        options = Options(backend, memory_limit, threads, dtype, check_finite=check_finite)
        return self._evaluate(_currents, weights, options)

    def _evaluate(self, formula: Callable[..., Array], weights: Any, options: Options) -> Array:
        """Deliver ``formula(xp, w, b, z0)``, for as much of the batch at a time as fits."""
        n, own = self.size, self.batch_shape
        precision = checks.precision(options.dtype, np.complex128)
        real = np.finfo(precision).dtype
        w = np.ones(n) if weights is None else weights
        w = checks.weights(w, n, check_finite=options.check_finite)
        batch = broadcast(coupling=own, weights=w.shape[:-1])
        count = math.prod(batch) * n

        def block(s: Array, z0: Array, w: Array) -> Array:
            w = be.asarray(w, precision)
            b = _product(be.xp, be.asarray(s, precision), w)
            with np.errstate(all="ignore"):
                return formula(be.xp, w, b, be.asarray(z0, real))

        size = {"terms": count * (20 + n / 4), "copied": self._s.nbytes + 32 * count}
        with options.select(self, w, launches=8, single=precision == np.complex64, **size) as be:
            s, z0 = self._resident
            is_copied = precision != s.dtype or (be.on_gpu and self._gpu is None)
            if is_copied and (s.size == n * n or s.nbytes <= be.workspace // 4):
                s, is_copied = be.asarray(s, precision), False  # once, for every block
            each = _BYTES_PER_WEIGHT * n + 2 * precision.itemsize * n * n * is_copied
            return split(be, block, batch, (s, own), z0, w, row_bytes=each, may_repeat=True)

    def __getitem__(self, index: Any) -> Coupling:
        index = host_index(index if isinstance(index, tuple) else (index,))
        try:
            np.broadcast_to(0, self.batch_shape)[index]
        except IndexError as error:
            raise IndexError(
                f"a Coupling indexes along its batch, of shape {self.batch_shape} "
                f"(for the entries of its matrix, index .s): {error}"
            ) from None
        every = slice(None)
        return make_coupling(self._s[*index, every, every], self._z0[*index, every], self._gpu)

    def __iter__(self) -> Iterator[Coupling]:
        if not self.batch_shape:
            raise TypeError("this Coupling has no batch to iterate over; see .s")
        return (self[i] for i in range(self.batch_shape[0]))

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        place = "" if self._gpu is None else f", on GPU {self._gpu}"
        return f"Coupling({self.size} ports{batch}{place})"

    def __reduce__(self) -> tuple[Any, ...]:
        return make_coupling, (self._s, self._z0, self._gpu)

    def _moved(self, device: int | None) -> Coupling:
        return self if device == self._gpu else make_coupling(self._s, self._z0, device)


def make_coupling(s: Array, z0: Array, gpu: int | None = None) -> Coupling:
    """A coupling that takes over host arrays which are already checked; `z0` is ``(*batch, N)``."""
    return object.__new__(Coupling)._set(s, z0, gpu)


# The formulas, in the incident waves w and the reflected waves b


def _active_reflection(xp: Any, w: Array, b: Array, z0: Array) -> Array:
    return xp.where(w == 0, w.dtype.type(np.nan), b / w)


def _active_impedance(xp: Any, w: Array, b: Array, z0: Array) -> Array:
    impedance = xp.where(w == b, w.dtype.type(np.inf), z0 * (w + b) / (w - b))
    return xp.where(w == 0, w.dtype.type(np.nan), impedance)


def _tarc(xp: Any, w: Array, b: Array, z0: Array) -> Array:
    incident = abs(w)
    scale = incident.max(axis=-1, keepdims=True)  # so that no square overflows or vanishes
    return xp.sqrt(xp.square(abs(b) / scale).sum(-1) / xp.square(incident / scale).sum(-1))


def _accepted_power(xp: Any, w: Array, b: Array, z0: Array) -> Array:
    return (xp.square(abs(w)) - xp.square(abs(b))).sum(-1)


def _currents(xp: Any, w: Array, b: Array, z0: Array) -> Array:
    return xp.sqrt(2 / z0) * (w - b)


def _product(xp: Any, s: Array, w: Array) -> Array:
    """S w, with all the weights that share a matrix in one product, and no matrix repeated."""
    batch, n = np.broadcast_shapes(s.shape[:-2], w.shape[:-1]), w.shape[-1]
    if 0 in batch:
        return xp.empty((*batch, n), w.dtype)
    own = (1,) * (len(batch) + 2 - s.ndim) + s.shape[:-2]
    order = [*sorted(range(len(batch)), key=lambda axis: own[axis] == 1), len(batch)]
    rows = xp.broadcast_to(w, (*batch, n)).transpose(order)
    b = rows.reshape(math.prod(own), -1, n) @ s.reshape(-1, n, n).swapaxes(1, 2)
    return xp.ascontiguousarray(b.reshape(rows.shape).transpose(np.argsort(order).tolist()))


def _scattering(z: Array, z0: Array) -> Array:
    """S = 1 − 2 √z₀ (Z + z₀)⁻¹ √z₀."""
    identity, root = np.eye(z.shape[-1]), np.sqrt(z0)
    try:
        admittance = np.linalg.inv(z.astype(complex, copy=False) + z0[..., None] * identity)
    except np.linalg.LinAlgError:
        raise bad_value(
            "z_ohm has no scattering matrix, as Z + z0 is singular; the resistances of a passive "
            "array are positive"
        ) from None
    admittance *= -2 * root[..., :, None] * root[..., None, :]
    return admittance + identity


# Checks


def _ports(name: str, value: Any, z0_ohm: Any) -> tuple[Array, Array]:
    """Square matrices on the host, and their ports' reference impedances."""
    matrices = to_numpy(checks.numbers(name, value))
    if matrices.ndim < 2 or not 0 < matrices.shape[-1] == matrices.shape[-2]:
        raise bad_value(
            f"{name} must have shape (..., N, N), with a row and a column for each port and any "
            f"frequencies first, not {matrices.shape}"
        )
    checks.finite(name, matrices)
    z0 = _reference_impedances(z0_ohm, matrices.shape[-1], **{name: matrices.shape[:-2]})
    Backend().require((*z0.shape, z0.shape[-1]), complex, "the coupling")
    return matrices, z0


def _reference_impedances(z0_ohm: Any, size: int, **batches: Shape) -> Array:
    """``(*batch, size)``, with the batch that they and the others broadcast to."""
    z0 = checks.positive("z0_ohm", z0_ohm)
    if z0.shape[-1:] not in ((), (1,), (size,)):
        raise bad_value(
            f"z0_ohm must be one number, or one for each of the {size} ports along the last axis, "
            f"but has shape {z0.shape}; for one at each frequency, pass z0_ohm[:, None]"
        )
    return np.broadcast_to(z0, (*broadcast(**batches, z0_ohm=z0.shape[:-1]), size))


def _network_z0(z0: Any, z0_ohm: Any) -> Array:
    """A network's own reference impedances, which scikit-rf keeps as complex numbers."""
    z0 = np.asarray(z0)
    if not np.all((z0.real > 0) & (abs(z0.imag) <= 1e-9 * z0.real)):
        raise bad_value(
            "s is a network whose reference impedances are not real and positive; call its "
            "renormalize(50) first"
        )
    asked = checks.positive("z0_ohm", z0_ohm)
    if (asked != _USUAL_Z0_OHM).any() and not (asked.size == 1 and (z0.real == asked).all()):
        raise bad_value(
            "z0_ohm must be left out for a network, which has its own; to change that, call its "
            "renormalize(z0_ohm) first"
        )
    return z0.real


def _check_passive(s: Array, name: str) -> None:
    """Warn if a matrix's greatest singular value is clearly above 1."""

    def gains(s: Array) -> Array:
        s = s.astype(complex, copy=False)
        try:  # the usual case, several times sooner than the singular values
            np.linalg.cholesky(_MOST_PASSIVE_GAIN**2 * np.eye(size) - s.conj().mT @ s)
        except np.linalg.LinAlgError:
            return np.linalg.norm(s, 2, axis=(-2, -1))
        return np.zeros(s.shape[:-2])

    size, batch = s.shape[-1], s.shape[:-2]
    with np.errstate(all="ignore"):
        gain = split(Backend(), gains, batch, (s, batch), row_bytes=80 * size**2)
    if active := np.count_nonzero(gain > _MOST_PASSIVE_GAIN):
        where = f" in {active} of {gain.size} matrices" if batch else ""
        advice = "its signs and units"
        if name == "s":
            advice = "that it is not in decibels, or in ohms, for Coupling.from_impedance"
        warn(
            f"{name} is not passive{where}: some weights get back {20 * np.log10(gain.max()):.3g} "
            f"dB more power than they put in, so accepted power can be negative. Check {advice}"
        )


def _wire_of(element: Any) -> tuple[float, Array]:
    """A dipole's length, and axes as columns, with the third along its wire."""
    hint = "make one with ga.elements.dipole(length, axis)"
    if not isinstance(element, Element):
        raise bad_type(f"element must be a dipole, not a {type(element).__name__}; {hint}")
    whole = model_of(element)
    model = whole.core  # `with_gain` changes nothing at the ports
    is_wire = whole.vector is not None and whole.vector.wire is not None and not whole.is_indexed
    if not is_wire or (length := getattr(model, "length", None)) is None:
        raise bad_type(
            f"element must be a dipole in free space; {hint}. For any other, take a solver's or a "
            "measured matrix to Coupling(s) or Coupling.from_impedance(z_ohm)"
        )
    if length < _SHORTEST_DIPOLE:
        raise bad_value(
            f"element must be at least {_SHORTEST_DIPOLE:g} wavelengths long, since a short "
            "dipole's impedance depends on its length; use ga.elements.dipole(0.05), say"
        )
    if length > 0.5 and abs(length - round(length)) < 1e-6:
        raise bad_value(
            f"element is a whole number of wavelengths long, {length:g}, so a sinusoidal current "
            "is zero at its feed and its impedance is infinite; use another length, or a solver's "
            "matrix"
        )
    return length, model.frame
