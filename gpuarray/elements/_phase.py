"""The phase of a table: referring it to a phase centre, and noticing when it turns too fast.

Fields here are ``(components, rows, theta, phi)``.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._backend import warn
from .._core import option
from .._numerics import polar_vectors
from ._grid import Floats, SphereGrid
from ._table_model import TableModel

_FASTEST_TURN_DEG = 70.0  # between samples: a cubic then loses 0.07 dB half-way
_WEAKEST_FIELD = 0.047  # of the peak, or -26.5 dB: weaker samples matter too little
_LEAST_BEND = 0.4  # of the field: a phase that turns that fast has second differences of 1.3
# Noise, unlike distance, roughens |E|: its median third difference is about its rms.
_NOISE_MARGIN = 4.5


def path_phasors(theta_deg: Floats, phi_deg: Floats, centre: Floats) -> NDArray[np.complex128]:
    """Return exp(-j2π centre·û), ``(*batch, theta, phi)``, which refers a table to `centre`."""
    vectors = polar_vectors(np.radians(theta_deg)[:, None], np.radians(phi_deg))
    return np.exp(-2j * np.pi * np.tensordot(centre, vectors, (-1, -1)))


def warn_of_fast_phase(
    grid: SphereGrid,
    table: TableModel,
    centres: Floats,
    argument: str,
    wavelength: ArrayLike,
    advice: str | None,
) -> None:
    """Warn of the row whose phase turns fastest between samples, if that is too fast.

    The table is already referred to `centres`, ``(*batch, 3)``. The message calls them
    `argument`, and gives them in the unit of `wavelength`, which broadcasts to the batch. A
    caller that has no such argument gives its own `advice`.
    """
    if not table.rows:
        return
    turns = table.by_blocks(lambda rows: _fastest_turn_deg(grid, table.arranged(rows)))
    if not turns.any():
        return
    row, batch = turns.argmax(), centres.shape[:-1]
    at, worst = tuple(map(int, np.unravel_index(row, batch))), table.arranged(slice(row, row + 1))
    off_pole = (grid.theta_deg % 180 > 0)[:, None]  # a pole's samples may be from either side
    unturned = np.where(grid.mirrored, -worst, worst) * off_pole
    if len(worst) > 1 and not _fastest_turn_deg(grid, unturned).any():
        advice = (
            "It does so where the two sides of the cuts meet: past a pole the unit vectors of "
            "theta and phi turn round, so change the sign of both components there"
        )
    elif advice is None and (offset := _likely_centre(grid, worst)) is not None:
        centre, unit = (centres[at] + offset).round(2) + 0, np.broadcast_to(wavelength, batch)[at]
        place = tuple(centre if np.isnan(unit) else centre * unit)
        advice = (
            f"The phase suggests where the element stood: pass {option(argument, place, '.4g')}"
        )
        advice += " times the wavelength in metres" if np.isnan(unit) else ""
    elif advice is None:
        advice = (
            "Sample it more finely or, if the element stood off the origin, pass "
            f"{option(argument)}"
        )
    warn(
        f"the phase of the table{f' at index {at}' * (turns.size > 1)} turns by as much as "
        f"{turns[row]:.0f}° from one sample to the next, and beyond {_FASTEST_TURN_DEG:.0f}° the "
        f"field between them comes out too weak. {advice}",
        RuntimeWarning,
    )


def _fastest_turn_deg(grid: SphereGrid, fields: NDArray[Any]) -> Floats:
    """Return each row's largest turn between samples, if any is too fast; else 0.

    The turn is the angle between two samples as vectors, so it includes a change of polarisation.
    """
    size = abs(fields)
    peak = size.max(axis=(0, 2, 3), keepdims=True)
    peak[peak == 0] = 1
    fields, size = (np.ascontiguousarray(fields).view(float) / peak).view(fields.dtype), size / peak
    size = size[0] if len(size) == 1 else np.linalg.norm(size, axis=0)
    peak, fastest = size.max(axis=(1, 2), keepdims=True), np.zeros(len(size))
    strong = np.where(size > _WEAKEST_FIELD * peak, size, np.nan)
    for axis in range(len(grid.shape)):
        cells = _stencils(grid, axis)
        if not _may_turn_fast(fields, strong, cells, axis):
            continue
        before, first, second, after = (size.take(each, axis + 1) for each in cells.T)
        noise = np.median(abs(after - before - 3 * (second - first)), axis=(1, 2), keepdims=True)
        weaker = np.minimum(first, second)
        at_null = first * second < 0.5 * before * after  # the phase of any field swings there
        judged = (weaker > np.maximum(_WEAKEST_FIELD * peak, _NOISE_MARGIN * noise)) & ~at_null
        cosine = _products(fields, cells, axis).real / np.where(judged, first * second, np.inf)
        turn = np.degrees(np.arccos(cosine.clip(-1, 1)))
        judged &= (turn < 155) | (weaker > 0.6 * peak)  # coarsely sampled side lobes change sign
        excess = turn**2
        if axis and len(fields) > 1:  # components that turn with phi are interpolated exactly
            excess -= (np.diff(grid.phi_deg[cells[:, 1:3]])[:, 0] % 360) ** 2
        judged &= excess > _FASTEST_TURN_DEG**2
        if len(fields) > 1:  # beside a null the vector swings round too, but along a straight line
            judged &= _least_bend(fields, cells, axis) > _LEAST_BEND * weaker
        fastest = np.maximum(fastest, turn.max(axis=(1, 2), where=judged, initial=0))
    return fastest


def _least_bend(fields: NDArray[Any], cells: NDArray[np.int64], axis: int) -> Floats:
    """Return the smaller of the second differences at the two ends of each cell."""
    a, b, c, d = (fields.take(each, axis + 2) for each in cells.T)
    return np.linalg.norm([a - 2 * b + c, b - 2 * c + d], axis=1).min(axis=0)


def _may_turn_fast(fields: NDArray[Any], size: Floats, cells: NDArray[np.int64], axis: int) -> bool:
    """Whether any turn is too fast where the size is not NaN. Most tables need no closer look."""
    least = size.take(cells[:, 1], axis + 1) * size.take(cells[:, 2], axis + 1)
    least *= np.cos(np.radians(_FASTEST_TURN_DEG))
    return bool((_products(fields, cells, axis).real < least).any())


def _likely_centre(grid: SphereGrid, fields: NDArray[Any]) -> Floats | None:
    """Return a phase centre about which a single row's phase turns slowly, if one can be found.

    The phase of a source at r is 2π r·û. Its steps from sample to sample may have wrapped, but
    the differences of those steps are far smaller, so r is fitted to them first.
    """
    vectors = polar_vectors(np.radians(grid.theta_deg)[:, None], np.radians(grid.phi_deg))
    if len(grid.shape) == 1:
        vectors[..., :2] = 0
    fields, centre = fields / abs(fields).max(), np.zeros(3)
    for order in (2, 1, 1):
        referred = fields * path_phasors(grid.theta_deg, grid.phi_deg, centre)
        normal, right = np.zeros((3, 3)), np.zeros(3)
        for axis in (0, 1):
            cells = _stencils(grid, axis)
            cells = cells[cells[:, 0] != cells[:, 1]]
            turns = _products(referred, cells, axis)
            moves = vectors.take(cells[:, 2], axis) - vectors.take(cells[:, 1], axis)
            if order == 2:
                turns = turns * _products(referred, cells[:, [0, 0, 1]], axis).conj()
                moves -= vectors.take(cells[:, 1], axis) - vectors.take(cells[:, 0], axis)
            weighted = (np.maximum(turns.real, 0)[..., None] * moves).reshape(-1, 3).T
            normal += weighted @ moves.reshape(-1, 3)
            right += weighted @ np.angle(turns).ravel() / (2 * np.pi)
        centre += np.linalg.lstsq(normal, right, rcond=1e-9)[0]
    referred = fields * path_phasors(grid.theta_deg, grid.phi_deg, centre)
    return None if _fastest_turn_deg(grid, referred).any() else centre


def _stencils(grid: SphereGrid, axis: int) -> NDArray[np.int64]:
    """Return the four samples round each cell that is no hole. The cell's own stand in at ends."""
    holes = grid.holes(axis)
    first = np.flatnonzero(~holes)
    second = (first + 1) % holes.size
    before = np.where(holes[first - 1], first, first - 1)
    after = np.where(holes[second], second, (second + 1) % holes.size)
    return np.stack([before, first, second, after], axis=1)


def _products(fields: NDArray[Any], cells: NDArray[np.int64], axis: int) -> NDArray[Any]:
    """Return the inner product of the fields at the two ends of each cell."""
    first, second = (fields.take(cells[:, end], axis + 2) for end in (1, 2))
    second *= first.conj()
    return second[0] if len(second) == 1 else second.sum(axis=0)
