"""The jobs that ``gpuarray bench`` times: the input of each, our calls, and its error."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import patterns, tapers
from .._backend import Array, to_numpy
from .._core import slices
from ..analysis.directivity import directivity
from ..analysis.metrics import beam_metrics
from ..geometry import Geometry
from .workloads import Workload

_PAIRS = 1 << 20  # of elements, summed at once for a reference directivity


class TimedJob:
    """A computation on one workload. `options` are our keywords: backend, dtype and threads."""

    name: str
    precisions: tuple[str, ...] = ("double", "single")
    error_words: str
    takes_directions = False

    def __init__(self, workload: Workload) -> None:
        self.workload = workload
        self.rows = math.prod(workload.patterns)

    def data(self, dtype: Any) -> Array:
        """The input that changes from call to call, on the host."""
        raise NotImplementedError

    def once(self, data: Array, **options: Any) -> Any:
        """The whole job, from positions and angles."""
        raise NotImplementedError

    def prepare(self, **options: Any) -> tuple[Callable[[Array], Any], Any]:
        """The job as a function of its data, with all else made beforehand; and its `Plan`."""
        return partial(self.once, **options), None

    def error(self, result: Any) -> float:
        """Against a reference that shares no code with the job."""
        raise NotImplementedError

    def result_bytes(self, dtype: Any) -> int:
        return self.rows * np.dtype(dtype).itemsize // 2

    def multiply_adds(self) -> float:
        """The fewest real multiply-adds that the job could take."""
        raise NotImplementedError


class Pattern(TimedJob):
    name = "pattern"
    error_words = "the largest on a sample of the result, over the sum of |weights|"
    takes_directions = True

    def data(self, dtype: Any) -> Array:
        return self.workload.weights.astype(dtype, copy=False)

    def once(self, data: Array, **options: Any) -> Array:
        geometry, directions = Geometry(self.workload.positions), self.workload.directions()
        return patterns.array_factor(geometry, data, directions, **options)

    def prepare(self, **options: Any) -> tuple[Callable[[Array], Any], Any]:
        geometry, directions = Geometry(self.workload.positions), self.workload.directions()
        plan = patterns.Plan(geometry, directions, check_finite=False, **options)
        return plan, plan

    def error(self, result: Array) -> float:
        return self.workload.error(result)

    def result_bytes(self, dtype: Any) -> int:
        return self.rows * math.prod(self.workload.grid) * np.dtype(dtype).itemsize

    def multiply_adds(self) -> float:
        count = math.prod(self.workload.grid)
        return self.rows * min(4 * self.workload.size * count, _fft(self.workload) + 4 * count)


class PowerPattern(Pattern):
    name = "power"
    error_words = "the largest in |F| on a sample of the result, over the sum of |weights|"

    def once(self, data: Array, **options: Any) -> Array:
        geometry, directions = Geometry(self.workload.positions), self.workload.directions()
        return patterns.power_pattern(geometry, data, directions, db=True, **options)

    def prepare(self, **options: Any) -> tuple[Callable[[Array], Any], Any]:
        _, plan = super().prepare(**options)
        return partial(plan.power, db=True), plan

    def error(self, result: Array) -> float:
        return self.workload.error(result, db=True)

    def result_bytes(self, dtype: Any) -> int:
        return super().result_bytes(dtype) // 2


class Chebyshev(TimedJob):
    """Tapers for levels from 20 to 60 dB. A panel's is the product of two lines'."""

    name = "chebyshev"
    error_words = "the largest in a sample of the tapers, whose peak is 1, against SciPy's chebwin"

    def data(self, dtype: Any) -> Array:
        return np.linspace(20, 60, self.rows)

    def once(self, data: Array, **options: Any) -> Array:
        backend, real = options["backend"], np.finfo(options["dtype"]).dtype
        sides = self.workload.lattice
        lines = [tapers.chebyshev(n, data, dtype=real, backend=backend) for n in sides]
        return lines[0] if len(lines) == 1 else tapers.separable(*lines, backend=backend)

    def error(self, result: Array) -> float:
        from scipy.signal.windows import chebwin

        levels, errors = self.data(None), []
        for row in {0, self.rows // 2, self.rows - 1}:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # its advice on spectral analysis below 45 dB
                lines = [chebwin(n, levels[row]) for n in self.workload.lattice]
            exact = lines[0] if len(lines) == 1 else np.outer(*lines).ravel()
            errors.append(abs(to_numpy(result[row]) - exact).max())
        return float(np.max(errors))

    def result_bytes(self, dtype: Any) -> int:
        return self.workload.size * super().result_bytes(dtype)

    def multiply_adds(self) -> float:
        return self.rows * self.workload.size


class Directivity(TimedJob):
    """The peak directivity of steered beams. All their terms add in phase there, so it is known."""

    name = "directivity"
    error_words = "the largest relative one in a sample of the directivities, against a pair sum"

    @cached_property
    def _weights(self) -> Array:
        """Random amplitudes from 0.5 to 1, steered to within 45° of broadside."""
        workload, rng = self.workload, np.random.default_rng(3)
        u, v = rng.uniform(-0.5, 0.5, (2, *workload.batch, 1))
        w = np.sqrt(1 - u * u - v * v)
        x, y, z = np.moveaxis(workload.positions, -1, 0)
        turns = z * u if workload.axes == [2] else x * u + y * v + z * w
        return rng.uniform(0.5, 1, turns.shape) * np.exp(-2j * np.pi * turns)

    def data(self, dtype: Any) -> Array:
        return self._weights.astype(dtype, copy=False)

    def once(self, data: Array, **options: Any) -> Any:
        return self._analyse(Geometry(self.workload.positions), data, **options)

    def prepare(self, **options: Any) -> tuple[Callable[[Array], Any], Any]:
        return partial(self._analyse, Geometry(self.workload.positions), **options), None

    def _analyse(self, geometry: Geometry, data: Array, **options: Any) -> Any:
        options["dtype"] = np.finfo(options["dtype"]).dtype
        return directivity(geometry, data, **options)

    def error(self, result: Any) -> float:
        values = to_numpy(result).ravel()
        return float(np.max([abs(values[row] / exact - 1) for row, exact in self._exact]))

    @cached_property
    def _exact(self) -> list[tuple[int, float]]:
        return [
            (row, abs(w).sum() ** 2 / _mean_power(positions, w, self.workload.lattice))
            for row, positions, w in self.workload.sampled_rows(self._weights)
        ]

    def multiply_adds(self) -> float:
        return self.rows * min(self.workload.size**2, _fft(self.workload))


class Metrics(Directivity):
    name = "metrics"
    precisions = ("double",)

    def _analyse(self, geometry: Geometry, data: Array, **options: Any) -> Any:
        return beam_metrics(geometry, data, backend=options["backend"], threads=options["threads"])

    def error(self, result: Any) -> float:
        return super().error(result.directivity)


JOBS = {job.name: job for job in (Pattern, PowerPattern, Chebyshev, Directivity, Metrics)}


def _fft(workload: Workload) -> float:
    """The multiply-adds, 2 M log2(M), of an FFT of the aperture's M samples at half a wavelength.

    A volume counts as its largest face, and a batch of geometries as its smallest.
    """
    sides = np.sort(np.ptp(workload.positions, axis=-2), axis=-1)[..., 1:]
    samples = float(np.prod(2 * sides + 1, axis=-1).min())
    return 2 * samples * math.log2(samples)


def _mean_power(positions: Array, weights: Array, lattice: tuple[int, ...]) -> float:
    """Σ w_m conj(w_n) sin(x)/x, with x = 2π|r_m - r_n|. A lattice sums over its lags."""
    if lattice:
        from scipy.signal import correlate

        aperture = weights.reshape(lattice)
        lags = np.meshgrid(*(np.arange(1 - n, n) for n in lattice))
        coupling = np.sinc(np.linalg.norm(lags, axis=0)).T
        return float((correlate(aperture, aperture, method="fft").real * coupling).sum())
    from scipy.spatial.distance import cdist

    total = 0.0
    parts = np.column_stack([weights.real, weights.imag])
    for some in slices(len(weights), _PAIRS // len(weights)):
        total += np.vdot(parts[some], np.sinc(2 * cdist(positions[some], positions)) @ parts)
    return float(total)
