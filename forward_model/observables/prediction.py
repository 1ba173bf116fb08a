"""What one observer receives. Light curves and spectra are integrals of one array."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from forward_model.base.errors import InputError
from forward_model.base.jit import kernel_using
from forward_model.emission import radiation
from forward_model.emission.grid import PHASES
from forward_model.emission.radiation import BASIS, ROW_STEP, ROWS
from forward_model.observables import folding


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
    _mixing: np.ndarray | None = None  # [`BASIS`, map], if `_power` is [map, phase]

    def dnde(self, energy: ArrayLike, phase_edges: ArrayLike) -> np.ndarray:
        """dN/dE [phase, energy] in 1/cm2/s/GeV.

        Parameters
        ----------
        energy
            In GeV.
        phase_edges
            Of the bins, in turns.

        Examples
        --------
        >>> prediction.dnde([0.1, 1, 10], np.linspace(0, 1, 101)).shape
        (100, 3)
        """
        response = radiation.response(np.atleast_1d(np.asarray(energy, float)))
        return self.fold(response, _checked(phase_edges)).T

    def spectrum(self, energy: ArrayLike, phase: tuple[float, float] = (0.0, 1.0)) -> np.ndarray:
        """dN/dE [energy] in 1/cm2/s/GeV.

        Parameters
        ----------
        energy
            In GeV.
        phase
            A window in turns. One such as (0.9, 0.1) runs through phase 0.

        Examples
        --------
        >>> print(f"{prediction.spectrum([1.0])[0]:.0e}")
        6e-07
        """
        return self.dnde(energy, window_edges(phase))[0]

    def light_curve(self, band: tuple[float, float], phase_edges: ArrayLike) -> np.ndarray:
        """Photon flux [phase] in 1/cm2/s.

        Parameters
        ----------
        band
            Its lowest and highest energy, in GeV.
        phase_edges
            Of the bins, in turns.

        Examples
        --------
        >>> curve = prediction.light_curve((1, 3), np.linspace(0, 1, 101))
        """
        return self.fold(radiation.band_response(band)[None], _checked(phase_edges))[0]

    def fold(
        self, response: np.ndarray, phase_edges: np.ndarray, energy_scale: float = 1.0
    ) -> np.ndarray:
        """[channel, phase], for any linear `response[channel, BASIS]`. For data sets' use.

        Every photon's energy is first multiplied by `energy_scale`.
        """
        if energy_scale != 1:
            response = _rescaled(response, self._lit, energy_scale)
        if self._mixing is not None:
            response = _mixed(response, self._mixing, self._lit)
        view = self._scale, self._window, self._shift
        return _fold(response, self._first_row, self._power, *view, phase_edges)

    @cached_property
    def _lit(self) -> np.ndarray:
        """The rows that have light. The last map is the hardest, and has some wherever any has."""
        if self._mixing is None:
            return np.arange(self._first_row, self._first_row + len(self._power))
        return self._mixing[:, -1].nonzero()[0]

    def moved(self, *, factor: float = 1.0, shift: float = 0.0) -> "Prediction":
        """The same emission, `factor` times as bright and `shift` turns later."""
        scale, shift = self._scale * factor, self._shift + shift
        return Prediction(self._first_row, self._power, scale, shift, self._window, self._mixing)

    def components(self) -> dict[str, "Prediction"]:
        """Its ``"curvature"`` light and, if it has any, its ``"inverse Compton"`` light.

        Examples
        --------
        >>> list(prediction.components())
        ['curvature']
        """
        if self._mixing is None or not self._mixing[ROWS:].any():
            return {"curvature": self}
        first = np.arange(BASIS)[:, None] < ROWS
        parts = {"curvature": first, "inverse Compton": ~first}
        return {name: replace(self, _mixing=self._mixing * rows) for name, rows in parts.items()}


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
def _rescaled(response: np.ndarray, lit: np.ndarray, scale: float) -> np.ndarray:
    """In the rows that are `lit`. Scaling photon energies scales each cutoff, and the power."""
    out, offset = np.zeros(response.shape), np.log(scale) / ROW_STEP
    whole, part = int(np.floor(offset)), offset - np.floor(offset)
    for row in lit:
        if 0 <= row % ROWS + whole < ROWS - 1:
            for channel in range(len(response)):
                low, high = response[channel, row + whole], response[channel, row + whole + 1]
                if row >= ROWS:
                    out[channel, row] = scale * (low + part * (high - low))
                elif low > 1e-200:
                    out[channel, row] = scale * low * np.exp(part * np.log(high / low))
    return out


@njit(cache=True, fastmath=True)
def _mixed(response: np.ndarray, mixing: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """[channel, map]"""
    out = np.zeros((len(response), mixing.shape[1]))
    for channel in range(len(response)):
        for row in lit:
            weight = response[channel, row]
            if weight > 1e-150:
                for i in range(mixing.shape[1]):
                    out[channel, i] += weight * mixing[row, i]
    return out


@njit(cache=True, fastmath=True)
def _bin_means(profiles: np.ndarray, edges: np.ndarray, shift: float, out: np.ndarray) -> None:
    """Means [channel, bin] of periodic step functions, between `edges` less `shift`."""
    for i in range(len(edges) - 1):
        start, stop = (edges[i] - shift) * PHASES, (edges[i + 1] - shift) * PHASES
        first, last = int(np.floor(start)), int(np.floor(stop))
        for channel, profile in enumerate(profiles):
            at = first % PHASES
            total = (first - start) * profile[at]
            for _ in range(last - first):
                total += profile[at]
                at = at + 1 if at + 1 < PHASES else 0
            out[channel, i] = max(total + (stop - last) * profile[at], 0.0) / (stop - start)


@kernel_using("base/*.py", "emission/*.py", "observables/folding.py")
def _fold(
    response: np.ndarray,
    first_row: int,
    cells: np.ndarray,
    scale: float,
    window: float,
    shift: float,
    edges: np.ndarray,
) -> np.ndarray:
    power = folding.Power(cells.reshape(-1), PHASES, first_row, len(cells), scale, window)
    out = np.zeros((len(response), len(edges) - 1))
    if len(edges) == 2:  # one window: sum over phase first
        start, stop = (edges[0] - shift) * PHASES, (edges[1] - shift) * PHASES
        spare = folding.new_spare(1)
        shares = spare.profiles[0]
        for cell in range(int(np.floor(start)), int(np.ceil(stop))):
            inside = min(stop, cell + 1) - max(start, cell)
            shares[PHASES + cell % PHASES] += inside * (1 / (stop - start))
        taps = spare.taps[: 2 * int(window * PHASES) + 1]
        folding.biweight(window, taps)
        folding.smooth(shares, taps)
        folding.add_means(power, response, shares, out.reshape(-1))
    else:
        profiles = np.empty((len(response), PHASES))
        folding.profiles(power, response, folding.new_spare(len(response)), profiles)
        _bin_means(profiles, edges, shift, out)
    return out
