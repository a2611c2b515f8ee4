"""Choosing among the far fields of a solver's file, by frequency and by number."""

from collections.abc import Iterable

import numpy as np

from .._core import option
from ..elements._grid import SphereGrid, sphere_grid
from ._frequencies import neighbours
from ._solvers import Entry, FarField
from ._source import Source, listed

_FEWEST_CUTS = 4
_MOST_NAMED = 12


class FarFields:
    """A file's far fields. An error advises a choice among them only if one can be read."""

    def __init__(self, source: Source, found: list[Entry], *, cuts_suffice: bool = False) -> None:
        self.source, self.found, self._cuts_suffice = source, found, cuts_suffice
        self.by_frequency: dict[float | None, list[Entry]] = {}
        for entry in found:
            self.by_frequency.setdefault(entry.frequency_hz, []).append(entry)
        self.stated = np.array([each for each in self.by_frequency if each is not None])
        self._loaded: dict[Entry, FarField] = {}
        self._faults: dict[Entry, ValueError] = {}

    def load(self, entry: Entry) -> FarField:
        """Its samples, which are enough for a pattern on at least a part of the sphere."""
        if entry not in self._loaded:
            field = entry.load()
            _check_samples(self.source, entry, field, self._cuts_suffice)
            self._loaded[entry] = field
        return self._loaded[entry]

    def at(self, frequency: float | None, interpolate: bool) -> tuple[list[list[Entry]], float]:
        """The far fields at a frequency; or those on either side, and the share of the upper."""
        if not self.stated.size or (frequency is None and self.stated.size == 1):
            return [self.found], 0.0
        try:
            lower, upper, share = neighbours(self.source, self.stated, frequency, interpolate)
        except ValueError as fault:
            missing = fault
        else:
            return [
                self.by_frequency[self.stated[at]] for at in dict.fromkeys((lower, upper))
            ], share
        self._require_one(self.found)
        raise missing

    def pick(self, found: list[Entry], index: int | None) -> Entry:
        if index is None and len(found) > 1:
            found = self._without_cuts(found)
        if (index is None and len(found) > 1) or (index or 0) >= len(found):
            raise self._which(found)
        return found[index or 0]

    def _without_cuts(self, found: list[Entry]) -> list[Entry]:
        """Single cuts are often asked for beside the whole sphere, which is then meant."""
        wide = [entry for entry in found if not isinstance(self._fault(entry), _SingleCuts)]
        return wide if len(wide) == 1 else found

    def _fault(self, entry: Entry) -> ValueError | None:
        if entry not in self._faults:
            try:
                self.load(entry)
            except ValueError as fault:
                self._faults[entry] = type(fault)(*fault.args)  # a copy, which holds no frames
        return self._faults.get(entry)

    def _require_one(self, found: Iterable[Entry]) -> None:
        """Unless one of these can be read, raise the fault of the first that is more than cuts."""
        faults = []
        for entry in found:
            if (fault := self._fault(entry)) is None:
                return
            faults.append(fault)
        raise min(faults, key=lambda fault: isinstance(fault, _SingleCuts))

    def _which(self, found: list[Entry]) -> ValueError:
        self._require_one(found)
        good = {at: entry for at, entry in enumerate(found) if not self._fault(entry)}
        choice = f"from 0 to {len(found) - 1}"
        if len(good) < len(found):
            choice = f"of which only {listed(good)} can be read as a pattern"
        named = [
            f"{at} is {entry.name[:80]!r}" if entry.name else f"{at} is at line {entry.line}"
            for at, entry in good.items()
        ]
        many = "s that no frequency tells apart" if len(found) > 1 else ""
        return self.source.error(
            f"it has {len(found)} far field{many}; pick one with {option('index')}, {choice}: "
            + ", ".join(named[:_MOST_NAMED] + ["..."] * (len(named) > _MOST_NAMED))
        )


class _SingleCuts(ValueError):
    """A far field of one or two cuts."""


def _check_samples(source: Source, entry: Entry, field: FarField, cuts_suffice: bool) -> None:
    theta, phi = field.theta_deg, field.phi_deg
    if (phi.size < _FEWEST_CUTS and not cuts_suffice) or theta.size < 3:
        name, cuts = ("theta", theta) if theta.size < min(3, phi.size) else ("phi", phi)
        horn = f" or, for one horn along z, pass {option('assume', 'body_of_revolution')}"
        fault = source.error(
            f"it has only {cuts.size} cut{'s' * (cuts.size > 1)}, at {name} = "
            f"{', '.join(f'{angle:g}' for angle in cuts)}, and so few cuts do not fix a pattern "
            "without a symmetry that the file does not state; export cuts all the way round"
            + horn
            * (theta.size >= 3),
            entry.line,
        )
        raise _SingleCuts(*fault.args) if cuts.size <= 2 else fault
    if not (field.e_theta.any() or field.e_phi.any()):
        raise source.error("the field is zero in every direction", entry.line)
    if cuts_suffice:
        return
    try:
        sphere_grid(theta, phi, zero_outside=False, may_be_part=True)
    except ValueError as fault:
        raise source.error(str(fault), entry.line) from None


def covered_grid(source: Source, field: FarField, zero_outside: bool, line: int) -> SphereGrid:
    """The grid of a far field, which covers the sphere or its upper half, unless `zero_outside`."""
    grid = sphere_grid(field.theta_deg, field.phi_deg, zero_outside=zero_outside, may_be_part=True)
    if grid.coverage == "part" and not zero_outside:
        raise source.error(
            f"it covers only part of the sphere, {grid.described}; is it cut short? If the field "
            f"is zero elsewhere, pass {option('zero_outside', True)}",
            line,
        )
    return grid
