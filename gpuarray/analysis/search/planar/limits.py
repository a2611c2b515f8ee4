"""Refusing a search that would take many minutes for each design."""

from typing import NoReturn

from ...._core import TooLargeError, option
from ...._numerics.vectors import length
from .grids import SamplingGrid
from .space import SearchSpace

_MOST_SAMPLES = 3e8
_MOST_TERMS = 2e11  # of the direct sum; a plane's matrix products do several in the time of one
_MOST_LOBES = 1e6
_GPU_FACTOR = 20


def check_grids(space: SearchSpace, grids: list[SamplingGrid]) -> None:
    samples, size = sum(grid.size for grid in grids), space.positions.shape[1]
    terms = sum(grid.size * grid.terms(space) for grid in grids)
    factor = _GPU_FACTOR if space.be.on_gpu else 1
    if samples > _MOST_SAMPLES * factor or terms > _MOST_TERMS * factor:
        gibibytes = 16 * samples / 2**30
        _refuse(space, f"{samples:.2g} directions ({gibibytes:.3g} GiB) of {size} elements")


def check_lobes(space: SearchSpace, count: float) -> None:
    if count > _MOST_LOBES:
        _refuse(space, f"over {count:.2g} lobes of about one height")


def _refuse(space: SearchSpace, work: str) -> NoReturn:
    across = 2 * length(space.positions).max()
    raise TooLargeError(
        f"geometry is {across:.4g} wavelengths across, too large to search: that takes {work}. "
        f"Pass directions= to directivity, or {option('near')} and a small {option('within_deg')} "
        f"(such as {1000 / across:.1g}) to beam_metrics or tolerance, or {option('near')} to a "
        "plot. If the positions are in metres, use Geometry.from_metres",
        "geometry",
    )
