"""`Plan`: one geometry and one set of directions, for many weights."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .. import _backend, _engine
from .._backend import Array, Backend
from .._core import checks
from .._core.batch import broadcast
from ..directions import Directions, as_directions
from ..elements._argument import as_element
from ..elements._facing import warn_if_facing_along
from ..geometry import Geometry
from ..geometry._geometry import as_geometry
from . import _levels
from ._functions import METHODS
from ._result import fill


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
        self._geometry, self._directions = as_geometry(geometry), as_directions(directions)
        self._element = None if element is None else as_element(element)
        warn_if_facing_along(geometry, self._element)
        self._dtype = checks.precision(dtype, np.complex128)
        self._method = checks.choice("method", method, METHODS)
        self._backend, self._memory_limit, self._threads = backend, memory_limit, threads
        self._check_finite, self._progress = check_finite, progress
        self._batches = _engine.fixed_batch(geometry, directions, self._element, paired=False)
        self._fixed = broadcast(**self._batches)
        self._start()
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
        weights = checks.weights(weights, self._geometry.size, check_finite=False)
        batch = broadcast(weights=weights.shape[:-1], **self._batches)
        with self._select(batch, weights, out) as be:

            def compute(result: Array) -> None:
                if self._check_finite if check_finite is None else check_finite:
                    checks.finite("weights", weights)
                flat = result.reshape(*batch, -1)
                self._run(be, lambda engine: engine.forward(weights, flat, self._progress))

            return fill(be, batch + self._directions.shape, self._dtype, out, weights, compute)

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
        weights = checks.weights(weights, self._geometry.size, check_finite=False)
        batch = broadcast(weights=weights.shape[:-1], **self._batches)
        levels = _levels.checked(batch, db, normalize, floor_db, reduce, reduce_axis)
        kept = levels.reduced(batch)
        share = math.prod(kept) / max(math.prod(batch), 1) / 2
        with self._select(batch, weights, out, results=share) as be:

            def compute(result: Array) -> None:
                if 0 in batch:
                    result.fill(_levels.of_nothing(levels))
                    return
                if self._check_finite if check_finite is None else check_finite:
                    checks.finite("weights", weights)
                job = weights, batch, levels, result.reshape(*kept, -1), self._progress
                self._run(be, lambda engine: engine.power(*job))

            real = np.finfo(self._dtype).dtype
            return fill(be, kept + self._directions.shape, real, out, weights, compute)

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
        batch = broadcast(field=rows, **self._batches)
        with self._select(batch, field, out, adjoint=True) as be:
            check = self._check_finite if check_finite is None else check_finite

            def compute(result: Array) -> None:
                if not field.size:
                    result.fill(0)
                    return
                flat = field.reshape(*rows, -1)
                self._run(be, lambda engine: engine.adjoint(flat, result, self._progress))
                # NaN spreads to the result, which is the smaller array, and skips hidden points.
                if check and not _backend.all_true(_backend.namespace(result).isfinite(result)):
                    checks.finite("field", field)

            return fill(be, (*batch, self._geometry.size), self._dtype, out, field, compute)

    def as_linear_operator(self) -> Any:
        """The plan as a SciPy `LinearOperator` from N weights to the flattened directions.

        SciPy's solvers work on the host, so the results come back there. Rows at which the plan
        gives NaN are zero.
        """
        from scipy.sparse.linalg import LinearOperator

        if self._fixed:
            raise ValueError(
                f"a linear operator needs one geometry and element, not a batch of {self._fixed}"
            )
        size, shape, count = self._geometry.size, self._directions.shape, self._directions.size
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
            dtype=self._dtype,
        )  # fmt: skip

    def __repr__(self) -> str:
        return f"Plan({self._geometry!r}, {self._directions!r}, method={self.method!r})"

    def __getstate__(self) -> dict[str, Any]:
        local = ("_engines", "_estimate", "_latest", "_lock")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()

    def _start(self) -> None:
        self._engines: dict[int | None, _engine.Engine] = {}  # by device
        self._latest: _engine.Engine | None = None
        self._lock = threading.Lock()
        self._estimate = _engine.Estimate(
            self._geometry, self._directions, self._element, self._dtype, self._method, reused=True
        )

    def _describe(self) -> tuple[str, int]:
        if self._latest is None:
            with self._select(self._fixed) as be:
                if self._directions.size and 0 not in self._fixed:
                    _backend.retry_smaller(be, lambda: self._run(be, lambda engine: None))
        return ("direct", 0) if self._latest is None else self._latest.describe()

    def _select(
        self, batch: tuple[int, ...], *arrays: Any, results: float = 1, adjoint: bool = False
    ) -> Backend:
        """`results` is the size of what crosses the bus, as a share of the complex field."""
        rows, size, count = math.prod(batch), self._geometry.size, self._directions.size
        copied = rows * (size + results * count) * self._dtype.itemsize
        return _backend.select(
            self._backend, self._geometry, self._directions, self._element, *arrays,
            threads=self._threads, memory_limit=self._memory_limit,
            **self._estimate.size(batch, copied, adjoint),
        )  # fmt: skip

    def _run(self, be: Backend, job: Callable[[_engine.Engine], None]) -> None:
        """Do a job on this device's engine. One that fails is planned afresh the next time."""
        with self._lock:
            if be.device not in self._engines:
                self._engines[be.device] = _engine.Engine(
                    be, self._geometry, self._directions, self._element, self._fixed,
                    dtype=self._dtype, method=self._method, reused=True,
                )  # fmt: skip
            self._latest = engine = self._engines[be.device]
        try:
            job(engine)
        except Exception:
            self._engines.pop(be.device, None)  # it may be out of memory, and the retry has less
            raise


def dtype_of(plan: Plan) -> np.dtype[Any]:
    """The type of a plan's field."""
    return plan._dtype
