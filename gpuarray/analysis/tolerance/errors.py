"""The random errors of a built array, drawn so that any trial can be made again by itself."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._backend import Array, Resident, select
from ..._core import bad_type, bad_value, checks, cut

# Each kind of error has a stream of its own, so adding one leaves the others' draws as they were.
_PHASE, _AMPLITUDE, _POSITION, _FAILURE = range(4)
_JUMP = 0x9E3779B97F4A7C15F39CC0605CEDC835  # the period over the golden ratio, as in `jumped`
_MOST_AMPLITUDE_RMS_DB = 100  # a draw of 7 times this is 10^35, whose square is still safe
_MOST_POSITION_RMS = 10**4  # wavelengths: 1 wavelength already leaves no beam

Seed = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True)
class Errors(Resident):
    """The sizes of the errors, as host arrays, and the seed of their draws.

    Every design of a batch gets the same draws, scaled by its own sizes. So a batch equals its
    rows, and the difference between two designs is not blurred by their luck.
    """

    phase_rms_deg: Array
    amplitude_rms_db: Array
    position_rms: Array
    """``(*batch, 3)``."""
    failure_rate: Array
    seed: int
    _gpu: int | None = None
    """The GPU that any size was given on, which is then where the results belong."""

    @classmethod
    def checked(
        cls,
        phase_rms_deg: Any,
        amplitude_rms_db: Any,
        position_rms: Any,
        failure_rate: Any,
        seed: Any,
    ) -> Self:
        position, rate = _size("position_rms", position_rms), _size("failure_rate", failure_rate)
        if position.shape[-1:] not in ((), (1,), (3,)):
            raise bad_value(
                "position_rms must be one number, or one each for x, y and z, but has shape "
                f"{position.shape}; for a sweep of sizes, pass position_rms[:, None]"
            )
        checks.require("failure_rate", rate, rate < 1, "a fraction below 1, such as 0.02 for 2%")
        phase = _size("phase_rms_deg", phase_rms_deg)
        amplitude = _size("amplitude_rms_db", amplitude_rms_db)
        checks.at_most("amplitude_rms_db", amplitude, _MOST_AMPLITUDE_RMS_DB, "dB")
        checks.at_most("position_rms", position, _MOST_POSITION_RMS, "wavelengths")
        given = phase_rms_deg, amplitude_rms_db, position_rms, failure_rate
        gpu = select("auto", *given).device
        return cls(phase, amplitude, position * np.ones(3), rate, _whole_seed(seed), gpu)

    @property
    def batch_shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "phase_rms_deg": self.phase_rms_deg.shape,
            "amplitude_rms_db": self.amplitude_rms_db.shape,
            "position_rms": self.position_rms.shape[:-1],
            "failure_rate": self.failure_rate.shape,
        }

    def _moved(self, device: int | None) -> Self:
        return replace(self, _gpu=device)

    def cut(self, box: tuple[slice, ...]) -> Self:
        """The errors of a block of the batch."""
        shapes = self.batch_shapes.items()
        return replace(self, **{k: cut(getattr(self, k), own, box) for k, own in shapes})

    def weights(self, intended: Array, trials: Sequence[int]) -> Array:
        """The weights ``(trials, *batch, N)`` that are built in place of ``(*batch, N)``."""
        shape = (len(trials), *(1,) * (intended.ndim - 1), intended.shape[-1])
        built = np.repeat(intended[None], len(trials), axis=0)
        if self.phase_rms_deg.any():
            phase = self._draw(_PHASE, trials, shape) * np.radians(self.phase_rms_deg)[..., None]
            built *= np.cos(phase) + 1j * np.sin(phase)
        if self.amplitude_rms_db.any():
            nepers = self.amplitude_rms_db[..., None] * (math.log(10) / 20)
            built *= np.exp(self._draw(_AMPLITUDE, trials, shape) * nepers)
        if self.failure_rate.any():
            built *= self._draw(_FAILURE, trials, shape) >= self.failure_rate[..., None]
        return built

    def positions(self, intended: Array, trials: Sequence[int], batch_axes: int) -> Array:
        """The positions ``(trials, *batch, N, 3)`` that are built in place of the intended ones."""
        shape = (len(trials), *(1,) * batch_axes, *intended.shape[-2:])
        return intended + self._draw(_POSITION, trials, shape) * self.position_rms[..., None, :]

    def _draw(self, stream: int, trials: Sequence[int], shape: tuple[int, ...]) -> Array:
        """Standard normal numbers, or uniform ones for failures: a function of seed and trial."""
        bits = np.random.PCG64DXSM(self.seed)
        generator, state = np.random.Generator(bits), bits.state
        fill = generator.random if stream == _FAILURE else generator.standard_normal
        numbers = np.empty(shape)
        for trial, row in zip(trials, numbers, strict=True):
            bits.state = state
            bits.advance((4 * trial + stream) * _JUMP % 2**128)
            fill(out=row)
        return numbers


def _whole_seed(seed: Seed) -> int:
    """One number that gives the same draws again."""
    if seed is None:
        seed = np.random.SeedSequence()
    if isinstance(seed, np.random.SeedSequence):
        if isinstance(seed.entropy, int | np.integer) and not seed.spawn_key:
            return int(seed.entropy)
        return sum(int(word) << 32 * i for i, word in enumerate(seed.generate_state(4)))
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if not isinstance(seed, int | np.integer) or isinstance(seed, bool):
        raise bad_type(
            f"seed must be a whole number, a NumPy Generator or SeedSequence, or None, not {seed!r}"
        )
    if seed < 0:
        raise bad_value(f"seed must be zero or more, not {seed}")
    return int(seed)


def _size(name: str, value: Any) -> Array:
    array = np.array(checks.real(name, 0 if value is None else value, host=True))
    checks.require(name, array, array >= 0, "zero or more")
    return array
