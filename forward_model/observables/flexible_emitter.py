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
from forward_model.observables.sheet_emitter import OwnSheetEmitter, refined
from forward_model.observables.sheet_observer import LOG_CUTOFFS, TERMS, Light, blur

_BINS = PHASES // 2  # a cell goes whole into one, which blurs as much as sharing two finer ones
OF_COEFFICIENTS = np.r_[1:TERMS, TERMS + 1 : 2 * TERMS]
_load, _spread = lanes.loading(TERMS), lanes.spreading(TERMS)
_AT_ONCE = 5  # channels, whose sums stay in registers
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
        weights = departure.by_term(departure.coefficients_in(values))
        brighter, harder = weights @ np.r_[terms, departure.of_images(terms)].T
        return both._replace(
            power=both.power * np.exp(brighter), log_cutoff=both.log_cutoff + harder
        )

    def slopes(self, values: Values, resolved: np.ndarray, averaged: np.ndarray) -> "Slopes":
        """For two responses [channel, `BASIS`]. The coefficients among `values` are ignored."""
        given: dict[str, Any] = {**self.defaults, **values}
        mixing, scale = self._mixing(given, len(LOG_CUTOFFS)), self._flux * given["r_acc"]
        resolved, averaged = (scale * response @ mixing for response in (resolved, averaged))
        return Slopes(self._observer.facing(given), resolved, averaged, given)


class Slopes:
    """The flux in some channels, as a function of the coefficients alone."""

    def __init__(
        self, light: Light, resolved: np.ndarray, averaged: np.ndarray, values: Values
    ) -> None:
        """The responses are [channel, row]."""
        self._light, self._taps, self._shift = light, blur(values), values["phase_shift"]
        self._responses = resolved, averaged
        self._order, self._starts = _by_bin(light.phase)
        self._unit = resolved.max(initial=0) + 1e-300  # or float32 would underflow
        padded = len(resolved) + -len(resolved) % _AT_ONCE
        self._resolved = np.zeros((len(LOG_CUTOFFS), padded), np.float32)
        self._resolved[:, : len(resolved)] = resolved.T / self._unit + 1e-18
        self._unit, averaged = self._unit * values["norm"], averaged * values["norm"]
        rises = np.diff(averaged, append=0)
        self._averaged = np.block([[averaged, rises], [rises * _PER_ROW, 0 * rises]])

    def folded(self, coefficients: np.ndarray, profiles: np.ndarray, means: np.ndarray) -> None:
        """Fill in one point of a `Folded`."""
        seen = self._light.departed(coefficients).blurred(self._taps)
        resolved, averaged = (response[:, : len(seen)] for response in self._responses)
        refined(resolved @ seen, 0.0, profiles)
        means[:] = averaged @ seen.mean(1)

    def binning(self, edges: np.ndarray) -> np.ndarray:
        """The matrix that takes the profiles of `at` to their means between these phases."""
        return _binning(self._taps, (edges - self._shift) * PHASES) * np.float32(self._unit)

    def at(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Profiles [bin, channel, column], for `binning`; and phase averages [channel, column].

        Column 0 is the flux, and `OF_COEFFICIENTS` are its slopes.
        """
        power, row, _, terms = self._light.departed(coefficients)
        profiles = np.empty((_BINS, self._resolved.shape[1], 2 * TERMS), np.float32)
        sums = wide.zeros(2 * len(LOG_CUTOFFS) * TERMS).reshape(-1, TERMS)
        _sum(power, row, terms, self._order, self._starts, self._resolved, profiles, sums)
        means = np.concatenate((self._averaged @ sums).reshape(2, -1, TERMS), 1)
        return profiles[:, : len(self._responses[0])], means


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


@njit(cache=True)
def _by_bin(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells in the order of their bins, and where each bin starts."""
    bins = (phase / 2 + 0.25).astype(np.uint32) % np.uint32(_BINS)
    order, starts = np.empty(len(bins), np.uint32), np.zeros(_BINS + 2, np.uint32)
    for at in bins:
        starts[at + 2] += 1
    starts[:] = np.cumsum(starts)
    for i, at in enumerate(bins):
        order[starts[at + 1]] = i
        starts[at + 1] += 1
    return order, starts[:-1]


@lanes.step
def _add(sums: Any, own: lanes.Lanes, up: float, response: np.ndarray, row: int, c: int) -> Any:
    rise = response[row + 1, c] - response[row, c]
    return sums[0] + own * (response[row, c] + up * rise), sums[1] + own * rise


@lanes.kernel
def _sum(
    power: np.ndarray,
    row: np.ndarray,
    terms: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    response: np.ndarray,
    profiles: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill `profiles`, and `sums[at the row below | towards the next, row; term]`."""
    for group, at in np.ndindex(response.shape[1] // _AT_ONCE, _BINS):
        a = b = c = d = e = _spread(0), _spread(0)
        part = response[:, group * _AT_ONCE :]
        for i in order[starts[at] : starts[at + 1]]:
            below, own = np.uint32(row[i]), _load(terms, i * TERMS) * power[i]
            up = row[i] - np.float32(below)
            a = _add(a, own, up, part, below, 0)
            b = _add(b, own, up, part, below, 1)
            c = _add(c, own, up, part, below, 2)
            d = _add(d, own, up, part, below, 3)
            e = _add(e, own, up, part, below, 4)
            if not group:
                low, high = below * TERMS, (below + len(response)) * TERMS
                lanes.store(sums, low, _load(sums, low) + own)
                lanes.store(sums, high, _load(sums, high) + own * up)
        for n, (flux, rise) in enumerate((a, b, c, d, e)):
            place = (at * response.shape[1] + group * _AT_ONCE + n) * 2 * TERMS
            lanes.store(profiles, place, flux)
            lanes.store(profiles, place + TERMS, rise * _PER_ROW)
