"""`Plan`: one geometry and one set of directions, for many weights."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend, _engine
from .._backend import Array, Backend, all_true, namespace
from .._core import Shape, broadcast, checks
from .._engine import Engine, Levels
from .._model import ArrayModel
from ..directions import Directions, as_directions
from ..geometry import Geometry
from . import _levels
from ._result import fill

METHODS = ("auto", *_engine.METHODS)


class Options(NamedTuple):
    """The options that every pattern function takes."""

    dtype: Any = None
    method: str = "auto"
    backend: str | None = None
    memory_limit: float | None = None
    threads: int | None = None
    check_finite: bool = True
    progress: bool = False

    def checked(self) -> "Options":
        checks.choice("method", self.method, METHODS)
        return Options(checks.precision(self.dtype, np.complex128), *self[1:])


class Plan:
    """A `pattern`, or with no element an `array_factor`, planned once and called with any weights.

    A plan keeps its tables on the backend. Called with weights on a GPU and ``check_finite=False``,
    it only queues work on the current stream. It pickles, and serves many threads at once. The
    parameters are those of `array_factor` and `pattern`.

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
        dtype: DTypeLike | None = None,
        method: str = "auto",
        backend: str | None = None,
        memory_limit: int | None = None,
        threads: int | None = None,
        check_finite: bool = True,
        progress: bool = False,
    ) -> None:
        array = ArrayModel.checked(geometry, None, element)
        options = Options(dtype, method, backend, memory_limit, threads, check_finite, progress)
        self._set_up(array, directions, options)
        self._describe()  # plan now, so that a method which does not suit is refused now

    @property
    def geometry(self) -> Geometry:
        """The geometry that was planned for."""
        return self._array.geometry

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
        return self._field(self._array.weighted(weights), out, check_finite)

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
        return self._power(array, levels, out, check_finite)

    def adjoint(self, field: Any, out: Any = None, *, check_finite: bool | None = None) -> Array:
        """The conjugate transpose: Σ_û field(û) · conj(e_n(û)) · exp(−j2π r_n·û), ``(*batch, N)``.

        So ``vdot(plan(w), f) == vdot(w, plan.adjoint(f))``, and the gradient of ‖plan(w) − f‖² is
        ``2 * plan.adjoint(plan(w) - f)``. Points at which the plan gives NaN are left out.
        """
        field, shape = checks.numbers("field", field), self._directions.shape
        rows = field.shape[: max(field.ndim - len(shape), 0)]
        if field.shape != rows + shape:
            raise ValueError(
                f"field must end in the directions' shape {shape}, but has shape {field.shape}"
            )
        batch = broadcast(field=rows, **self._array.batches)
        weights = (*batch, self.geometry.size)
        with self._select(batch, weights, self._options.dtype, field, out, adjoint=True) as be:

            def compute(result: Array) -> None:
                if not field.size:
                    result.fill(0)
                    return
                self._run(be, Engine.adjoint, field.reshape(*rows, -1), result)
                # NaN spreads to the result, which is the smaller array, and skips hidden points.
                if self._checks(check_finite) and not all_true(namespace(result).isfinite(result)):
                    checks.finite("field", field)

            return fill(be, weights, self._options.dtype, out, field, compute)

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
        hidden = ~_backend.to_numpy(self._directions.visible).ravel()

        def forward(columns: Array) -> Array:
            rows = _backend.adopt(columns, "weights").reshape(size, -1).T
            field = _backend.to_numpy(self(rows)).reshape(len(rows), count)
            field[:, hidden] = np.nan_to_num(field[:, hidden])
            return field.T

        def backward(columns: Array) -> Array:
            rows = _backend.adopt(columns, "field").reshape(count, -1).T
            return _backend.to_numpy(self.adjoint(rows.reshape(len(rows), *shape))).T

        return LinearOperator(
            (count, size), forward, rmatvec=backward, matmat=forward, rmatmat=backward,
            dtype=self._options.dtype,
        )  # fmt: skip

    def __repr__(self) -> str:
        return f"Plan({self.geometry!r}, {self._directions!r}, method={self.method!r})"

    def __getstate__(self) -> dict[str, Any]:
        values: dict[str, Any] = {"geometry": self.geometry, "directions": self._directions}
        values |= {"element": self._array.element, **self._options._asdict()}
        return {f"_{name}": value for name, value in values.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        geometry, options = state["_geometry"], (state[f"_{name}"] for name in Options._fields)
        array = ArrayModel(geometry, np.broadcast_to(1.0, geometry.size), state["_element"])
        self._set_up(array, state["_directions"], Options(*options))

    @classmethod
    def _once(
        cls, array: ArrayModel, directions: Directions, options: Options, paired: bool
    ) -> "Plan":
        """A plan for one call on `array`. It keeps no tables, and its directions may be paired."""
        plan = object.__new__(cls)
        plan._set_up(array, directions, options, paired=paired, reused=False)
        return plan

    def _set_up(
        self,
        array: ArrayModel,
        directions: Directions,
        options: Options,
        *,
        paired: bool = False,
        reused: bool = True,
    ) -> None:
        self._array, self._directions = array, as_directions(directions)
        self._options = options = options.checked()
        self._paired, self._reused = paired, reused
        self._engines: dict[int | None, Engine] = {}  # by device
        self._latest: Engine | None = None
        self._lock = threading.Lock()
        self._estimate = _engine.Estimate(
            array.geometry, directions, array.element, *options[:2], paired=paired, reused=reused
        )

    def _field(self, array: ArrayModel, out: Any, check_finite: bool | None = None) -> Array:
        options, weights, (batch, towards) = self._options, array.weights, self._shapes(array)
        with self._select(batch, batch + towards, options.dtype, weights, out) as be:
            if self._checks(check_finite):
                checks.finite("weights", weights)
            if out is None and not be.on_gpu and self._may_skip_planning():
                field = _engine.tiny_sum(array.geometry, weights, self._directions)
                if field is not None:
                    return field.astype(options.dtype, copy=False)[()]

            def compute(result: Array) -> None:
                self._run(be, Engine.forward, weights, result.reshape(*batch, -1))

            return fill(be, batch + towards, options.dtype, out, weights, compute)

    def _power(
        self, array: ArrayModel, levels: Levels, out: Any, check_finite: bool | None = None
    ) -> Array:
        weights, (batch, towards) = array.weights, self._shapes(array)
        kept, real = levels.reduced(batch), np.finfo(self._options.dtype).dtype
        with self._select(batch, kept + towards, real, weights, out) as be:
            if self._checks(check_finite):
                checks.finite("weights", weights)

            def compute(result: Array) -> None:
                if 0 in batch:
                    result.fill(_levels.of_nothing(levels))
                else:
                    self._run(be, Engine.power, weights, batch, levels, result.reshape(*kept, -1))

            return fill(be, kept + towards, real, out, weights, compute)

    def _shapes(self, array: ArrayModel) -> tuple[Shape, Shape]:
        """The result's batch, and the axes after it."""
        if self._paired:
            return broadcast(**array.batches, directions=self._directions.shape), ()
        return array.batch, self._directions.shape

    def _checks(self, check_finite: bool | None) -> bool:
        return self._options.check_finite if check_finite is None else check_finite

    def _may_skip_planning(self) -> bool:
        options = self._options
        is_plain = options.method == "auto" and not (options.memory_limit or options.progress)
        return is_plain and not (self._reused or self._paired or self._array.element is not None)

    def _describe(self) -> tuple[str, int]:
        if self._latest is None:
            batch, towards = self._shapes(self._array)
            with self._select(batch, (), self._options.dtype, self._array.weights, None) as be:
                if 0 not in batch + towards:
                    _backend.retry_smaller(be, lambda: self._run(be, lambda *_: None))
        return ("direct", 0) if self._latest is None else self._latest.describe()

    def _select(
        self,
        batch: Shape,
        shape: Shape,
        dtype: np.dtype[Any],
        source: Array,
        out: Any,
        adjoint: bool = False,
    ) -> Backend:
        """The backend that makes a result of this shape and type from `source`."""
        options, array = self._options, self._array
        size = self._estimate.size(
            batch, source.nbytes + math.prod(shape) * dtype.itemsize, adjoint
        )
        be = _backend.select(
            options.backend, array.geometry, source, self._directions, array.element, out,
            threads=options.threads, memory_limit=options.memory_limit, **size,
        )  # fmt: skip
        if out is None and be.to_host:  # refused before its weights are read
            be.require(shape, dtype)
        return be

    def _run(self, be: Backend, job: Callable[..., None], *arguments: Any) -> None:
        """Do a job on this device's engine. One that fails is planned afresh the next time."""
        options = self._options
        with self._lock:
            if be.device not in self._engines:
                self._engines[be.device] = self._array.engine(
                    be, self._directions, paired=self._paired, reused=self._reused,
                    dtype=options.dtype, method=options.method,
                )  # fmt: skip
            self._latest = engine = self._engines[be.device]
        try:
            job(engine, *arguments, options.progress)
        except Exception:
            self._engines.pop(be.device, None)  # it may be out of memory, and the retry has less
            self._latest = None  # and its tables must go before the retry
            raise


def dtype_of(plan: Plan) -> np.dtype[Any]:
    """The type of a plan's field."""
    return plan._options.dtype
