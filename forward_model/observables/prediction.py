"""What one observer receives. Light curves and spectra are integrals of one array."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from forward_model.base.errors import InputError
from forward_model.emission import radiation


@dataclass(frozen=True)
class Prediction:
    """Energies are in GeV and phases in turns.

    A phase-resolved flux is the flux while in that window, so that windows weighted by their
    widths add up to the phase average.
    """

    _first_row: int
    _power: np.ndarray  # [cutoff, phase]
    _scale: float  # to GeV/cm2/s
    _shift: float
    _window: float  # half-width in turns

    def dnde(self, energy: ArrayLike, phase_edges: ArrayLike) -> np.ndarray:
        """dN/dE [phase, energy] in 1/cm2/s/GeV."""
        response = radiation.response(np.atleast_1d(np.asarray(energy, float)))
        return self.fold(response, _checked(phase_edges)).T

    def spectrum(self, energy: ArrayLike, phase: tuple[float, float] = (0.0, 1.0)) -> np.ndarray:
        """dN/dE [energy] in 1/cm2/s/GeV. A window such as (0.9, 0.1) runs through phase 0."""
        return self.dnde(energy, window_edges(phase))[0]

    def light_curve(self, band: tuple[float, float], phase_edges: ArrayLike) -> np.ndarray:
        """Photon flux [phase] in 1/cm2/s, between the energies of `band`."""
        return self.fold(radiation.band_response(band)[None], _checked(phase_edges))[0]

    def fold(
        self, response: np.ndarray, phase_edges: np.ndarray, energy_scale: float = 1.0
    ) -> np.ndarray:
        """[channel, phase], for any linear `response[channel, cutoff]`. For data sets' use.

        Every photon's energy is first multiplied by `energy_scale`.
        """
        if energy_scale != 1:
            rows = self._first_row, len(self._power)
            response = _rescaled(response, *rows, energy_scale, radiation.ROWS_PER_OCTAVE)
        edges = phase_edges - self._shift
        return _fold(response, self._first_row, self._power, self._scale, self._window, edges)

    def moved(self, *, factor: float = 1.0, shift: float = 0.0) -> "Prediction":
        """The same emission, `factor` times as bright and `shift` turns later."""
        scale, shift = self._scale * factor, self._shift + shift
        return Prediction(self._first_row, self._power, scale, shift, self._window)


def window_edges(phase: tuple[float, float]) -> np.ndarray:
    start, stop = phase
    return _checked([start, stop + 1 if stop < start else stop])


def _checked(phase_edges: ArrayLike) -> np.ndarray:
    edges = np.array(phase_edges, float)
    if not (edges.ndim == 1 and len(edges) > 1 and np.isfinite(edges).all()):
        raise InputError("Phase edges must be two or more numbers, in turns.")
    if not np.all(np.diff(edges) > 0):
        raise InputError(f"Phase edges must rise, unlike {edges[:6]}.")
    return edges


@njit(cache=True)
def _rescaled(
    response: np.ndarray, first_row: int, rows: int, scale: float, rows_per_octave: int
) -> np.ndarray:
    """Scaling photon energies scales each cutoff, and the power, by the same factor."""
    out, offset = np.zeros_like(response), np.log2(scale) * rows_per_octave
    whole, part = int(np.floor(offset)), offset - np.floor(offset)
    for channel in range(len(response)):
        for row in range(max(first_row, -whole), min(first_row + rows, out.shape[1] - 1 - whole)):
            low, high = response[channel, row + whole], response[channel, row + whole + 1]
            if low > 1e-200:
                out[channel, row] = scale * low * (high / low) ** part
    return out


@njit(cache=True, fastmath=True)
def _bin_means(profile: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    """Means of a periodic step function between `edges`."""
    count = len(profile)
    for i in range(len(out)):
        start, stop = edges[i] * count, edges[i + 1] * count
        cell, last = int(np.floor(start)), int(np.floor(stop))
        at = cell % count
        total = (cell - start) * profile[at]
        while cell < last:
            total += profile[at]
            cell, at = cell + 1, at + 1 if at + 1 < count else 0
        out[i] = max(total + (stop - last) * profile[at], 0.0) / (stop - start)


@njit(cache=True, fastmath=True)
def _smoothed(profile: np.ndarray, window: float) -> np.ndarray:
    """A periodic profile, convolved with a biweight of half-width `window` turns."""
    count = len(profile)
    reach = int(window * count)
    wrapped = np.concatenate((profile[count - reach :], profile, profile[:reach]))
    out, total = np.zeros(count), 0.0
    for offset in range(2 * reach + 1):
        weight, part = (1 - ((offset - reach) / (window * count)) ** 2) ** 2, wrapped[offset:]
        total += weight
        for j in range(count):
            out[j] += weight * part[j]
    out *= 1 / total
    return out


@njit(cache=True, fastmath=True)
def _fold(
    response: np.ndarray,
    first_row: int,
    power: np.ndarray,
    scale: float,
    window: float,
    edges: np.ndarray,
) -> np.ndarray:
    rows, phases = power.shape
    out, profile = np.zeros((len(response), len(edges) - 1)), np.zeros(phases)
    if len(edges) == 2:  # one window: sum over phase first
        start, stop = edges[0] * phases, edges[1] * phases
        for cell in range(int(np.floor(start)), int(np.ceil(stop))):
            profile[cell % phases] += (min(stop, cell + 1) - max(start, cell)) / (stop - start)
        shares = _smoothed(profile, window).astype(np.float32)
        for row in range(rows):
            mean = np.float32(0)
            for j in range(phases):
                mean += shares[j] * power[row, j]
            for channel in range(len(response)):
                out[channel, 0] += scale * mean * response[channel, first_row + row]
        return out
    single = np.empty(phases, np.float32)
    for channel in range(len(response)):
        weights = response[channel, first_row : first_row + rows]
        unit = max(weights.max(), 1e-300)  # so that float32 holds the weights
        single[:] = 0
        for row in range(rows):
            weight = np.float32(weights[row] / unit if weights[row] > 1e-25 * unit else 0)
            if weight > 0:
                for j in range(phases):
                    single[j] += weight * power[row, j]
        _bin_means(_smoothed(single * (scale * unit), window), edges, out[channel])
    return out
