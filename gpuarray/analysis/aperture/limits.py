"""Refusing a search that would take many minutes for each design."""

from typing import NoReturn

from .antenna import Antenna
from .charts import Chart
from .shape import length

_MOST_SAMPLES = 3e8
_MOST_TERMS = 2e11  # of the direct sum; a plane's matrix products do several in the time of one
_MOST_LOBES = 1e6
_GPU_FACTOR = 20


def check_charts(antenna: Antenna, charts: list[Chart]) -> None:
    samples, size = sum(chart.size for chart in charts), antenna.positions.shape[1]
    terms = sum(chart.size * chart.terms(antenna) for chart in charts)
    factor = _GPU_FACTOR if antenna.be.on_gpu else 1
    if samples > _MOST_SAMPLES * factor or terms > _MOST_TERMS * factor:
        gibibytes = 16 * samples / 2**30
        _refuse(antenna, f"{samples:.2g} directions ({gibibytes:.3g} GiB) of {size} elements")


def check_lobes(antenna: Antenna, count: float) -> None:
    if count > _MOST_LOBES:
        _refuse(antenna, f"over {count:.2g} lobes of about one height")


def _refuse(antenna: Antenna, work: str) -> NoReturn:
    across = 2 * length(antenna.positions).max()
    raise MemoryError(
        f"geometry is {across:.4g} wavelengths across, too large to search: that takes {work}. "
        "Pass directions= to directivity, or near= and a small within_deg= (such as "
        f"{1000 / across:.1g}) to beam_metrics or tolerance, or near= to a plot. If the "
        "positions are in metres, use Geometry.from_metres"
    )
