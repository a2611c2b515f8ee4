"""Cuts through patterns: Cartesian, polar, and a batch of them as a heat map."""

import math
from typing import Any

import numpy as np

from .._backend import Array
from .._core import bad_value
from ..analysis.search.cut import search_cut
from ..directions import Directions
from ..geometry import Geometry
from . import _canvas
from ._canvas import Axes, Labels, matplotlib, number
from ._frames import CartesianFrame, CutFrame, PolarFrame
from ._levels import Decibels
from ._subject import Antenna, Samples, subject
from ._trace import Trace, trace

_MOST_IN_LEGEND = 10  # the colours of Matplotlib's cycle
_MOST_NAMED_ROWS = 30


def cut(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    phi_deg: float | None = None,
    theta_deg: float | None = None,
    near: Directions | None = None,
    limits_deg: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    labels: Any = None,
    mark: bool | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw a cut through a pattern in decibels, or a family of cuts for a batch.

    Parameters
    ----------
    source, values
        A geometry and its weights ``(*batch, N)``, which are uniform by default. Or directions
        along a cut and the field in them, ``(*batch, M)``: complex or a magnitude.
    element
        One of `gpuarray.elements`, or a function from unit vectors to field.
    polarization
        Draw one component, as for `gpuarray.pattern`. By default, the total power of the vector
        sum. With ``reference="isotropic"`` a component is drawn as partial directivity.
    phi_deg, theta_deg
        The angle that is fixed: `phi_deg` for a cut along θ, or `theta_deg` for one along φ.
        By default it runs along θ through the main beam.
    near
        Where the main beam is, if another is as high. It also saves the search for it.
    limits_deg
        The first and last angle. By default, the half turn in which a line or a plane has its
        beam, or else the whole turn.
    reference
        What is 0 dB: each cut's ``"peak"``, the ``"highest"`` of the batch, an ``"isotropic"``
        antenna (which gives dBi), or with None a field of 1.
    floor_db
        The lowest level shown. By default it is a little below the side lobes.
    labels
        Text or a number for each pattern, or ``{title: values}``. Text is drawn as it is written.
        More than ten numbers get a colour bar in place of a legend.
    mark
        Mark the peak, half-power width and highest side lobe of this cut. By default a single
        pattern is marked, unless it has a label or joins others on the axes.
    ax
        Where to draw. By default, on a new figure.
    **style
        For Matplotlib's ``plot``.

    Examples
    --------
    >>> import gpuarray as ga
    >>> ax = ga.plot.cut(ga.linear_array(10))
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Peak at θ = 90.00°', 'Half-power width 10.21°', 'Side lobe −12.97 dB']
    """
    sampling = {"phi_deg": phi_deg, "theta_deg": theta_deg, "near": near}
    shown = subject(source, values, element, polarization, backend, **sampling)
    cuts = trace(shown, limits_deg, **sampling)
    return _draw(CartesianFrame, ax, shown, cuts, reference, floor_db, labels, mark, style)


def polar(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    phi_deg: float | None = None,
    theta_deg: float | None = None,
    near: Directions | None = None,
    limits_deg: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    labels: Any = None,
    mark: bool | None = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw what `cut` does on polar axes, over the whole turn. The arguments are the same.

    θ runs clockwise from the top, which is +z. φ runs anticlockwise from the right, which is +x.

    Examples
    --------
    >>> import gpuarray as ga
    >>> line = ga.linear_array(10, spacing=0.25)
    >>> ga.plot.polar(line, ga.hansen_woodyard(line)).name
    'polar'
    """
    sampling = {"phi_deg": phi_deg, "theta_deg": theta_deg, "near": near}
    shown = subject(source, values, element, polarization, backend, **sampling)
    cuts = trace(shown, limits_deg, **sampling)
    return _draw(PolarFrame, ax, shown, cuts, reference, floor_db, labels, mark, style)


def heat_map(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    polarization: Any = None,
    phi_deg: float | None = None,
    theta_deg: float | None = None,
    near: Directions | None = None,
    limits_deg: Any = None,
    reference: str | None = "peak",
    floor_db: float | None = None,
    labels: Any = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw a batch of cuts as the rows of an image.

    `labels` is the vertical axis, such as ``{"Frequency (MHz)": f / 1e6}``. `style` is for
    Matplotlib's ``imshow`` or ``pcolormesh``. The other arguments are those of `cut`.

    Examples
    --------
    >>> import numpy as np, gpuarray as ga
    >>> spacing = np.linspace(0.25, 1.5, 50)
    >>> ga.plot.heat_map(ga.linear_array(8, spacing), labels={"Spacing": spacing}).get_ylabel()
    'Spacing'
    """
    sampling = {"phi_deg": phi_deg, "theta_deg": theta_deg, "near": near}
    shown = subject(source, values, element, polarization, backend, **sampling)
    rows = Labels.of(labels, shown.batch)
    cuts = trace(shown, limits_deg, **sampling)
    levels = Decibels.of(cuts.field[:, cuts.in_view], reference, shown.rms)
    limits, count = levels.limits(floor_db), len(levels.db)

    ax = _canvas.axes(ax)
    place = order = np.arange(count)
    if rows.numbers is not None and len(np.unique(rows.numbers)) == count:
        order = np.argsort(rows.numbers)
        place = rows.numbers[order]
        if place.dtype.kind != "f":
            ax.yaxis.get_major_locator().set_params(integer=True)
    else:
        step = math.ceil(count / _MOST_NAMED_ROWS)
        ax.set_yticks(place[::step], rows.texts[::step])
    angle = cuts.angle_deg[cuts.in_view]
    _canvas.image(ax, angle, place, levels.db[order].T, limits, levels.title, style)
    CartesianFrame.angle_scale(ax, cuts)
    ax.set_ylabel(rows.title or "")
    return ax


def _draw(
    kind: type[CutFrame],
    ax: Axes | None,
    shown: Antenna | Samples,
    cuts: Trace,
    reference: str | None,
    floor_db: float | None,
    labels: Any,
    mark: bool | None,
    style: dict[str, Any],
) -> Axes:
    rows, count = Labels.of(labels, shown.batch), len(cuts.field)
    if mark and count > 1:
        raise bad_value(f"mark=True is for one pattern, not a batch of shape {shown.batch}")
    drawn = kind.drawn(cuts)
    levels = Decibels.of(cuts.field[:, drawn], reference, shown.rms)
    frame = kind(ax, cuts, levels, floor_db)
    ax, angle = frame.ax, cuts.angle_deg[drawn]
    named = labels is not None or "label" in style
    if mark is None:
        mark = count == 1 and not named and not frame.shared

    title = draw_family(frame, angle, levels.db, rows, labels is not None, style)
    if mark:
        _mark(frame, cuts, levels.zero[0], in_dbi=reference == "isotropic")
    frame.legend(title)
    return ax


def draw_family(
    frame: CutFrame, angle: Array, db: Array, rows: Labels, labelled: bool, style: dict[str, Any]
) -> str | None:
    """Draw a curve for each row, with a label or a colour bar. Returns the legend's title."""
    style = _canvas.styled(matplotlib("lines").Line2D, style, linewidth=1.3)
    if len(db) > _MOST_IN_LEGEND and rows.numbers is not None:
        scale = matplotlib("cm").ScalarMappable(cmap=style.pop("cmap", "viridis"))
        for row, colour in zip(db, scale.to_rgba(rows.numbers), strict=True):
            frame.curve(angle, row, {"color": colour} | style)
        _canvas.colour_bar(frame.ax, scale, rows.title, pad=frame.BAR_GAP)
        return None
    listed = labelled or len(db) > 1
    for row, text in zip(db, rows.texts, strict=True):
        frame.curve(angle, row, ({"label": text} if listed else {}) | style)
    return rows.title if listed else None


def _mark(frame: CutFrame, cuts: Trace, zero: float, *, in_dbi: bool) -> None:
    near_deg = sum(cuts.view_deg) / 2 if cuts.near_deg is None else cuts.near_deg
    marks = search_cut(cuts.angle_deg, cuts.field[0], cuts.in_view, near_deg, cuts.field_at)
    if marks is None:
        return
    peak, half_power, side_lobe = marks
    peak_db = 20 * math.log10(peak.field / zero)
    width = math.inf if half_power is None else half_power[1] - half_power[0]
    figures, about = (4, "") if cuts.field_at else (2, "≈ ")  # or read off the caller's samples
    digits = max(figures // 2, figures - 1 - math.floor(math.log10(min(width, 10))))

    def show(angle_deg: Array, db: float, label: str, **style: Any) -> None:
        frame.mark(angle_deg, db, {"label": label, "markersize": 6, "linewidth": 1} | style)

    where = f"{cuts.along} {about or '= '}{number(peak.angle_deg, f'.{digits}f')}°"
    height = f" {number(peak_db, '.2f')} dBi" if in_dbi else ""
    show([peak.angle_deg], peak_db, f"Peak{height} at {where}", marker="o", color="k", linestyle="")
    if half_power is not None:
        label = f"Half-power width {about}{width:.{digits}f}°"
        ends = {"marker": "|" if frame.ax.name != "polar" else ".", "markevery": [0, -1]}
        show(np.linspace(*half_power, 65), peak_db - 10 * math.log10(2), label, color="C2", **ends)
    if side_lobe is not None:
        level = 20 * math.log10(side_lobe.field / peak.field)
        across = np.sort(np.r_[np.linspace(*cuts.view_deg, 181), side_lobe.angle_deg])
        spot = {"marker": "v", "markevery": [int(np.searchsorted(across, side_lobe.angle_deg))]}
        label = f"Side lobe {about}{number(level, f'.{figures // 2}f')} dB"
        show(across, peak_db + level, label, color="C3", linestyle="--", **spot)
