"""Light curves in any bands, reduced to the harmonics of one profile and its change with energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from forward_model.base.errors import InputError
from forward_model.observables.basis import HARMONICS, sinusoids

FINE_BINS = 50
"""With this many bins or more, their smoothing is undone in the data; else it joins the model."""
_BAND_SCATTER = 0.05  # of a coefficient about its line in ln E; it limits a bright band's weight
_UNKNOWN = 1e4  # the variance of a slope that one band cannot give


@dataclass(frozen=True, kw_only=True)
class Band:
    """Counts by phase, with their `noise`, and the `background` in a whole turn."""

    energies: tuple[float, float]
    edges: np.ndarray
    counts: np.ndarray
    noise: np.ndarray
    background: float

    @property
    def pulsed(self) -> float:
        return float(self.counts.sum() - self.background)

    @property
    def log_energy(self) -> float:
        """log10 of a typical photon's energy in GeV, for a falling spectrum."""
        low, high = self.energies
        return float(np.log10(min((low * high) ** 0.5, 1.7 * low)))

    @property
    def bins(self) -> int:
        """As if all were as wide as the widest."""
        return round(1 / np.diff(self.edges).max())

    def coefficients(self, harmonics: int) -> np.ndarray:
        """Of the pulse scaled to a mean of 1, in the order of `sinusoids`."""
        widths = np.diff(self.edges)
        excess = self.counts - self.counts.sum() * widths
        return 2 * sinusoids(self.edges[:-1] + widths / 2, harmonics) @ excess / self.pulsed


@dataclass(frozen=True)
class Pulse:
    """`waves[0]` are the coefficients at the energy 10^`pivot` GeV, `waves[1]` their change a
    decade, and `variance` that of one coefficient of each. The two are independent.

    `bins` is 0, or the number of coarse bins whose smoothing is still in `waves`.
    """

    waves: np.ndarray
    variance: np.ndarray
    pivot: float
    bins: int = 0

    @classmethod
    def from_bands(cls, bands: Sequence[Band]) -> Self:
        bins = min(band.bins for band in bands)
        harmonics = min(HARMONICS, (bins - 1) // 2)
        if harmonics < 2:
            raise InputError(f"Light curves of {bins} phase bins say nothing of the angles.")
        coarse = bins if bins < FINE_BINS else 0
        wanted = smoothing(coarse, harmonics)
        waves = [b.coefficients(harmonics) * wanted / smoothing(b.bins, harmonics) for b in bands]
        variance = np.array([2 * np.sum(band.noise**2) / band.pulsed**2 for band in bands])
        weight = 1 / (variance + _BAND_SCATTER**2)
        energy = np.array([band.log_energy for band in bands])
        pivot = weight @ energy / weight.sum()
        lever = weight * (energy - pivot)
        spread = lever @ (energy - pivot)
        sloped = spread > 1 / _UNKNOWN
        line = np.array([weight / weight.sum(), lever / spread if sloped else 0 * lever])
        noise = line**2 @ variance + [0, 0 if sloped else _UNKNOWN]
        return cls(line @ waves, noise, float(pivot), coarse)

    @property
    def harmonics(self) -> int:
        return self.waves.shape[1] // 2

    def reversed(self) -> Self:
        """The same pulse, backwards in time."""
        return replace(self, waves=self.waves * np.tile([1, -1], self.harmonics))


def smoothing(bins: int, harmonics: int) -> np.ndarray:
    """The factor on each coefficient from averaging over one of `bins` bins; 1 for `bins` 0."""
    return np.sinc(np.arange(1, harmonics + 1) / bins if bins else np.zeros(harmonics)).repeat(2)


def delayed(waves: np.ndarray, turns: np.ndarray | float) -> np.ndarray:
    """Coefficients [..., row] of the same curves, later by `turns`, which broadcasts with [...]."""
    order = np.arange(1, waves.shape[-1] // 2 + 1)
    turned = waves[..., ::2] + 1j * waves[..., 1::2]
    turned = turned * np.exp(2j * np.pi * np.asarray(turns)[..., None] * order)
    return np.ascontiguousarray(turned).view(float)
