"""The sheet with a pulsar's departure from its law, and the light's slopes in the coefficients."""

from typing import Any

import numpy as np
from numba import njit

from forward_model.acceleration import departure
from forward_model.acceleration.sheet import Cells
from forward_model.base import lanes, wide
from forward_model.emission import sheet
from forward_model.emission.radiation import ROW_STEP
from forward_model.emission.sheet import PHASES
from forward_model.observables.emitter import Values
from forward_model.observables.sheet_emitter import OwnSheetEmitter
from forward_model.observables.sheet_observer import LOG_CUTOFFS, Light, blur

_BINS = PHASES // 2  # a cell goes whole into one, which blurs as much as sharing two finer ones
_LANES = 1 + len(departure.TERMS)
OF_COEFFICIENTS = np.r_[1:_LANES, _LANES + 1 : 2 * _LANES]
_load = lanes.loading(_LANES)
_PER_ROW = np.float32(departure.OF_CUTOFF / ROW_STEP)


class FlexibleEmitter(OwnSheetEmitter):
    def __init__(self, *given: Any, **settings: Any) -> None:
        super().__init__(*given, **settings)
        self.other_constants |= {"departure_width": departure.OTHER_WIDTH}
        self.limits |= dict.fromkeys(departure.COEFFICIENTS, (-20.0, 20.0))
        self.limits["departure_width"] = (1e-3, 1.0)

    def _places(self, values: Values) -> sheet.Places:
        """Of both hemispheres."""
        north = super()._places(values)
        south = north._replace(zeta=180 - north.zeta, phase=north.phase + 0.5)
        both = sheet.Places(*map(np.concatenate, zip(north, south, strict=True)))
        terms = departure.terms(Cells(self.library.at(values["alpha"])), values["alpha"])
        brighter, harder = departure.departures(
            np.r_[terms, departure.of_images(terms)], departure.coefficients_in(values)
        )
        return both._replace(
            power=both.power * np.exp(brighter), log_cutoff=both.log_cutoff + harder
        )

    def slopes(self, values: Values, resolved: np.ndarray, averaged: np.ndarray) -> "Slopes":
        """For two responses [channel, `BASIS`]. The coefficients among `values` are ignored."""
        given: dict[str, Any] = {**self.defaults, **values}
        mixing = self._mixing(given, len(LOG_CUTOFFS)) * self._flux * given["r_acc"] * given["norm"]
        light = self._observer.facing(given)
        return Slopes(
            light, resolved @ mixing, averaged @ mixing, blur(given), given["phase_shift"]
        )


class Slopes:
    """The flux in some channels, as a function of the coefficients alone."""

    def __init__(
        self,
        light: Light,
        resolved: np.ndarray,
        averaged: np.ndarray,
        taps: np.ndarray,
        shift: float,
    ) -> None:
        self._light, self._averaged, self._taps, self._shift = light, averaged, taps, shift
        self._unit = resolved.max(initial=0) + 1e-300  # or float32 would underflow
        self._resolved = (resolved.T / self._unit + 1e-18).astype(np.float32, order="C")
        self._sizes = _BINS * len(resolved), len(LOG_CUTOFFS)

    def binning(self, edges: np.ndarray) -> np.ndarray:
        """The matrix that takes the profiles of `at` to their means between these phases."""
        return _binning(self._taps, (edges - self._shift) * PHASES) * np.float32(self._unit)

    def at(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Profiles [bin, channel, column], for `binning`; and phase averages [channel, column].

        Column 0 is the flux, and `OF_COEFFICIENTS` are its slopes.
        """
        profiles, by_row = (wide.zeros(n * 2 * _LANES) for n in self._sizes)
        _sum(*self._light.departed(coefficients), self._resolved, profiles, by_row)
        by_row = by_row.reshape(-1, 2 * _LANES)
        return profiles.reshape(_BINS, -1, 2 * _LANES), self._averaged @ by_row


@njit(cache=True, fastmath=True)
def _binning(taps: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[between edges, bin]. `edges` are in cells of the grid, as are the beam's `taps`."""
    beam = np.zeros(PHASES)
    for n, tap in enumerate(taps):
        beam[n] = beam[-n] = tap
    beam /= beam.sum()
    below, reached = np.cumsum(beam) - beam, np.empty((len(edges), _BINS))
    for i, edge in enumerate(edges):
        whole = int(np.floor(edge - 0.5))  # a bin's centre lies between two cells
        turns, at = divmod(whole, PHASES)
        for j in range(_BINS):
            reached[i, j] = turns + below[at] + (edge - 0.5 - whole) * beam[at]
            turns, at = (turns, at - 2) if at >= 2 else (turns - 1, at - 2 + PHASES)
    return (np.diff(reached.T.copy()) * (PHASES / np.diff(edges))).T.astype(np.float32)


@lanes.step
def _add(sums: np.ndarray, at: int, terms: lanes.Lanes, flux: float, slope: float) -> None:
    lanes.store(sums, at, _load(sums, at) + terms * flux)
    lanes.store(sums, at + _LANES, _load(sums, at + _LANES) + terms * slope)


@lanes.kernel
def _sum(
    power: np.ndarray,
    row: np.ndarray,
    phase: np.ndarray,
    terms: np.ndarray,
    response: np.ndarray,
    profiles: np.ndarray,
    by_row: np.ndarray,
) -> None:
    """Fill the flat [bin, channel, column] for `response[row, channel]`, and [row, ...]."""
    channels, size, flat = response.shape[1], 2 * _LANES, terms.reshape(-1)
    for i in range(len(power)):
        below, at = np.uint32(row[i]), np.uint32(phase[i] / 2 + 0.25) % np.uint32(_BINS)
        up, rise = power[i] * (row[i] - np.float32(below)), power[i] * _PER_ROW
        above, down, own = below + np.uint32(1), power[i] - up, _load(flat, i * _LANES)
        _add(by_row, int(below) * size, own, down, -rise)
        _add(by_row, int(above) * size, own, up, rise)
        for c in range(channels):
            low, high = response[below, c], response[above, c]
            place = (int(at) * channels + c) * size
            _add(profiles, place, own, down * low + up * high, rise * (high - low))
