"""The greatest directivity of one large array."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from ..._backend import Array, Backend, to_numpy
from ..._core import bad_value, slices
from ..._numerics import midpoint
from ..._numerics.krylov import conjugate_gradients, lanczos
from ...analysis.power.rules import make_rule
from ...elements._model import ElementModel
from ...geometry._geometry import make_geometry
from .._shared import DOUBTFUL_SHARE, NO_RADIATION, WEAK_GAIN, power
from . import budget
from .factored import Factored, Reflected, Triangles, TridiagonalForm
from .gram import Gram, LatticeGram, PairGram, SampledGram, sum_at_lags
from .symmetry import Sector

Beams = Callable[[slice], Array]
"""Gives some rows of steering weights b, ``(B, N)``, on the host."""

_BYTES_PER_WEIGHT = 192  # and the temporaries of a solve
_EIGENSOLVER_FLOPS = 10  # times N³
_SINC_NS, _BESSEL_NS = 30, 300  # a mutual power of isotropic elements, and of others
_BYTES_PER_NODE = 96  # of a quadrature that a plan holds
_LOADING_TOLERANCE = 1e-8  # of a residual; the sensitivity's error goes as its square


class DirectivitySolver:
    """Solves (G + μI) w = b with the least μ ≥ 0 that meets a bound on sensitivity.

    Attributes
    ----------
    element_mean
        The mean of |E|² over the sphere.
    is_doubtful
        Whether any optimum so far has needed more than double precision.
    """

    def __init__(self, be: Backend, positions: Array, element: ElementModel) -> None:
        self._be, self.is_doubtful = be, False
        self._gram, self.element_mean = _gram(be, positions - midpoint(positions, 0), element)

    def solve(self, beams: Beams, bounds: Array) -> Iterator[tuple[slice, Array]]:
        """Yield rows, and their weights with AF = N. The bounds may all be infinite."""
        be, gram, is_bounded = self._be, self._gram, bool(np.isfinite(bounds).any())
        fits = budget.fits(be, gram.matrix_bytes)
        if can_factor := fits or budget.can_grow(be, gram.matrix_bytes):
            steps = self._steps_to_try(len(bounds), is_bounded, fits)
        else:
            steps = budget.most_steps(
                _EIGENSOLVER_FLOPS * gram.size**3 * budget.FLOP_NS, gram.step_ns
            )
        done, row_bytes = 0, gram.row_bytes + _BYTES_PER_WEIGHT * gram.size + 32 * steps
        for some in slices(len(bounds) if steps else 0, gram.room / row_bytes):
            rows = beams(some)
            weights, residual = self._iterate(rows, bounds[some], steps, insist=not can_factor)
            if residual > budget.TOLERANCE:
                if can_factor:
                    break
                remedy = "lower max_sensitivity" if is_bounded else "give max_sensitivity=2, say"
                budget.stop_short(residual, gram.matrix_bytes, remedy)
            yield some, _scaled(weights, rows, bounds[some])
            done = some.stop
        if done < len(bounds):
            if not fits:
                budget.grow(gram.matrix_bytes)
            factored = self._factorise(is_bounded)
            most = budget.room_beside(be, gram.matrix_bytes) / (_BYTES_PER_WEIGHT * gram.size)
            for some in slices(len(bounds), most, done):
                rows = beams(some)
                weights = self._from_factors(factored, rows, bounds[some])
                yield some, _scaled(weights, rows, bounds[some])

    # By iteration

    def _steps_to_try(self, rows: int, is_bounded: bool, fits: bool) -> int:
        gram = self._gram
        flops = sum(len(sector.leaders) ** 3 for sector in gram.sectors) / 3
        # Householder's reduction has four times Cholesky's operations, and waits for memory.
        flops *= (16 if is_bounded else 1) * (1 if gram.dtype is float else 4)
        factor_ns = gram.making_ns + flops * budget.FLOP_NS
        step_ns = rows * gram.step_ns * (2 if is_bounded else 1)  # with the search for μ
        return budget.steps_to_try(self._be, factor_ns, step_ns, is_patient=is_bounded or not fits)

    def _iterate(self, rows: Array, bounds: Array, steps: int, insist: bool) -> tuple[Array, float]:
        """The weights by conjugate gradients, and the worst residual."""
        start, loadings, left = self._be.asarray(rows), np.zeros(len(rows)), 0.0
        if np.isfinite(bounds).any():
            loadings, left = self._loadings(start, bounds, steps)
            if left and not insist:
                return rows, left
            steps *= 2  # for the tighter tolerance
        shifts = self._be.asarray(loadings[:, None])
        weights, residuals = conjugate_gradients(
            self._gram.times, start, shifts, tolerance=budget.TOLERANCE, most_steps=steps
        )
        return to_numpy(weights), max(left, residuals.max())

    def _loadings(self, rows: Array, bounds: Array, steps: int) -> tuple[Array, float]:
        """Each row's μ by Lanczos's method, and the worst residual, or 0 if all converged."""
        loadings, residuals = np.zeros(len(rows)), np.full(len(rows), np.inf)
        for diagonals, belows in lanczos(self._gram.times, rows, steps):
            first = np.eye(1, diagonals.shape[1], dtype=complex)  # b, in its own Krylov space
            for i in np.flatnonzero(residuals > _LOADING_TOLERANCE):
                matrix = TridiagonalForm(diagonals[i], belows[i, :-1], self._gram.size)
                (loadings[i],), (x,) = matrix.optimum(first, bounds[i : i + 1])
                residuals[i] = belows[i, -1] * abs(x[-1])
            if residuals.max() <= _LOADING_TOLERANCE:
                return loadings, 0.0
        return loadings, residuals.max()

    # By factorisation

    def _factorise(self, is_bounded: bool) -> Factored:
        if not is_bounded:
            with suppress(
                np.linalg.LinAlgError
            ):  # if errors in G go further below 0 than the floor
                return Triangles(self._gram.matrices())
        return Reflected(self._gram.matrices())

    def _from_factors(self, factored: Factored, rows: Array, bounds: Array) -> Array:
        sectors = self._gram.sectors
        parts = np.hstack([sector.project(rows) for sector in sectors])
        parts = np.ascontiguousarray(factored.turned(parts))
        loadings, found = factored.optimum(parts, bounds)

        # limit × ‖w‖² is at least the field of the modes under the limit, so it picks the suspect.
        limit, fields = WEAK_GAIN * factored.floor, _field(found, parts).real[:, 0]
        at_most = limit * power(found).sum(axis=1) / fields * (loadings < limit)
        if not self.is_doubtful and at_most[i := at_most.argmax()] > DOUBTFUL_SHARE:
            weak = factored.weak_field(loadings[i], parts[i], limit)
            self.is_doubtful = weak > DOUBTFUL_SHARE * fields[i]

        ends = np.cumsum([len(sector.leaders) for sector in sectors])[:-1]
        return sum(map(Sector.expand, sectors, np.hsplit(factored.turned(found, back=True), ends)))


def _gram(be: Backend, positions: Array, element: ElementModel) -> tuple[Gram, float]:
    """G, divided by the mean of |E|² so that its diagonal is 1, and that mean."""
    lattice, formula = LatticeGram.lattice_of(be, positions), element.mutual_power(positions[None])
    rule = make_rule(element, positions[None])
    if formula:
        mean = float(formula(np.zeros((3, 1)))[0])
    else:
        mean = sum(float(shares.sum()) for _, shares in rule.blocks())
    if not mean:
        raise bad_value(NO_RADIATION)

    def samples() -> Iterator[tuple[Array, Array]]:
        return ((vectors, shares / mean) for vectors, shares in rule.blocks())

    if lattice and formula:
        return LatticeGram(be, lattice, lambda lags: formula(lags.T) / mean), mean
    if lattice:  # an interpolating method's error would be above the floor
        return LatticeGram(be, lattice, partial(sum_at_lags, be, samples, "direct")), mean
    sampled = SampledGram(be, make_geometry(positions), samples, rule.size)
    if not formula:
        return sampled, mean
    pair_ns = _SINC_NS if element.is_isotropic else _BESSEL_NS
    pairs = PairGram(be, positions, lambda separations: formula(separations) / mean, pair_ns)
    has_room = _BYTES_PER_NODE * rule.size <= budget.workspace(be.host)
    if budget.fits(be, pairs.matrix_bytes) or not has_room or pairs.step_ns < sampled.step_ns:
        return pairs, mean
    sampled.dtype = float  # with more memory it would be `pairs` that is factorised
    return sampled, mean


def _field(weights: Array, beams: Array) -> Array:
    """AF in each beam's direction, ``(B, 1)``."""
    return np.einsum("bn,bn->b", beams.conj(), weights)[:, None]


def _scaled(weights: Array, beams: Array, bounds: Array) -> Array:
    """With AF = N, and within the bounds, which an iteration that stopped short may have passed.

    Such weights are b plus a part at right angles to it, whose mean square is the sensitivity − 1.
    """
    rest = weights * (beams.shape[1] / _field(weights, beams)) - beams
    excess = power(rest).mean(axis=1) + np.finfo(float).tiny
    return beams + rest * np.sqrt(np.minimum(bounds - 1, excess) / excess)[:, None]
