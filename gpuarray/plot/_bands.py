"""The spread of a tolerance study's patterns."""

from typing import Any

import numpy as np

from .._backend import moved, to_numpy
from .._core import bad_value, checks
from ..analysis.tolerance import Tolerance
from . import _canvas
from ._canvas import Axes, matplotlib
from ._frames import CartesianFrame
from ._levels import Decibels, interval
from ._subject import Samples
from ._trace import given_trace


def tolerance_bands(
    result: Tolerance,
    *,
    percentiles: Any = (5, 95),
    index: Any = (),
    floor_db: float | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw a design's cut, the mean power of its trials, their extremes and a band between them.

    Levels are relative to the highest of the design's own.

    Parameters
    ----------
    result
        From `gpuarray.tolerance`, with `directions` along a cut.
    percentiles
        The edges of the inner band, in each direction by itself. The trials' patterns are computed
        again for it; None leaves it out.
    index
        Which design, if the study was of a batch.
    floor_db, ax
        As for `cut`.
    **style
        For Matplotlib's ``plot``, which draws the mean. The bands take its colour.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> cut = ga.angles(np.linspace(0, 180, 721))
    >>> result = ga.tolerance(ga.linear_array(16), phase_rms_deg=5, directions=cut, trials=100)
    >>> [text.get_text() for text in ga.plot.tolerance_bands(result).get_legend().get_texts()]
    ['Design', 'Mean power', '5% to 95%', 'All 100 trials']
    """
    checks.instance("result", result, Tolerance, "make one with ga.tolerance")
    if result.directions is None:
        raise bad_value("result has no patterns: pass directions= along a cut to ga.tolerance")
    batch = np.shape(result.nominal.directivity)
    designs = np.arange(np.prod(batch, dtype=int)).reshape(batch)
    try:
        design = designs[index].item()
    except (IndexError, ValueError):
        raise bad_value(
            f"index must pick one design from the batch of shape {batch}, not be {index!r}"
        ) from None
    powers: list[Any] = [result.nominal_power, result.mean_power]
    powers += [result.min_power, result.max_power]
    if percentiles is not None:
        low, high = interval("percentiles", percentiles)
        if low < 0 or high > 100:
            raise bad_value(f"percentiles must be from 0 to 100, not {low:g} and {high:g}")
        powers += list(to_numpy(result.power_percentile([low, high])))
    shape = result.directions.shape
    field = np.sqrt([to_numpy(power).reshape(-1, *shape)[design] for power in powers])
    samples = Samples(moved(result.directions, None), field, (len(field),))
    cuts = given_trace(samples)
    levels = Decibels.of(cuts.field[:2], "peak", samples.rms)
    with np.errstate(divide="ignore"):
        db = np.maximum(20 * np.log10(cuts.field / levels.zero[0]), -400)

    frame = CartesianFrame(ax, cuts, levels._replace(db=db[:2]), floor_db)
    ax, angle = frame.ax, cuts.angle_deg
    frame.curve(angle, db[0], {"color": "k", "linewidth": 0.8, "label": "Design"})
    line = matplotlib("lines").Line2D
    frame.curve(angle, db[1], _canvas.styled(line, style, linewidth=1.3, label="Mean power"))
    fill = {"color": ax.lines[-1].get_color(), "linewidth": 0}
    if percentiles is not None:
        ax.fill_between(angle, *db[4:], alpha=0.3, label=f"{low:g}% to {high:g}%", **fill)
    ax.fill_between(angle, *db[2:4], alpha=0.15, label=f"All {result.trials:,} trials", **fill)
    frame.legend()
    return ax
