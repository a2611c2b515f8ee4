"""Cuts that show polarisation: the co- and cross-polar fields, and the axial ratio."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, to_numpy
from .._core import bad_type, bad_value, one_number
from ..directions import Directions, angles
from ..geometry import Geometry
from ..patterns import vector_pattern
from ..patterns._vector_field import VectorField
from ._canvas import Axes, Labels, number
from ._co_polar import CoPolar, ludwig
from ._cuts import draw_family
from ._frames import CartesianFrame, CutFrame, PolarFrame
from ._levels import Decibels
from ._subject import Antenna, Samples, subject
from ._trace import Trace, given_trace, trace

_FAINTEST_CROSS_DB = -80  # below the peak: the floor is not lowered to show anything fainter
_CIRCULAR_DB = 3  # the usual limit on the axial ratio of a circularly polarised antenna
_CEILINGS_DB = 20, 60  # the least and the most that the axial ratio's scale reaches by default


def cross_polar(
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
    """Draw the co-polar field along a cut, and the cross-polar field dashed, on one scale.

    Parameters
    ----------
    source, values
        A geometry and its weights, or directions along a cut and the `VectorField` in them.
    element
        A polarised element.
    polarization
        The co-polarisation; the cross-polarisation is orthogonal to it. By default it is whichever
        of ``"x"``, ``"y"``, ``"rhcp"`` and ``"lhcp"`` holds most of each pattern's field at its
        peak, or at `near`. A linear field that is nearer to a diagonal takes its own slant.
    ax
        Cartesian or polar axes. By default, Cartesian ones on a new figure.

    The other arguments are those of `cut`. For one pattern, the cut's highest cross-polar level is
    marked, and given relative to its highest co-polar level.

    Examples
    --------
    >>> import gpuarray as ga
    >>> wire = ga.elements.short_dipole(axis="x")
    >>> ax = ga.plot.cross_polar(ga.rectangular_array(4, 4), element=wire, phi_deg=45)
    >>> [text.get_text() for text in ax.get_legend().get_texts()][:2]
    ['Co-polar (x)', 'Cross-polar (y)']
    """
    wanted = None if polarization is None else CoPolar.named(polarization)
    sampling = {"phi_deg": phi_deg, "theta_deg": theta_deg, "near": near}
    vector = _vector_cut(source, values, element, limits_deg, backend, sampling)
    shown, cuts, count = vector.shown, vector.cuts, len(vector.cuts.field)
    rows = Labels.of(labels, shown.batch)
    if wanted is None:
        wanted = _co_polar_at_peaks(vector, source, element, near, backend)

    kind = PolarFrame if getattr(ax, "name", "") == "polar" else CartesianFrame
    drawn = kind.drawn(cuts)
    both = [vector.along(part)[:, drawn] for part in wanted.split(vector.field, count)]
    levels = Decibels.of(np.stack(both, axis=1), reference, shown.rms)
    co, cross = levels.db.swapaxes(0, 1)
    levels = levels._replace(db=np.fmax(co, cross))
    if floor_db is None:
        floor_db, highest = levels.limits(None)
        if (fainter := min(np.nanmax(co), np.nanmax(cross))) > highest + _FAINTEST_CROSS_DB:
            floor_db = min(floor_db, 10 * math.floor(fainter / 10 - 1))
    frame, angle = kind(ax, cuts, levels, floor_db), cuts.angle_deg[drawn]

    ax, keys = frame.ax, ["Co-polar", "Cross-polar"]
    if len(set(wanted.names)) == 1:
        keys = [f"Co-polar ({wanted.names[0]})", f"Cross-polar ({wanted.cross_names[0]})"]
    else:
        texts = [f"{text} ({name})" for text, name in zip(rows.texts, wanted.names, strict=True)]
        rows = rows._replace(texts=texts)
    alone = count == 1 and labels is None and "label" not in style and not frame.shared
    style = {"label": keys[0]} | style if alone else style
    title = draw_family(frame, angle, co, rows, labels is not None, style)
    for line, db in zip(ax.lines[-count:], cross, strict=True):
        look = {"color": line.get_color(), "linewidth": line.get_linewidth(), "linestyle": "--"}
        look |= {"label": keys[1], "color": "C1"} if alone else {"alpha": line.get_alpha()}
        frame.curve(angle, db, look)
    if alone:
        _mark_cross(frame, angle[seen := cuts.in_view[drawn]], co[0, seen], cross[0, seen])
    for key, dashes in zip(keys, ("-", "--"), strict=True):
        if key not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], color="0.3", linewidth=1.3, linestyle=dashes, label=key)
    frame.legend(title)
    return ax


def axial_ratio(
    source: Geometry | Directions,
    values: Any = None,
    /,
    *,
    element: Any = None,
    phi_deg: float | None = None,
    theta_deg: float | None = None,
    near: Directions | None = None,
    limits_deg: Any = None,
    ceiling_db: float | None = None,
    labels: Any = None,
    ax: Axes | None = None,
    backend: str | None = None,
    **style: Any,
) -> Axes:
    """Draw the axial ratio along a cut, with a dotted line at 3 dB. It is 0 dB for a circle.

    Higher ratios, such as a linear field's infinite one, are drawn at `ceiling_db`. By default that
    is from 20 to 60 dB, to suit the ratio at the peak. For one pattern, the ratio at the cut's peak
    is marked. The other arguments are those of `cross_polar`, but it takes no `polarization`.

    Examples
    --------
    >>> import gpuarray as ga
    >>> element = ga.elements.polarized(ga.elements.cosine(1), "rhcp")
    >>> ga.plot.axial_ratio(ga.rectangular_array(2, 2), element=element).get_ylabel()
    'Axial ratio (dB)'
    """
    if "polarization" in style:
        raise bad_value("polarization does not apply: an axial ratio is that of the whole field")
    ceiling = None if ceiling_db is None else one_number("ceiling_db", ceiling_db)
    if ceiling is not None and ceiling <= 0:
        raise bad_value(f"ceiling_db must be positive, such as 20, not {ceiling:g}")
    sampling = {"phi_deg": phi_deg, "theta_deg": theta_deg, "near": near}
    vector = _vector_cut(source, values, element, limits_deg, backend, sampling)
    cuts, rows = vector.cuts, Labels.of(labels, vector.shown.batch)
    angle, field = cuts.angle_deg[cuts.in_view], cuts.field[:, cuts.in_view]
    levels = Decibels.of(field, "peak", vector.shown.rms)
    ratio = vector.along(to_numpy(vector.field.axial_ratio_db))[:, cuts.in_view]
    peaks = np.nan_to_num(field).argmax(axis=1)
    at_peaks = ratio[np.arange(len(ratio)), peaks]
    if ceiling is None:
        ceiling = float(np.clip(10 * np.ceil(np.fmax.reduce(at_peaks) / 10 + 1), *_CEILINGS_DB))

    scale = levels._replace(db=np.array([[ceiling]]), title="Axial ratio (dB)")
    frame = CartesianFrame(ax, cuts, scale, 0)
    title = draw_family(frame, angle, np.minimum(ratio, ceiling), rows, labels is not None, style)
    if not frame.shared:
        frame.ax.axhline(_CIRCULAR_DB, color="0.3", linewidth=1, linestyle=":")
        if len(ratio) == 1 and labels is None and "label" not in style:
            value = at_peaks[0]
            words = f"{value:.2f} dB" if value <= _CEILINGS_DB[1] else "Linear"
            label = f"{words} at the peak, {cuts.along} = {number(angle[peaks[0]], '.1f')}°"
            frame.mark(angle[peaks], min(value, ceiling), _point(label, "o", "k"))
    frame.legend(title, loc="best")
    return frame.ax


class _VectorCut(NamedTuple):
    """A cut of the total field, and the vector field in its directions."""

    shown: Antenna | Samples
    cuts: Trace
    field: VectorField

    def along(self, values: Array) -> Array:
        """Real values in the field's directions, as rows that follow the cut's angles."""
        values = values.reshape(len(self.cuts.field), -1)
        if isinstance(self.shown, Antenna):
            return values
        return given_trace(replace(self.shown, field=values)).field


def _vector_cut(
    source: Any, values: Any, element: Any, limits_deg: Any, backend: str | None, sampling: Any
) -> _VectorCut:
    if isinstance(source, Directions):
        if not isinstance(values, VectorField):
            raise bad_type(
                "directions must be followed by the VectorField in them, from ga.vector_pattern, "
                f"not a {type(values).__name__}"
            )
        shown = subject(source, np.sqrt(to_numpy(values.power)), element, None, backend, **sampling)
        return _VectorCut(shown, trace(shown, limits_deg, **sampling), values)
    shown = subject(source, values, element, None, backend, **sampling)
    assert isinstance(shown, Antenna)
    shown.array.as_vector("a plot of polarisation")  # refuses a scalar element before any search
    cuts = trace(shown, limits_deg, **sampling)
    directions = angles(*(cuts.angle_deg, cuts.fixed_deg)[:: 1 if cuts.along == "θ" else -1])
    field = vector_pattern(
        source, shown.array.weights, directions, element=element, backend=backend
    )
    return _VectorCut(shown, cuts, field)


def _co_polar_at_peaks(
    vector: _VectorCut, source: Any, element: Any, near: Directions | None, backend: str | None
) -> CoPolar:
    shown = vector.shown
    if isinstance(shown, Samples):
        peaks = np.arange(len(shown.field)), np.nan_to_num(shown.field).argmax(axis=1)
        return CoPolar.fitting(*(x.reshape(shown.field.shape)[peaks] for x in ludwig(vector.field)))
    options: dict[str, Any] = {"element": element, "backend": backend, "paired": near is None}
    if near is None:
        x, y, z = shown.peaks().T.reshape(3, *shown.batch)
        near = angles(np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)))
    return CoPolar.fitting(*ludwig(vector_pattern(source, shown.array.weights, near, **options)))


def _mark_cross(frame: CutFrame, angle: Array, co: Array, cross: Array) -> None:
    at = np.nanargmax(cross)
    level = cross[at] - np.nanmax(co)
    if cross[at] >= frame.ax.get_ylim()[0] and abs(level) < -_FAINTEST_CROSS_DB:
        label = f"Highest cross-polar {number(level, '.2f')} dB"
        frame.mark(angle[[at]], cross[at], _point(label, "v", "C3"))


def _point(label: str, marker: str, colour: str) -> dict[str, Any]:
    return {"label": label, "marker": marker, "color": colour, "markersize": 6, "linestyle": ""}
