"""What the plots share of Matplotlib: axes, angle scales, images and literal text."""

import re
from collections.abc import Iterator, KeysView, Mapping, ValuesView
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array, adopt, to_numpy
from .._core import bad_type, bad_value, extras

Axes = Any  # Matplotlib's Cartesian, polar and 3-D axes share no useful type

_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def matplotlib(part: str = "") -> Any:
    """Matplotlib, or one of its modules."""
    return extras.require(f"matplotlib.{part}".rstrip("."), "plot", "gpuarray.plot")


def axes(ax: Axes | None, projection: str = "rectilinear") -> Axes:
    """The caller's axes, if they are of the right kind, or those of a new figure."""
    if ax is None:
        # A polar plot has its legend below it.
        tall = {"layout": "constrained", "figsize": (6.4, 6.4)}
        options = tall if projection == "polar" else {"layout": "compressed"}
        return matplotlib("pyplot").figure(**options).add_subplot(projection=projection)
    if not isinstance(ax, matplotlib("axes").Axes):
        raise bad_type(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    if ax.name != projection:
        raise bad_value(
            f"ax must have the {projection} projection, not {ax.name}; make it with "
            f"figure.add_subplot(projection={projection!r})"
        )
    return ax


def literal(text: object) -> str:
    """A label that Matplotlib draws as it is written, and never reads as mathtext or TeX."""
    plain = "".join(each if each.isprintable() else " " for each in str(text))
    settings = matplotlib().rcParams
    if settings["text.usetex"]:
        return re.sub(r"[\\~^$%&#_{}]", lambda sign: _TEX.get(sign[0], "\\" + sign[0]), plain)
    if settings["text.parse_math"]:
        plain = plain.replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return "\N{ZERO WIDTH SPACE}" + plain if plain.startswith("_") else plain


def number(value: float, form: str = "g") -> str:
    """A number with a true minus sign, as on the axes, and none before a zero."""
    return format(value, "z" + form).replace("-", "\N{MINUS SIGN}")


class Labels(NamedTuple):
    """What tells the rows of a batch apart."""

    title: str | None
    texts: list[str]
    numbers: Array | None

    @classmethod
    def of(cls, labels: Any, batch: tuple[int, ...]) -> "Labels":
        """From values that broadcast to the batch, or ``{title: values}``; else the row numbers."""
        title = None
        if labels is None:
            title, labels = "Beam", np.arange(np.prod(batch, dtype=int)).reshape(batch)
        elif isinstance(labels, Mapping):
            if len(labels) != 1:
                raise bad_value(f"labels must have one title, not {len(labels)}: {list(labels)}")
            ((title, labels),) = labels.items()
            title = literal(title)
        labels = list(labels) if isinstance(labels, KeysView | ValuesView | Iterator) else labels
        values = to_numpy(adopt(labels, "labels"))
        try:
            values = np.broadcast_to(values, batch or (1,)).ravel()
        except ValueError:
            raise bad_value(
                f"labels must have one entry for each pattern, shape {batch}, not {values.shape}"
            ) from None
        if values.dtype.kind in "iuf":
            return cls(title, [number(value) for value in values.tolist()], values)
        return cls(title, [literal(value) for value in values], None)


def styled(artist: Any, style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The caller's style over our defaults, whichever of an option's names it uses."""
    return defaults | matplotlib("cbook").normalize_kwargs(style, artist)


def angle_scale(axis: Any, name: str, limits: tuple[float, float]) -> None:
    """Label an axis of θ or φ, with ticks at the angles that people use."""
    axis.set_label_text(f"{name} (degrees)")
    steps = [1, 1.5, 3, 9, 10] if abs(limits[1] - limits[0]) >= 90 else [1, 2, 5, 10]
    axis.set_major_locator(matplotlib("ticker").MaxNLocator(6, steps=steps))


def image(
    ax: Axes, x: Array, y: Array, level: Array, limits: tuple[float, float], title: str, style: Any
) -> None:
    """Draw levels ``(len(x), len(y))`` with a colour bar; `x` and `y` may also have that shape."""
    if "norm" not in style:
        style = {"vmin": limits[0], "vmax": limits[1]} | style
    level = np.maximum(level, limits[0] - 1)  # a null is the floor's colour, and NaN is blank
    if _is_even(x) and _is_even(y):
        extent = (*_edges(x), *_edges(y))
        # Smoothing keeps fine lobes from beating with the pixels, but would blend a few rows.
        few = len(y) < 100 and len(x) < 2000
        look = {"aspect": "auto"} | ({"interpolation": "nearest"} if few else {})
        drawn = ax.imshow(level.T, origin="lower", extent=extent, **look | style)
    else:
        # The cells of a curved grid have no edges that Matplotlib could infer.
        level, shading = (level.T, "nearest") if x.ndim == 1 else (level, "gouraud")
        drawn = ax.pcolormesh(x, y, level, **{"shading": shading, "rasterized": True} | style)
    ax.grid(False)
    colour_bar(ax, drawn, title, extend="min")


def colour_bar(ax: Axes, drawn: Any, title: str | None, **options: Any) -> Any:
    """A colour bar beside the axes, which stay the current ones."""
    return ax.figure.colorbar(drawn, ax=ax, label=title, **options)


def _is_even(x: Array) -> bool:
    if x.ndim != 1:
        return False
    return len(x) == 1 or bool(np.ptp(np.diff(x)) <= 1e-9 * np.ptp(x))


def _edges(x: Array) -> tuple[float, float]:
    half = (x[-1] - x[0]) / (2 * len(x) - 2) if len(x) > 1 else 0.5
    return x[0] - half, x[-1] + half
