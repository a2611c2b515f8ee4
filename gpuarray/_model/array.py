"""A batch of arrays with their weights and element, and the field and power that they give."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._backend import Array, Backend, any_true, is_lazy, namespace, retry_smaller, to_numpy, warn
from .._core import (
    Options,
    Shape,
    broadcast,
    checks,
    cut,
    lazy,
    live_columns,
    option,
    rows_of,
    split,
)
from .._engine import Engine, Levels, Pairing, Request
from .._kernels.dots import row_dots
from .._numerics import take
from ..directions import Directions, with_given_axes
from ..elements._base import Element, model_of, near_unity
from ..elements._facing import warn_if_facing_along
from ..elements._formulas import ISOTROPIC
from ..elements._function import as_element
from ..elements._resolved import both_components, mounted, resolved, total_of, whole_of
from ..geometry._fit import fit_of
from ..geometry._geometry import Geometry, as_geometry, flattened, positions_of
from .rows import ArrayRows

_BYTES_PER_DESIGN = 512  # its figures, and their temporaries
_SAFE_ENERGY = 1e20  # a Σ|w|² within this factor of 1 is safe in single precision too


class ArrayModel:
    """F(û) = Σ w_n E_n(û) exp(j2π r_n·û), for every design of a batch. Treat it as immutable.

    Attributes
    ----------
    weights
        ``(*batch, N)``, where the caller had them until `split` puts them on the backend.
    element, element_model
        The element, `resolved` for the polarisation that was asked for, or None for the array
        factor; and what is known about it.
    batch
        The shape that the geometry, the weights and the element broadcast to.
    """

    def __init__(self, geometry: Geometry, weights: Array, element: Element | None = None) -> None:
        self.geometry, self.weights, self.element = geometry, weights, element
        self.element_model = ISOTROPIC if element is None else model_of(element)
        self.batches = {
            "weights": weights.shape[:-1],
            "geometry": geometry.batch_shape,
            "element": () if element is None else element.batch_shape,
        }
        self.batch = broadcast(**self.batches)

    @classmethod
    def checked(
        cls,
        geometry: Geometry,
        weights: Any,
        element: Any,
        polarization: Any = None,
        *,
        dask: bool = False,
    ) -> ArrayModel:
        """The model of a public function's arguments. With `dask`, the weights may stay lazy.

        Whether the weights are finite is left to the job, which can often tell at no cost.
        """
        size = as_geometry(geometry).size
        if dask and is_lazy(weights):
            lazy.check_weights(weights, size)
        elif weights is None:
            weights = np.broadcast_to(1.0, size)
        else:
            weights = checks.weights(weights, size, check_finite=False)
        if element is None:
            return cls(geometry, weights, resolved(geometry, None, polarization))
        array = cls(geometry, weights, element := as_element(element))  # checks the batches
        warn_if_facing_along(geometry, element, weights)
        if array.element_model.is_indexed:
            array = cls(geometry := mounted(geometry, element), weights, element)
        if (read := resolved(geometry, element, polarization)) is not element:
            return cls(geometry, weights, read)
        return array

    def as_scalar(self) -> ArrayModel:
        """With one complex number in each direction. If that drops polarisations, it warns."""
        if self.element is None or self.element_model.components == 1:
            return self
        warn(
            "these polarised elements differ or face different ways, so adding their fields as "
            "scalars gives a wrong pattern; use vector_pattern or power_pattern, or pick a "
            f"component with {option('polarization')}. To keep the scalar sum, pass "
            f"{option('polarization', 'scalar')}"
        )
        return ArrayModel(self.geometry, self.weights, whole_of(self.element))

    def as_vector(self, needed_by: str) -> ArrayModel:
        """With E_θ and E_φ as its components. The element must be polarised."""
        return ArrayModel(self.geometry, self.weights, both_components(self.element, needed_by))

    def whole(self) -> ArrayModel:
        """With the power of the whole field, if this has only one component of it."""
        reading = self.element_model.reading
        if self.element is None or reading is None:
            return self
        return ArrayModel(self.geometry, self.weights, total_of(self.geometry, self.element))

    def towards(self, directions: Directions) -> tuple[Directions, Array | None]:
        """Directions for the engine, and any signs by which to multiply the field in them.

        With those, θ̂ and φ̂ are the ones of the angles that the directions were made from.
        """
        if (reading := self.element_model.reading) is None:
            return directions, None
        directions, signs = with_given_axes(directions)
        return directions, None if reading.basis.is_ludwig else signs

    def weighted(self, weights: Any) -> ArrayModel:
        """The same array with a caller's other weights."""
        weights = checks.weights(weights, self.geometry.size, check_finite=False)
        return ArrayModel(self.geometry, weights, self.element)

    def __getitem__(self, box: tuple[slice, ...]) -> ArrayModel:
        """The designs in a box, which has a slice for each axis of the batch."""
        weights, geometry, element = (cut(*argument, box) for argument in self._arguments())
        return ArrayModel(geometry, weights, element)

    # Running a job

    def select(self, options: Options, *more: Any, copied: float = 0, **size: Any) -> Backend:
        """The backend for a job on this array and `more` arguments."""
        copied += 16 * self.weights.size + positions_of(self.geometry).nbytes
        values = self.geometry, self.weights, self.element
        return options.select(*values, *more, copied=copied, **size)

    def split(
        self,
        be: Backend,
        function: Callable[..., Any],
        batch: Shape,
        *more: Any,
        row_bytes: float | None = None,
        more_axes: int = 0,
        **options: Any,
    ) -> Any:
        """Deliver ``function(array, *more)`` for blocks of `batch`, as `_core.split` does.

        By default, weights that are copied (to a GPU, into rows or `without_dead`) take a quarter
        of the workspace. The sums and the searches cut their own work to fit. `more_axes` of
        `batch` come after the array's own.
        """
        self.element_model.require_resolvable()
        if row_bytes is None:
            each = self.geometry.size * (64 + 128 * bool(self.geometry.batch_shape))
            is_large = 4 * self.weights.nbytes > be.workspace
            is_strided = self.weights.ndim > 2 and not self.weights.flags.c_contiguous
            is_cut = be.on_gpu or (
                is_large and (is_strided or live_columns(self.weights) is not None)
            )
            row_bytes, options["may_repeat"] = is_cut * (each + _BYTES_PER_DESIGN), True
        block, arguments = partial(_on_block, function), self._arguments(more_axes)
        return split(be, block, batch, *arguments, *more, row_bytes=row_bytes, **options)

    def lazily(self, function: Callable[..., Array], *arguments: Any, **sizes: Any) -> Any:
        """The Dask array of ``function(array, directions, options)``: see `lazy.blockwise`."""
        fixed = self._arguments()[1:]
        return lazy.blockwise(
            partial(_on_block, function), self.weights, fixed, *arguments, **sizes
        )

    def _arguments(self, more_axes: int = 0) -> list[tuple[Any, Shape]]:
        values, after = (self.weights, self.geometry, self.element), (1,) * more_axes
        return [(x, own + after) for x, own in zip(values, self.batches.values(), strict=True)]

    # What changes no figure of merit

    def normalized(self, be: Backend, whole: ArrayModel) -> tuple[ArrayModel, Array]:
        """This block of `whole` with weights on the backend, and their Σ|w|².

        If the power could leave the range of a float, each row of the weights or of the element is
        scaled by a power of two, which is exact. Binomial coefficients need that.
        """
        xp, is_complex = be.xp, self.weights.dtype.kind == "c" or be.on_gpu
        weights = be.asarray(self.weights, complex if is_complex else float)
        with np.errstate(all="ignore"):
            squares = energy(be, weights)
        least, most = 1 / _SAFE_ENERGY, _SAFE_ENERGY
        low, high = _extremes(squares) if squares.size else (1, 1)
        if not (low > least and high < most):
            if not math.isfinite(high):
                checks.finite("weights", whole.weights)
            if any_true(((squares <= least) | (squares >= most))[..., None] & (weights != 0)):
                largest = xp.maximum(abs(weights).max(axis=-1, keepdims=True), 1e-300)
                weights = weights * xp.exp2(-xp.ceil(xp.log2(largest)))
                squares = energy(be, weights)
        element = None if self.element is None else near_unity(self.element)[0]
        return ArrayModel(self.geometry, weights, element), squares

    def without_dead(self, design: Array | None = None) -> ArrayModel:
        """Without the elements whose weight is zero in every row, or in every row of `design`."""
        element, live = self.element_model, live_columns(self.weights if design is None else design)
        if live is None or element.is_indexed or live.sum() <= element.is_isotropic:
            return self  # see `ArrayRows`
        chosen = namespace(self.weights).asarray(np.flatnonzero(live))
        return ArrayModel(self.geometry.select(live), self.weights.take(chosen, -1), self.element)

    # The field and the power

    def field(self, be: Backend, directions: Directions, method: str = "auto") -> Array:
        """F, ``(components, *batch, *directions.shape)``, beside the weights."""
        shape = (self.element_model.components, *self.batch, directions.size)
        xp, (directions, signs) = namespace(self.weights), self.towards(directions)
        field = xp.empty(shape, complex)
        self._run(be, directions, Options(method=method), field, Engine.forward, self.weights)
        field = field.reshape(*shape[:-1], *directions.shape)
        return field if signs is None else field * xp.asarray(to_numpy(signs))

    def power(
        self, be: Backend, directions: Directions, *, paired: bool = False, method: str = "auto"
    ) -> Array:
        """|F|², summed over the components, beside the weights. Its shape is `power_pattern`'s."""
        options = Options(method=method, paired=paired and bool(self.batch))
        batch, towards = self.result_axes(directions, options.paired)
        directions = self.towards(directions)[0]
        links = Pairing(self.batch, directions, be.workspace) if options.paired else None
        own, directions = (links.batch, links.directions) if links else (batch, directions)
        count = directions.shape[-1] if links else directions.size
        power = namespace(self.weights).empty((*own, count))
        self._run(be, directions, options, power, Engine.power, self.weights, own, Levels())
        return (links.restored(power) if links and power.size else power).reshape(batch + towards)

    def adjoint(self, be: Backend, directions: Directions, field: Array, method: str) -> Array:
        """Σ_û field(û) conj(E_n exp(j2π r_n·û)) of a scalar ``field (D,)``, on the host."""
        out = np.empty((*self.batch, self.geometry.size), complex)
        directions, signs = self.towards(directions)
        if signs is not None:
            signs = np.broadcast_to(to_numpy(signs), directions.shape).ravel()
            field = field * namespace(field).asarray(signs)
        self._run(be, directions, Options(method=method), out, Engine.adjoint, field)
        return out

    def result_axes(self, directions: Directions, paired: bool) -> tuple[Shape, Shape]:
        """The batch of a result in these directions, and the axes that follow it."""
        if paired:
            return broadcast(**self.batches, directions=directions.shape), ()
        return self.batch, directions.shape

    def rows(self, be: Backend, batch: Shape) -> ArrayRows:
        """The designs as one flat list, for a `batch` that they broadcast to."""
        indices = [rows_of(own, batch) for own in self.batches.values()]
        table = self.weights.reshape(-1, self.geometry.size)
        fit = take(fit_of(self.geometry), indices[1])
        return ArrayRows(be, *flattened(self.geometry), table, self.element_model, fit, *indices)

    def _run(
        self, be: Backend, directions: Directions, options: Options, out: Array, *job: Any
    ) -> None:
        """Fill `out` by an engine's method and its arguments.

        This runs inside another job, so it takes half of the workspace.
        """
        inner = Backend(be.device, be.to_host, be.threads, max(1, be.workspace // 2))
        options = options._replace(dtype=np.dtype(complex))
        request = Request(self.geometry, self.element, directions, options)
        if out.size:
            retry_smaller(inner, lambda: job[0](Engine(inner, request), *job[1:], out))


def energy(be: Backend, weights: Array) -> Array:
    """Σ|w|² along the last axis of a contiguous array."""
    parts = weights.view(np.float64)
    rows = parts.reshape(1, -1, parts.shape[-1])
    return row_dots(be, rows, rows).reshape(weights.shape[:-1])


def _extremes(values: Array) -> Array:
    """The least and the greatest, for which the host waits once."""
    both = namespace(values).empty(2)
    both[:1], both[1:] = values.min().reshape(1), values.max().reshape(1)
    return to_numpy(both)


def _on_block(function: Callable[..., Any], weights: Array, *more: Any) -> Array:
    geometry, element, *rest = more
    return function(ArrayModel(geometry, weights, element), *rest)
