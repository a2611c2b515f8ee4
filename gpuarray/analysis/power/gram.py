"""The matrix of mutual powers of elements that share no pattern, by quadrature."""

from collections.abc import Iterable, Iterator

import numpy as np

from ..._backend import Array, Backend, to_numpy
from ..._core import slices, tuning
from ..._engine import ElementFields
from ..._model import ArrayModel
from ..._numerics import gauss, length, midpoint, polar_vectors
from ...elements._bicubic import Bicubic
from ...geometry._geometry import flattened, make_geometry, positions_of
from . import pair_sums

_TERM_BYTES = 256  # one element's two components at one node, and their temporaries
_SAME_PLACE = 1e-9  # wavelengths


def gram(be: Backend, array: ArrayModel, blocks: Iterable[tuple[Array, Array]]) -> Array:
    """Σ share · T_m·conj(T_n) over a rule's nodes, where T_n is element n's term of the field."""
    (positions, frames), size = flattened(array.geometry), array.geometry.size
    fields = ElementFields(be, array.element_model, frames, np.zeros(1, int), size)
    sources, total = be.asarray(positions.swapaxes(1, 2)), be.xp.zeros((size, size), complex)
    for vectors, shares in pair_sums.nodes(be, blocks, _TERM_BYTES * size):
        is_plain = size * len(shares) <= tuning.PLAIN_PHASORS
        terms = fields.terms(slice(1), sources, be.asarray(vectors.T[None]), complex, is_plain)
        terms *= be.asarray(np.sqrt(shares)[:, None])
        for (component,) in terms:
            total += component.T @ component.conj()
    return total


def embedded_gram(be: Backend, array: ArrayModel) -> Array | None:
    """The matrix of embedded patterns, which is computed once. None for any other element.

    It is None too if the elements are no longer where the patterns were found.
    """
    element, (positions, frames) = array.element_model, flattened(array.geometry)
    if element.ports is None or element.home is None:
        return None
    found_in, (row,), grams = element.home
    places = positions_of(found_in).reshape(-1, *positions.shape[1:])[row]
    moves = (positions[0] if frames is None else positions[0] @ frames[0, 0]) - places
    if np.ptp(moves, axis=0).max() > _SAME_PLACE:
        return None
    if (key := (row, element.components)) not in grams:
        places = places - midpoint(places, 0)
        nodes = _cell_nodes(element.ports, 4 * np.pi * length(places).max())
        upright = ArrayModel(make_geometry(places), array.weights, array.element)
        grams[key] = to_numpy(gram(be, upright, nodes))
    return be.asarray(grams[key])


def _cell_nodes(table: Bicubic, band: float) -> Iterator[tuple[Array, Array]]:
    """Gauss nodes in each cell of some tables, where they are polynomials, and their shares."""
    down, across = table.shared_edges(0), table.shared_edges(1)
    _, theta, heights = gauss.gauss(down[:-1], down[1:], band + 1, 3, 6)
    _, phi, widths = gauss.gauss(across[:-1], across[1:], band + 2, 3, 6)
    heights *= np.sin(theta) / (4 * np.pi)
    order, around = np.argsort(theta), np.argsort(phi)  # so that a block reads few cells
    for rings in slices(theta.size, tuning.NODES_AT_ONCE / phi.size):
        vectors = polar_vectors(theta[order[rings], None], phi[around])
        yield vectors.reshape(-1, 3), np.outer(heights[order[rings]], widths[around]).ravel()
