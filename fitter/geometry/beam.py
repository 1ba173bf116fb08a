"""What a radio pulse says of the geometry."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0e


@dataclass(frozen=True)
class Beam:
    """A pole is seen in radio with a chance that falls as a Gaussian of `width` degrees in its
    closest approach. Its pulse then peaks `offset` turns after the magnetic axis, give or take
    `scatter`. `stray` is the chance, beside 1 on the axis, of a pulse that follows neither rule.
    """

    offset: float
    scatter: float
    width: float
    stray: float

    def _poles(self, alpha: ArrayLike, zeta: ArrayLike) -> list[np.ndarray]:
        closest = np.subtract(zeta, alpha), 180 - np.add(zeta, alpha)
        return [np.exp(-0.5 * (angle / self.width) ** 2) for angle in closest]

    def visibility(self, alpha: ArrayLike, zeta: ArrayLike) -> np.ndarray:
        """`density`, integrated over the lag."""
        near, far = self._poles(alpha, zeta)
        return near + far + self.stray

    def density(
        self, alpha: ArrayLike, zeta: ArrayLike, lag: ArrayLike, error: float = 0.0
    ) -> np.ndarray:
        """Of a radio peak `lag` turns after the model's phase 0, measured to `error` turns."""
        sharpness = 1 / (4 * np.pi**2 * (self.scatter**2 + error**2))
        cosine = np.cos(2 * np.pi * np.subtract(lag, self.offset))
        early, late = (np.exp(sharpness * (c - 1)) / i0e(sharpness) for c in (cosine, -cosine))
        near, far = self._poles(alpha, zeta)
        return near * early + far * late + self.stray
