"""The mean power of arrays whose elements all face one way: choosing and checking the method.

Positions ``(G, N, 3)`` are centred, on the host and in the element's axes. Weights are
``(G or 1, B, N)``.
"""

import math

import numpy as np

from ..._backend import Array, Backend, to_numpy
from ..._core import slices, tuning
from ..._engine import phasor_table
from ..._kernels.dots import any_exceeds
from ..._kernels.pairs import pair_sum, sinc_table
from ..._model import ArrayModel
from ...directions import Directions
from ...elements._formulas import sinc
from ...elements._model import ElementModel, MutualPower
from ...geometry._geometry import make_geometry
from ...geometry._lattice import Lattice, find_lattice
from . import pair_sums
from .rules import Rule, make_rule

_DEEP = 32  # digits of the quadrature, where the mean may be 1e-30 of (Σ|w|)²


def common_pattern_power(
    be: Backend, positions: Array, weights: Array, element: ElementModel, own: Array, single: bool
) -> Array:
    """The means ``(G, B)``. `own` is the `energy`."""
    size = positions.shape[1]
    mean, element_mean, single = _estimate(be, positions, weights, element, own, single)

    # Rounding leaves about eps √N Σ|w|² K(0) in a pair sum, whose terms have both signs. The
    # integral of |F|² has none to cancel, and loses only half as many digits, within F itself.
    risk = 20.0 if single else 2e5 / math.sqrt(size)
    if not any_exceeds(be, element_mean / risk, own, mean):
        return mean
    cancelled = to_numpy(own * (element_mean / risk) > mean)
    for g in np.flatnonzero(cancelled.any(axis=1)).tolist():
        rows, one = be.asarray(np.flatnonzero(cancelled[g])), positions[g : g + 1]
        some = weights[min(g, len(weights) - 1)].take(rows, axis=0)
        (again,), _ = _integrate(be, make_rule(element, one, _DEEP), one, some[None], "direct")
        mean[g][rows] = again
        pair_sums.warn_of_rounding(pair_sums.rounding_share(be, some, again, element_mean), element)
    return mean


def common_pattern_matrix(positions: Array, element: ElementModel) -> Array:
    """K_mn, ``(G, N, N)`` on the host."""
    if formula := element.mutual_power(positions):
        return formula(np.moveaxis(positions[:, :, None] - positions[:, None], -1, 0))
    return _gram(Backend(), make_rule(element, positions), positions)


def _estimate(
    be: Backend, positions: Array, weights: Array, element: ElementModel, own: Array, single: bool
) -> tuple[Array, float, bool]:
    """The means by the quickest method, the mean of |E|², and whether single was used."""
    (groups, size, _), beams = positions.shape, weights.shape[1]
    pairs = groups * size * size / 2
    lattice = None
    if size > 8 and pairs > tuning.FEW_PAIRS:
        lattice = find_lattice(positions)
    sites = math.inf if lattice is None else math.prod(pair_sums.padded_shape(lattice))

    mutual_power = element.mutual_power(positions)
    if mutual_power is not None:
        element_mean = float(mutual_power(np.zeros((3, 1)))[0])
        if lattice is not None and sites < size * size / 4:
            return _on_lattice(be, lattice, mutual_power, weights, own), element_mean, False
        if element.is_isotropic and pairs > tuning.PLAIN_PAIRS and beams < tuning.FUSED_BEAMS:
            cast = be.asarray(weights, np.complex64 if single else np.complex128)
            return pair_sum(be, be.asarray(positions.swapaxes(1, 2)), cast), 1.0, single
        if element.is_isotropic or _formula_pays(be, element, positions, beams):
            return pair_sums.by_matrix(be, mutual_power, positions, weights), element_mean, False

    rule = make_rule(element, positions)
    if lattice is not None and sites < min(size * (1 + beams / 5), be.workspace / (512 * groups)):
        at_lags = _sum_over(be, rule, pair_sums.lags(lattice))
        mean = pair_sums.by_lattice(be, lattice, at_lags, weights, own)
        return mean, float(at_lags[0, 0].real), False
    if beams > 2 * size and 64 * groups * size * size < be.workspace:
        matrix = _gram(be, rule, positions)
        return pair_sums.by_hermitian(be, matrix, weights), float(matrix[0, 0, 0].real), False
    return *_integrate(be, rule, positions, weights), False


def _formula_pays(be: Backend, element: ElementModel, positions: Array, beams: int) -> bool:
    """Whether Bessel functions for every pair, on the host, beat quadrature. In nanoseconds."""
    groups, size, _ = positions.shape
    formula = 300 * groups * size * size
    term = (1 + min(beams, 2 * size) / 5) * (0.02 if be.on_gpu else 0.5)
    each_node = 100 + groups * size * term
    return formula < 2e7 or formula < make_rule(element, positions).size * each_node


def _on_lattice(
    be: Backend, lattice: Lattice, mutual_power: MutualPower, weights: Array, own: Array
) -> Array:
    """The lattice sum with a closed form, for as many geometries at a time as fit."""
    shape = pair_sums.padded_shape(lattice)
    step = be.workspace / (512 * math.prod(shape))
    depth = be.workspace / (512 * math.prod(shape[1:]))  # of a lattice too large for that
    many = not pair_sums.are_few(len(lattice.basis), math.prod(shape))

    def at(lags: Array) -> Array:
        if be.on_gpu and many and mutual_power is sinc:
            origins = np.zeros((len(lags), 3, 1))
            return sinc_table(be, lags.swapaxes(1, 2), origins, lags.shape[1])[..., 0]
        return mutual_power(np.moveaxis(lags, 2, 0))

    means = []
    for some in slices(len(lattice.basis), step):
        part = Lattice(lattice.origin[some], lattice.basis[some], lattice.indices, lattice.shape)
        mine = some if len(weights) > 1 else slice(1)
        slabs = (pair_sums.lags(part, layers) for layers in slices(shape[0], depth))
        at_lags = pair_sums.joined([at(slab) for slab in slabs], axis=1)
        means.append(pair_sums.by_lattice(be, part, at_lags, weights[mine], own[mine]))
    return pair_sums.joined(means)


def _integrate(
    be: Backend, rule: Rule, positions: Array, weights: Array, method: str = "auto"
) -> tuple[Array, float]:
    """The quadrature of |F|² itself, and of |E|²."""
    total, element_mean = None, 0.0
    arrays = ArrayModel(make_geometry(positions[:, None]), weights)
    bytes_each = 16 * len(positions) * weights.shape[1] + 64
    for vectors, share in pair_sums.nodes(be, rule.blocks(), 4 * bytes_each):
        power = arrays.power(be, Directions(vectors), method=method)
        total = pair_sums.added(total, pair_sums.weighted_sum(be, power, share))
        element_mean += float(share.sum())
    return be.xp.zeros((len(positions), weights.shape[1])) if total is None else total, element_mean


def _sum_over(be: Backend, rule: Rule, separations: Array) -> Array:
    """K, ``(G, D)``, on the host, at separations ``(G, D, 3)``: their array factor's adjoint."""
    total = np.zeros(separations.shape[:2], np.complex128)
    arrays = ArrayModel(make_geometry(separations), np.ones(separations.shape[1]))
    for vectors, share in pair_sums.nodes(be, rule.blocks(), 256):
        is_few = be.on_gpu and total.size * share.size < tuning.FEW_GPU_TERMS
        total += arrays.adjoint(be, Directions(vectors), share, "direct" if is_few else "auto")
    return total.conj()


def _gram(be: Backend, rule: Rule, positions: Array) -> Array:
    """The matrices K_mn, ``(G, N, N)``."""
    groups, size, _ = positions.shape
    columns, plain = positions.swapaxes(1, 2), rule.size * groups * size <= tuning.PLAIN_PHASORS
    total = None
    for vectors, share in pair_sums.nodes(be, rule.blocks(), 192 * groups * size):
        phasors = phasor_table(be, columns, vectors.T[None], np.complex128, plain)
        weighted = phasors * be.asarray(share)
        total = pair_sums.added(total, pair_sums.product(weighted, phasors.conj().swapaxes(1, 2)))
    return be.xp.zeros((groups, size, size), np.complex128) if total is None else total
