"""The part of the spin-down power that leaves as gamma rays above 0.1 GeV.

efficiency = 4 pi f_Omega d^2 G / (spin-down power), for an energy flux G at a distance d.
"""

import numpy as np
from scipy.special import ndtri

from fitter.geometry.grid import Spread
from forward_model.base.pulsar import CM_PER_KPC

_DRAWS = 100_000
_SCORES = ndtri([0.025, 0.16, 0.5, 0.84, 0.975])
Measure = tuple[float, float, float]
"""A value, and its errors downwards and upwards."""


def efficiency(beaming: Spread, flux: Measure, distance: Measure, spin_down: float) -> Spread:
    """`flux` is in erg/cm2/s, `distance` in kpc, and `spin_down`, taken as exact, in erg/s."""
    scores = np.random.default_rng(0).standard_normal((3, _DRAWS))
    factor = at_scores(beaming, scores[0])
    flux_drawn, distance_drawn = (
        _through(np.array([-1, 0, 1]), (max(value - down, value / 10), value, value + up), own)
        for (value, down, up), own in zip((flux, distance), scores[1:], strict=True)
    )
    area = 4 * np.pi * (distance_drawn * CM_PER_KPC) ** 2
    return Spread.of(factor * area * flux_drawn / spin_down)


def at_scores(spread: Spread, scores: np.ndarray) -> np.ndarray:
    """Draws of a positive quantity, from those of a standard normal."""
    ends = spread.ci95[0], spread.ci68[0], spread.median, spread.ci68[1], spread.ci95[1]
    return _through(_SCORES, ends, scores)


def _through(known: np.ndarray, values: tuple[float, ...], scores: np.ndarray) -> np.ndarray:
    """At normal `scores`, a quantity that is log-normal between, and beyond, the `known` ones."""
    logs = np.log(values)
    piece = np.clip(np.searchsorted(known, scores) - 1, 0, len(known) - 2)
    return np.exp(logs[piece] + (np.diff(logs) / np.diff(known))[piece] * (scores - known[piece]))
