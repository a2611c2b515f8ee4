"""The values that `beam_metrics` and `lobes` return."""

import math
from dataclasses import dataclass, fields

import numpy as np

from .._backend import Array, to_numpy

_SHOWN = 5  # rows at each end of a long table


class ResultTable:
    """A frozen dataclass of arrays with one shape, which prints as a table."""

    def as_dict(self) -> dict[str, Array]:
        """Every field as a flat NumPy array, in C order: ``pandas.DataFrame(m.as_dict())``."""
        return {name: np.array(to_numpy(values)).ravel() for name, values in vars(self).items()}

    def __repr__(self) -> str:
        items, title = list(vars(self).items()), type(self).__name__
        shape = np.shape(items[0][1])
        if not shape:
            width = max(len(name) for name, _ in items)
            rows = (f"  {name:{width}}  {_number(name, float(x)):>9}" for name, x in items)
            return "\n".join([title, *rows])

        count = math.prod(shape)
        cut = count > 4 * _SHOWN
        shown = np.r_[:_SHOWN, count - _SHOWN : count] if cut else np.arange(count)
        columns = [["", "", *(",".join(map(str, np.unravel_index(i, shape))) for i in shown)]]
        for name, values in items:
            heading = name.rpartition("_")[::2] if "_" in name else (name, "")
            picked = to_numpy(values.ravel()[shown])
            columns.append([*heading, *(_number(name, x) for x in picked)])
        widths = [max(map(len, column)) for column in columns]
        lines = [
            " ".join(map(str.rjust, row, widths)).rstrip() for row in zip(*columns, strict=True)
        ]
        if cut:
            lines.insert(2 + _SHOWN, "...")
        return "\n".join([f"{title}, shape {shape}", *lines])


def _number(name: str, value: float) -> str:
    if name == "grating_lobes":
        return f"{value:.0f}"
    is_width = name.startswith(("hpbw", "fnbw"))
    return f"{value:.4g}" if is_width and value < 1 else f"{round(value, 3) + 0.0:.3f}"


@dataclass(frozen=True, repr=False, eq=False)
class BeamMetrics(ResultTable):
    """The figures of a batch of beams, as float64 arrays with the batch's shape.

    Attributes
    ----------
    peak_theta_deg, peak_phi_deg, peak_az_deg, peak_el_deg
        The highest point. φ runs from 0 to 360 and azimuth from −180 to 180; both are 0 on a
        pole and for a line along z.
    hpbw_deg, fnbw_deg
        The width at exactly half power, and between the first minima, on the great circle
        through the peak and the array's axis. NaN where there is none.
    hpbw_cross_deg, fnbw_cross_deg
        The same on the great circle at right angles.
    sll_db
        The highest other lobe, relative to the peak: 0 for a grating lobe, −inf for none.
    grating_lobes
        How many other lobes of the array factor are as high as its main beam.
    directivity, directivity_dbi
        At the peak, as a ratio and in decibels.
    taper_efficiency
        (Σ|w|)² / (N Σ|w|²), where N counts the weights that are not zero.

    Examples
    --------
    >>> import gpuarray as ga
    >>> metrics = ga.beam_metrics(ga.linear_array(10, spacing=[0.25, 0.5]))
    >>> metrics.as_dict()["hpbw_deg"].round(2)
    array([20.5 , 10.21])
    """

    peak_theta_deg: Array
    peak_phi_deg: Array
    peak_az_deg: Array
    peak_el_deg: Array
    hpbw_deg: Array
    fnbw_deg: Array
    hpbw_cross_deg: Array
    fnbw_cross_deg: Array
    sll_db: Array
    grating_lobes: Array
    directivity: Array
    directivity_dbi: Array
    taper_efficiency: Array

    def __post_init__(self) -> None:
        for each in fields(self):  # a newer figure is NaN, if an older program or pickle lacks it
            if each.kw_only and getattr(self, each.name) is None:
                object.__setattr__(self, each.name, self.sll_db * np.nan)

    def __setstate__(self, state: dict[str, Array]) -> None:
        vars(self).update(state)
        self.__post_init__()


FIGURES = tuple(each.name for each in fields(BeamMetrics))


@dataclass(frozen=True, repr=False, eq=False)
class Lobes(ResultTable):
    """The lobes of a batch of patterns, ``(*batch, K)``: highest first, and padded with NaN.

    Attributes
    ----------
    theta_deg, phi_deg, az_deg, el_deg
        Where each lobe peaks.
    level_db
        Its height relative to the first.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ga.lobes(ga.linear_array(4)).theta_deg.round(2)
    array([ 90.  ,  42.92, 137.08])
    """

    theta_deg: Array
    phi_deg: Array
    az_deg: Array
    el_deg: Array
    level_db: Array
