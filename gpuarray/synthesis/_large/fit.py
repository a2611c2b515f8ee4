"""The least-squares fit of one large array.

The normal equations square the condition number, so they serve only where iteration converges.
The factorisation is a QR of the responses themselves, which takes them a block at a time.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from ..._backend import Array, Backend, to_numpy
from ..._core import Options, slices, tuning
from ..._engine import ElementFields, phasor_table
from ..._model import ArrayModel
from ..._numerics import dot, midpoint
from ..._numerics.factors import ReducedRows
from ..._numerics.krylov import conjugate_gradients
from ...directions import Directions
from ...geometry._geometry import flattened, make_geometry
from ...patterns._plan import plan_of
from .._shared import power
from . import budget
from .gram import Gram, LatticeGram, SampledGram, sum_at_lags
from .symmetry import mirror_images, real_form, sectors

Fields = Callable[[Array, Array], Array]
"""From the numbers of some fields and of some directions to their values, on the host."""

_BYTES_PER_WEIGHT = 160  # and the temporaries of a solve
_SVD_MATRICES = 8  # the one that it takes, its factors and LAPACK's work
_FEW_DAMPINGS = 3  # a factorisation for each of more takes longer than one SVD
_ALL = slice(None)


class FitSolver:
    """Minimises Σ q |F − field|² + μ Σ|w|², for unit vectors ``(D, 3)`` with shares q.

    What all the elements share in a direction, their pattern and the phase of their centre, is
    moved to the field's side. Directions that the array then cannot tell apart, such as the mirror
    images in a plane's own plane, are merged into one equation.
    """

    def __init__(self, be: Backend, array: ArrayModel, vectors: Array, shares: Array) -> None:
        (positions,), frames = flattened(array.geometry)
        centre = midpoint(positions, 0)
        self._be, self._size, self._positions = be, len(positions), positions - centre
        self._cutoff = np.finfo(float).eps * max(len(vectors), self._size)
        fields = ElementFields(be.host, array.element_model, frames, np.zeros(1, int), self._size)
        self._fields = None if fields.is_common else fields
        self._element = None if fields.is_common else array.element
        self._geometry = make_geometry(self._positions, None if frames is None else frames[0])

        turns = dot(vectors, centre)
        common = np.exp(2j * np.pi * (turns - np.rint(turns)))
        if fields.is_common and array.element is not None:
            for some in slices(len(vectors), budget.block_bytes(be) / tuning.ELEMENT_VALUE_BYTES):
                common[some] *= fields(_ALL, vectors[None, some])[0, 0, :, 0]
        strengths = shares * power(common)
        seen = vectors * (self._positions.any(axis=0) | (not fields.is_common))
        self._order, self._starts = _runs_of_equals(seen, strengths > 0)
        self._vectors = vectors[self._order[self._starts[:-1]]]
        self._shares = np.add.reduceat(strengths[self._order], self._starts[:-1])
        self._factors = (shares * common.conj())[self._order]

        self._lattice = LatticeGram.lattice_of(be, self._positions) if fields.is_common else None
        images = self._lattice and mirror_images(self._lattice, tuple(range(self._lattice.rank)))
        # The even and odd weightings, if there is a centre of symmetry. The matrix is then real.
        self._parities = [] if images is None else sectors(self._size, [images])
        self._dtype = float if self._parities else complex

    @cached_property
    def element_mean(self) -> float:
        """The mean over the elements of Σ q |E|²."""
        if self._fields is None:
            return float(self._shares.sum())
        blocks = slices(len(self._shares), self._directions_at_once(0))
        means = [power(self._patterns(some)).mean(axis=1) @ self._shares[some] for some in blocks]
        return float(sum(means))

    def solve(
        self, fields: Fields, which: Array, dampings: Array
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Fit the fields `which`, each with its μ. Yields rows, their weights and Σ q F* field."""
        be, n, rows = self._be, self._size, np.arange(len(which))
        if not self.element_mean:
            yield rows, np.zeros((1, n), complex), np.zeros(1)
            return
        # One SVD serves every μ, if it fits. Otherwise each μ adds N equations of its own.
        line_bytes, rank = np.dtype(self._dtype).itemsize * n, min(len(self._shares), n)
        svd_bytes = _SVD_MATRICES * rank * line_bytes
        by_svd = dampings.any() and budget.fits(be, svd_bytes)
        rank = n if dampings.any() and not by_svd else rank
        matrix_bytes = (_SVD_MATRICES if by_svd else 1) * rank * line_bytes
        if not by_svd and len(set(dampings)) > _FEW_DAMPINGS and budget.can_grow(be, svd_bytes):
            matrix_bytes = svd_bytes
        fits, done = budget.fits(be, matrix_bytes), 0
        can_factor = fits or budget.can_grow(be, matrix_bytes)

        if steps := self._steps(dampings, rank, can_factor, fits):
            row_bytes = self._gram.row_bytes + _BYTES_PER_WEIGHT * n + 64 * len(self._order)
            for some in slices(len(rows), self._gram.room / row_bytes):
                weights, reached, left = self._iterate(fields, which[some], dampings[some], steps)
                if left > budget.TOLERANCE:
                    if can_factor:
                        break
                    budget.stop_short(left, matrix_bytes, "raise regularization")
                yield rows[some], weights, reached
                done = some.stop
            del self._gram  # to make room
        if done < len(rows) and not fits:
            budget.grow(matrix_bytes)

        rows, most = rows[done:], budget.room_beside(be, matrix_bytes) / (_BYTES_PER_WEIGHT * n)
        for group in [rows] if by_svd else [rows[dampings[rows] == x] for x in set(dampings[rows])]:
            for part in (group[some] for some in slices(len(group), most)):
                yield part, *self._factorise(fields, which[part], dampings[part], by_svd)

    def _targets(self, fields: Fields, which: Array, some: slice) -> Array:
        """Σ q field over the directions that each of some equations merges, ``(B, M)``."""
        starts = self._starts[some.start : some.stop + 1]
        members = slice(starts[0], starts[-1])
        terms = fields(which, self._order[members]) * self._factors[members]
        return np.add.reduceat(terms, starts[:-1] - starts[0], axis=1)

    # By iteration

    @cached_property
    def _gram(self) -> Gram:
        """G, scaled to a mean diagonal of 1."""
        be, samples = self._be, partial(iter, [(self._vectors, self._shares / self.element_mean)])
        if self._lattice:
            return LatticeGram(be, self._lattice, partial(sum_at_lags, be, samples, "auto"))
        return SampledGram(be, self._geometry, samples, len(self._shares), self._element)

    def _steps(self, dampings: Array, rank: int, can_factor: bool, fits: bool) -> int:
        n, count = self._size, len(self._shares)
        flops = (2 * count + 10 * n) * rank**2 * (1 if self._dtype is float else 4)  # QR, then SVD
        row_ns = budget.LATTICE_WEIGHT_NS * n if self._lattice else self._gram.step_ns
        factor_ns, step_ns = flops * budget.FLOP_NS, len(dampings) * row_ns
        if can_factor:
            is_patient = dampings.all() or not fits
            return budget.steps_to_try(self._be, factor_ns, step_ns, is_patient=is_patient)
        return budget.most_steps(factor_ns, row_ns)

    def _iterate(
        self, fields: Fields, which: Array, dampings: Array, steps: int
    ) -> tuple[Array, Array, float]:
        be, mean = self._be, self.element_mean
        array = ArrayModel(self._geometry, np.ones(self._geometry.size), self._element)
        plan = plan_of(
            array, Directions(self._vectors), Options(be.name, budget.workspace(be) // 4)
        )
        targets = self._targets(fields, which, slice(0, len(self._shares)))
        sides = plan.adjoint(be.asarray(targets / math.sqrt(mean)), check_finite=False)
        del plan, targets
        shifts = be.asarray(dampings[:, None] / mean)
        weights, residuals = conjugate_gradients(
            self._gram.times, sides, shifts, tolerance=budget.TOLERANCE, most_steps=steps
        )
        weights = to_numpy(weights)
        return weights / math.sqrt(mean), _overlap(weights, to_numpy(sides)), residuals.max()

    # By factorisation

    def _factorise(
        self, fields: Fields, which: Array, dampings: Array, by_svd: bool
    ) -> tuple[Array, Array]:
        distinct, which = np.unique(which, return_inverse=True)
        count, root = len(self._shares), 0.0 if by_svd else math.sqrt(dampings[0])
        reduced = ReducedRows(count, self._size, len(distinct), self._dtype, root)
        for some in slices(count, self._directions_at_once(len(distinct))):
            roots = np.sqrt(self._shares[some])
            reduced.add(self._responses(some, roots), self._targets(fields, distinct, some) / roots)
        sides = reduced.projections()[which]
        if by_svd:
            weights = reduced.damped_solutions(self._cutoff, which, dampings)
        else:
            weights = reduced.smallest_solutions(self._cutoff)[which]
        reached = _overlap(weights, sides)
        return real_form(*self._parities).expand(weights) if self._parities else weights, reached

    def _directions_at_once(self, fields: int) -> float:
        each = 24 if self._fields is None else 256  # bytes for a response, with its temporaries
        merged = len(self._order) / len(self._shares)
        return budget.block_bytes(self._be) / (each * self._size + 64 * merged * fields)

    def _responses(self, some: slice, roots: Array) -> Array:
        """Some rows of the matrix, each times its root, in Fortran order."""
        sources = self._positions[self._parities[0].leaders if self._parities else _ALL].T[None]
        plain = len(self._shares) * self._size <= tuning.PLAIN_PHASORS
        (table,) = phasor_table(self._be.host, sources, self._vectors[some].T[None], complex, plain)
        table *= roots if self._fields is None else self._patterns(some).T * roots
        if not self._parities:
            return table.T
        # In the `real_form`, two opposite elements give a cosine and a sine.
        (even, odd), block = self._parities, np.empty((self._size, len(roots)))
        np.divide(table.real, even.values[:, None], out=block[: len(table)])
        sines = table.imag[np.isin(even.leaders, odd.leaders)]
        np.divide(sines, -odd.values[:, None], out=block[len(table) :])
        return block.T

    def _patterns(self, some: slice) -> Array:
        """Each element's own field, ``(M, N)``."""
        assert self._fields is not None
        return self._fields(_ALL, self._vectors[None, some])[0, 0]


def _runs_of_equals(rows: Array, is_kept: Array) -> tuple[Array, Array]:
    """The kept rows in an order that puts equal ones together; each run's start, and the end."""
    kept = np.flatnonzero(is_kept)
    order = kept[np.lexsort(rows[kept].T)]
    is_new = np.diff(rows[order], axis=0, prepend=np.inf).any(axis=1)
    return order, np.append(np.flatnonzero(is_new), order.size)


def _overlap(a: Array, b: Array) -> Array:
    return np.einsum("bn,bn->b", a.conj(), b).real
