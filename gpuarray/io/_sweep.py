"""One antenna's far field at the frequencies that are wanted, on the file's or between them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._core import option
from ..elements._phase import path_phasors
from ._fields import FarFields
from ._frequencies import spoken_frequency
from ._solvers import Entry, FarField
from ._solvers.common import Fields, Floats

_LEAST_LIKENESS = 0.9  # correlation of two neighbours: half-way, 0.22 dB of the power is then lost
_NEAR_POLE_DEG = 1.0  # a sample on a pole counts as much as one this far from it


class _Pair(NamedTuple):
    """The far fields on either side of a frequency, which may be one, and the upper's share."""

    lower: Entry
    upper: Entry
    share: float


class FieldSweep:
    """The far fields that serve for a batch of frequencies.

    `used` lists them, and `frequency_hz` has the batch's frequencies, or NaN if none is known.
    """

    def __init__(
        self, fields: FarFields, wanted: Floats | None, index: int | None, interpolate: bool
    ) -> None:
        self.fields = fields
        self.frequency_hz = np.empty(() if wanted is None else wanted.shape)
        self._pairs = []
        for at in np.ndindex(self.frequency_hz.shape):
            frequency = None if wanted is None else float(wanted[at])
            sides, share = fields.at(frequency, interpolate)
            pair = _Pair(fields.pick(sides[0], index), fields.pick(sides[-1], index), share)
            self._pairs.append(pair)
            stated = None if share else pair.lower.frequency_hz
            self.frequency_hz[at] = stated or frequency or np.nan
        used = dict.fromkeys(entry for pair in self._pairs for entry in pair[:2])
        self.used = list(used) or fields.found[:1]  # an empty batch still needs a grid
        for entry in self.used:
            self._check_alike(entry)

    def sampled(
        self,
        centre: Floats | None,
        *,
        factors: Mapping[Entry, complex] | None = None,
        most_turn_deg: float = 180,
        hint: str = "",
    ) -> FarField:
        """The fields, ``(*batch, theta, phi)``, with any `factors` on those of the file.

        They are interpolated about `centre`, ``(*batch, 3)`` in wavelengths, but stay referred
        to the file's origin. Neighbours get a warning, which ends in `hint`, if they are unlike
        or their common phase turns by over `most_turn_deg`.
        """
        loaded = [self.fields.load(entry) for entry in self.used]
        first, shape = loaded[0], self.frequency_hz.shape
        if centre is None or not any(pair.share for pair in self._pairs):
            centre = np.zeros(3)
        batch = np.broadcast_shapes(shape, centre.shape[:-1])
        rows = np.broadcast_to(np.arange(len(self._pairs)).reshape(shape), batch)
        centres = np.broadcast_to(centre, (*batch, 3))

        def moved(entry: Entry, at: tuple[int, ...]) -> Fields:
            """With the phase that the path to the centre has at the wanted frequency."""
            field = np.stack(self.fields.load(entry)[2:4]) * (factors[entry] if factors else 1)
            if not (self._pairs[rows[at]].share and centres[at].any()):
                return field
            stretch = entry.frequency_hz / self.frequency_hz.flat[rows[at]] - 1
            return field * path_phasors(first.theta_deg, first.phi_deg, centres[at] * stretch)

        out = np.empty((2, *batch, *first.e_theta.shape), complex)
        faults = []
        for at in np.ndindex(batch):
            lower, upper, share = self._pairs[rows[at]]
            field = moved(lower, at)
            if share:
                field, likeness = _between(field, moved(upper, at), share, first.theta_deg)
                faults.append(_fault(lower, upper, likeness, most_turn_deg))
            out[:, *at] = field
        # A batch is warned of once: by the first of its far fields that has a caution.
        cautions = next(filter(None, (each.cautions for each in loaded)), ())
        if fault := next(filter(None, faults), ""):
            cautions += (f"{fault}; export more frequencies{hint}",)
        return first._replace(e_theta=out[0], e_phi=out[1], cautions=cautions)

    def _check_alike(self, entry: Entry) -> None:
        first, field = self.fields.load(self.used[0]), self.fields.load(entry)
        for what, ours, theirs in (
            ("angles", field[:2], first[:2]),
            ("axes", field.frame, first.frame),
        ):
            if not all(map(np.array_equal, ours, theirs)):
                raise self.fields.source.error(
                    f"this frequency has other {what} than the rest; give one "
                    f"{option('frequency_hz')} at a time, from those in the file",
                    entry.line,
                )


def _between(
    lower: Fields, upper: Fields, share: float, theta_deg: Floats
) -> tuple[Fields, complex]:
    """The field part of the way from one to the other, and their complex correlation.

    A feed line turns the whole pattern's phase, so a straight line between the two would dip.
    That turn is taken out first, and its share is put back afterwards.
    """
    area = np.maximum(abs(np.sin(np.radians(theta_deg))), np.radians(_NEAR_POLE_DEG))[:, None]
    a, b = (area**0.5 * each / abs(each).max() for each in (lower, upper))
    likeness = complex(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b)))
    turn = np.angle(likeness)
    line = (1 - share) * lower + share * np.exp(-1j * turn) * upper
    return line * np.exp(1j * share * turn), likeness


def _fault(lower: Entry, upper: Entry, likeness: complex, most_turn_deg: float) -> str:
    both = " and ".join(spoken_frequency(each.frequency_hz or 0) for each in (lower, upper))
    if abs(likeness) < _LEAST_LIKENESS:
        return (
            f"the patterns at {both} are too unlike to interpolate (their correlation is "
            f"{abs(likeness):.2f}), so the field between them comes out too weak"
        )
    if (turn := abs(np.angle(likeness, deg=True))) > most_turn_deg:
        return (
            f"the phase turns by {turn:.0f}° between {both}, or the other way round, so the phase "
            "between them is uncertain"
        )
    return ""
