"""The weights that interpolate an oversampled band-limited function.

Let f(t) = exp(j2πξt) with |ξ| ≤ 1/(2σ). From the samples f(k)/scale(ξ) at whole numbers k, the
`width` nearest give f(t) to within `error`. Every array factor is a sum of such terms, so its
error is at most `error`·Σ|w| on each axis, for any weights.

The scale is the transform of a Kaiser-Bessel window. For that scale the taps are fitted by least
squares over the band, which is several times more accurate than using the window itself.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..._backend import Array


@dataclass(frozen=True)
class Stencil:
    width: int
    oversampling: float  # σ
    sharpness: float  # the window's β, as a part of its largest useful value
    terms: int  # in the even part of each tap's polynomial, and in the odd part
    error: float  # over the whole band; a test holds it

    def scale(self, frequency: Array) -> Array:
        """The window's transform at `frequency`, in cycles a sample, relative to that at zero."""
        beta = self.sharpness * np.pi * self.width * (1 - 0.5 / self.oversampling)
        root = np.sqrt(beta**2 - (np.pi * self.width * frequency) ** 2)
        return np.exp(root - beta) * beta / root  # sinh is exp/2 here, to within rounding

    @cached_property
    def gain(self) -> float:
        """How much an error in the samples can be amplified on each axis."""
        return float(1 / self.scale(0.5 / self.oversampling))

    @cached_property
    def noise_gain(self) -> float:
        """The same for errors that are independent, which add as the squares of the taps."""
        return max(
            1.0,
            self.gain * float(np.linalg.norm(self.coefficients[-1, : self.width // 2])) * 2**0.5,
        )

    @cached_property
    def coefficients(self) -> Array:
        """The taps as polynomials in s = t − ⌊t⌋ − ½, ``(terms, width)``, highest power first.

        Tap j is E_j(s²) + s·O_j(s²), and its mirror image, tap width − 1 − j, is E_j − s·O_j. So
        column j holds E_j and column width − 1 − j holds O_j, which halves the work.
        """
        band = np.cos(np.linspace(0, np.pi / 2, 4 * self.width))[:, None] / (2 * self.oversampling)
        offsets = np.arange(self.width // 2) - (self.width - 1) / 2
        nodes = chebyshev.chebpts1(2 * self.terms)
        powers = np.vander(nodes / 2, increasing=True)
        # Mirrored taps act on a wave as 2·(E cos 2πξx + j·s·O sin 2πξx), so the two fits separate.
        halves = []
        for parity, wave in enumerate((np.cos, np.sin)):
            samples = 2 * wave(2 * np.pi * band * offsets) / self.scale(band)
            taps = np.linalg.lstsq(samples, wave(np.pi * band * nodes), rcond=1e-16)[0]
            halves.append(np.linalg.solve(powers, taps.T)[parity::2][::-1])
        return np.hstack([halves[0], halves[1][:, ::-1]])


DOUBLE = (Stencil(14, 2.0, 0.966, 6, 1.5e-13), Stencil(12, 3.0, 0.924, 6, 9e-14))
SINGLE = (Stencil(8, 1.75, 0.976, 4, 3e-7), Stencil(6, 2.5, 0.938, 3, 3.1e-6))

# For a stage whose errors add to another stencil's: the same widths, with ever more oversampling.
FINER_DOUBLE = (DOUBLE[0], Stencil(14, 2.25, 0.964, 6, 3e-14), Stencil(14, 2.5, 0.962, 7, 2e-14))
FINER_SINGLE = (SINGLE[0], Stencil(8, 2.0, 0.976, 4, 8e-8), Stencil(8, 2.5, 0.968, 4, 1.2e-8))
