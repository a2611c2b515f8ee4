"""`Plan`: one geometry and one set of directions, for many weights."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._backend import (
    Array,
    Backend,
    adopt,
    all_true,
    device_of,
    namespace,
    retry_smaller,
    select,
    to_device,
    to_numpy,
)
from .._core import Options, Shape, bad_value, broadcast, checks
from .._engine import METHODS, Engine, Estimate, Levels, Pairing, Request, small_pattern
from .._model import ArrayModel
from ..directions import Directions, as_directions
from ..elements._resolved import resolved
from ..geometry import Geometry
from . import _levels
from ._result import fill
from ._vector_field import VectorField, vector_field

_METHODS = ("auto", *METHODS)


class Plan:
    """A `pattern`, or with no element an `array_factor`, planned once and called with any weights.

    A plan keeps its tables on the backend. Called with weights on a GPU and ``check_finite=False``,
    it only queues work on the current stream. It pickles, and serves many threads at once. The
    parameters are those of `array_factor` and `pattern`. A call and `adjoint` are scalar, as
    `pattern` is, while `power` and `vector` add polarised elements as vectors.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> plan = ga.Plan(ga.linear_array(8), ga.angles([60, 90]))
    >>> abs(plan(np.ones(8))).round(12)
    array([0., 8.])
    """

    def __init__(
        self,
        geometry: Geometry,
        directions: Directions,
        *,
        element: Any = None,
        polarization: Any = None,
        dtype: DTypeLike | None = None,
        method: str = "auto",
        backend: str | None = None,
        memory_limit: int | None = None,
        threads: int | None = None,
        check_finite: bool = True,
        progress: bool = False,
    ) -> None:
        array = ArrayModel.checked(geometry, None, element, polarization)
        options = Options(backend, memory_limit, threads, dtype, method, check_finite, progress)
        self._keep(array, as_directions(directions), checked(options))
        self._geometry = geometry
        self._describe()  # plan now, so that a method which does not suit is refused now

    @property
    def geometry(self) -> Geometry:
        """The geometry that was planned for."""
        return self._geometry

    @property
    def directions(self) -> Directions:
        """The directions that were planned for."""
        return self._directions

    @property
    def method(self) -> str:
        """The method of the latest call, as it depends on the batch; before any, for one row."""
        return self._describe()[0]

    @property
    def workspace_bytes(self) -> int:
        """An estimate of the memory that the same call takes beyond its inputs and result."""
        return self._describe()[1]

    def __call__(self, weights: Any, out: Any = None, *, check_finite: bool | None = None) -> Array:
        """The field ``(*batch, *directions.shape)`` of ``weights (*batch, N)``.

        `check_finite` overrides the plan's own setting for this call.
        """
        plan = self._scalar()
        return plan._evaluate(plan._array.weighted(weights), None, out, check_finite)

    def vector(self, weights: Any, *, check_finite: bool | None = None) -> VectorField:
        """The `vector_pattern` of ``weights (*batch, N)``, whatever the plan's `polarization`.

        Examples
        --------
        >>> import numpy as np, gpuarray as ga
        >>> plan = ga.Plan(ga.linear_array(4), ga.angles(90), element=ga.elements.dipole())
        >>> float(plan.vector(np.ones(4)).e_theta.real)
        4.0
        """
        plan = self
        if self._array.element_model.components == 1:
            plan = self._other("vector", partial(self._array.as_vector, "Plan.vector"))
        fields = plan._evaluate(plan._array.weighted(weights), None, None, check_finite)
        return vector_field(fields[0], fields[1], plan._array, self._directions, False)

    def power(
        self,
        weights: Any,
        out: Any = None,
        *,
        db: bool = False,
        normalize: bool = False,
        floor_db: float | None = None,
        reduce: str | None = None,
        reduce_axis: int = -1,
        check_finite: bool | None = None,
    ) -> Array:
        """The `power_pattern` of ``weights (*batch, N)``, as real numbers in the plan's precision.

        Examples
        --------
        >>> import numpy as np, gpuarray as ga
        >>> plan = ga.Plan(ga.linear_array(10), ga.angles([60, 90]))
        >>> plan.power(np.ones(10), db=True).round(2)
        array([ 3.01, 20.  ])
        """
        array = self._array.weighted(weights)
        levels = _levels.checked(array.batch, db, normalize, floor_db, reduce, reduce_axis)
        return self._evaluate(array, levels, out, check_finite)

    def adjoint(self, field: Any, out: Any = None, *, check_finite: bool | None = None) -> Array:
        """The conjugate transpose: Σ_û field(û) · conj(e_n(û)) · exp(−j2π r_n·û), ``(*batch, N)``.

        So ``vdot(plan(w), f) == vdot(w, plan.adjoint(f))``, and the gradient of ‖plan(w) − f‖² is
        ``2 * plan.adjoint(plan(w) - f)``. Points at which the plan gives NaN are left out.
        """
        if (plan := self._scalar()) is not self:
            return plan.adjoint(field, out, check_finite=check_finite)
        field, shape = checks.numbers("field", field), self._directions.shape
        rows = field.shape[: max(field.ndim - len(shape), 0)]
        if field.shape != rows + shape:
            raise bad_value(
                f"field must end in the directions' shape {shape}, but has shape {field.shape}"
            )
        batch = broadcast(field=rows, **self._array.batches)
        dtype, shape = self._options.dtype, (*batch, self.geometry.size)
        with self._select(field, out, batch, math.prod(shape) * dtype.itemsize, adjoint=True) as be:

            def compute(result: Array) -> None:
                if not field.size:
                    result.fill(0)
                    return
                signed = field if self._signs is None else field * self._signs_beside(field)
                self._run(be, Engine.adjoint, signed.reshape(*rows, -1), result)
                # NaN spreads to the result, which is the smaller array, and skips hidden points.
                if self._checks(check_finite) and not all_true(namespace(result).isfinite(result)):
                    checks.finite("field", field)

            return fill(be, shape, dtype, out, field, compute)

    def as_linear_operator(self) -> Any:
        """The plan as a SciPy `LinearOperator` from N weights to the flattened directions.

        SciPy's solvers work on the host, so the results come back there. Rows at which the plan
        gives NaN are zero.
        """
        from scipy.sparse.linalg import LinearOperator

        if batch := self._array.batch:
            raise ValueError(
                f"a linear operator needs one geometry and element, not a batch of {batch}"
            )
        size, shape, count = self.geometry.size, self._directions.shape, self._directions.size
        hidden = ~to_numpy(self._directions.visible).ravel()

        def forward(columns: Array) -> Array:
            rows = adopt(columns, "weights").reshape(size, -1).T
            field = to_numpy(self(rows)).reshape(len(rows), count)
            field[:, hidden] = np.nan_to_num(field[:, hidden])
            return field.T

        def backward(columns: Array) -> Array:
            rows = adopt(columns, "field").reshape(count, -1).T
            return to_numpy(self.adjoint(rows.reshape(len(rows), *shape))).T

        return LinearOperator(
            (count, size), forward, rmatvec=backward, matmat=forward, rmatmat=backward,
            dtype=self._options.dtype,
        )  # fmt: skip

    def __repr__(self) -> str:
        return f"Plan({self.geometry!r}, {self._directions!r}, method={self.method!r})"

    def __getstate__(self) -> dict[str, Any]:
        values: dict[str, Any] = {"geometry": self._array.geometry, "directions": self._directions}
        values["given_geometry"] = self._geometry
        values |= {"element": self._array.element, **self._options._asdict()}
        return {f"_{name}": value for name, value in values.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        geometry, element, directions = (state[f"_{name}"] for name in Request._fields[:3])
        options = Options(*(state[f"_{name}"] for name in Options._fields[:-1]))
        if "_given_geometry" not in state:  # from version 0.1, which had no vector sums
            element = resolved(geometry, element, None)
        array = ArrayModel(geometry, np.broadcast_to(1.0, geometry.size), element)
        self._keep(array, directions, options)
        self._geometry = state.get("_given_geometry", geometry)

    def _keep(self, array: ArrayModel, directions: Directions, options: Options) -> None:
        """Set up a plan that is to be reused."""
        towards, signs = array.towards(directions)
        request = Request(array.geometry, array.element, towards, options, True)
        self._set_up(array, directions, request, signs)

    def _set_up(
        self, array: ArrayModel, directions: Directions, request: Request, signs: Array | None
    ) -> None:
        """The directions of the request, and the signs, are from `ArrayModel.towards`."""
        self._array, self._geometry, self._request = array, array.geometry, request
        self._directions, self._options = directions, request.options
        self._signs = None if signs is None else {device_of(signs): signs}  # by device
        self._estimate, self._lock = Estimate(request), threading.Lock()
        self._engines: dict[int | None, Engine] = {}  # by device
        self._latest: Engine | None = None
        self._others: dict[str, Plan] = {}

    def _scalar(self) -> "Plan":
        """The plan of one complex number in each direction. This one may be of a vector's power."""
        if self._array.element_model.components == 1:
            return self
        array = self._array.as_scalar()  # it warns
        return self._other("scalar", lambda: array)

    def _other(self, name: str, array: Callable[[], ArrayModel]) -> "Plan":
        """The plan of another form of the array, which is made when it is first needed."""
        with self._lock:
            if name not in self._others:
                self._others[name] = plan_of(array(), self._directions, self._options)
            return self._others[name]

    def _signs_beside(self, array: Array) -> Array:
        assert self._signs is not None
        if (device := device_of(array)) not in self._signs:
            signs = to_numpy(next(iter(self._signs.values())))
            self._signs[device] = signs if device is None else to_device(signs, device=device)
        return self._signs[device]

    def _evaluate(
        self,
        array: ArrayModel,
        levels: Levels | None,
        out: Any,
        check_finite: bool | None = None,
        links: Pairing | None = None,
    ) -> Array:
        """The field, or with `levels` the power. Two components make a first axis."""
        weights, dtype = array.weights, self._options.dtype
        batch, towards = (links.whole, ()) if links else (array.batch, self._directions.shape)
        components = array.element_model.components
        kept = (2,) * (components > 1) + batch if levels is None else levels.reduced(batch)
        shape, dtype = kept + towards, dtype if levels is None else np.finfo(dtype).dtype
        with self._select(weights, out, batch, math.prod(shape) * dtype.itemsize) as be:
            if out is None and be.to_host:
                be.require(shape, dtype)  # before the weights are read
            if self._checks(check_finite):
                checks.finite("weights", weights)

            def compute(result: Array) -> None:
                own = batch if links is None else links.batch
                if levels is None:
                    self._run(be, Engine.forward, weights, result.reshape(components, *own, -1))
                elif 0 in own:
                    result.fill(_levels.of_nothing(levels))
                else:
                    flat = result.reshape(*levels.reduced(own), -1)
                    self._run(be, Engine.power, weights, own, levels, flat)

            def work(result: Array) -> None:
                if links is None:
                    compute(result)
                else:
                    links.fill(result, compute)
                if self._signs is not None and levels is None:
                    result *= self._signs_beside(result)

            is_plain = links is None and self._signs is None
            return fill(be, shape, dtype, out, weights, compute if is_plain else work)

    def _checks(self, check_finite: bool | None) -> bool:
        return self._options.check_finite if check_finite is None else check_finite

    def _describe(self) -> tuple[str, int]:
        if self._latest is None:
            with self._select(self._array.weights, None, self._array.batch, 0) as be:
                if self._directions.size and 0 not in self._array.batch:
                    retry_smaller(be, lambda: self._run(be, lambda *_: None))
        return ("direct", 0) if self._latest is None else self._latest.describe()

    def _select(
        self, source: Array, out: Any, batch: Shape, result_bytes: int, adjoint: bool = False
    ) -> Backend:
        size = self._estimate.size(batch, source.nbytes + result_bytes, adjoint)
        return self._options.select(*self._request[:3], source, out, **size)

    def _run(self, be: Backend, job: Callable[..., None], *arguments: Any) -> None:
        """Do a job on this device's engine. One that fails is planned afresh the next time."""
        with self._lock:
            if be.device not in self._engines:
                self._engines[be.device] = Engine(be, self._request)
            self._latest = engine = self._engines[be.device]
        try:
            job(engine, *arguments, self._options.progress)
        except Exception:
            self._engines.pop(be.device, None)  # it may be out of memory, and the retry has less
            self._latest = None
            raise


def checked(options: Options) -> Options:
    """The options of a pattern, with the field's type as `dtype`."""
    checks.choice("method", options.method, _METHODS)
    return options._replace(dtype=checks.precision(options.dtype, np.complex128))


def plan_of(array: ArrayModel, directions: Directions, options: Options) -> Plan:
    """The plan of a model, whose arguments are already checked."""
    plan = object.__new__(Plan)
    plan._keep(array, directions, checked(options))
    return plan


def evaluate(
    array: ArrayModel,
    directions: Directions,
    options: Options,
    out: Any = None,
    levels: Levels | None = None,
) -> Array:
    """The field, or with `levels` the power, from a plan that is used once and keeps no tables."""
    if options.paired and not (array.batch or (levels and levels.reduce)):
        options = options._replace(paired=False)  # one beam in many directions suits any method
    towards, signs = array.towards(directions)
    request = Request(array.geometry, array.element, towards, options)
    if out is None and (result := small_pattern(request, array.weights, levels)) is not None:
        return result if signs is None or levels else result * signs.astype(result.real.dtype)
    plan, links = object.__new__(Plan), None
    if options.paired:
        array.result_axes(directions, paired=True)  # its error names each argument
        workspace = select("numpy", memory_limit=options.memory_limit).workspace
        reduced = levels.axis if levels and levels.reduce else None
        links = Pairing(array.batch, towards, workspace, reduced)
        request = request._replace(directions=links.directions)
    plan._set_up(array, directions, request, signs)
    return plan._evaluate(array, levels, out, links=links)


def dtype_of(plan: Plan) -> np.dtype[Any]:
    """The type of a plan's field."""
    return plan._options.dtype
