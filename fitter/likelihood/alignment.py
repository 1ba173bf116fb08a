"""Whether light curves count phase from the same zero."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from fitter.likelihood.dataset import Dataset
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.phasogram import Phasogram
from fitter.likelihood.pulse_measures import LEAST_H, h_statistic

_STEPS, _HARMONICS = 1000, 12
_NEAR = 0.03  # turns, by which a peak may move with energy
_ALIKE, _WORSE = 0.7, 0.5  # the correlation of two pulses; and its share that is left unshifted


def correlations(*pulses: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """[step]: of two (counts, edges), with the second later by step / 1000 turns."""
    orders, waves = np.arange(min(_HARMONICS, *(len(c) // 2 for c, _ in pulses)) + 1), []
    for counts, edges in pulses:
        excess, centres = counts - counts.sum() * np.diff(edges), (edges[1:] + edges[:-1]) / 2
        own = excess @ np.exp(-2j * np.pi * np.outer(centres, orders))
        waves.append(own / (np.linalg.norm(own) + 1e-300))
    return np.fft.irfft(waves[0] * waves[1].conj(), _STEPS) * _STEPS / 2


def best_offset(*pulses: tuple[np.ndarray, np.ndarray]) -> float:
    """The turns to add to the second's phases, within half a turn of 0."""
    return (int(correlations(*pulses).argmax()) / _STEPS + 0.5) % 1 - 0.5


def misaligned(datasets: Sequence[Dataset]) -> Iterator[tuple[str, str, float]]:
    """The names of two whose pulses are alike only once the second is shifted, and that shift."""
    curves = [data for data in datasets if isinstance(data, LightCurves | Phasogram)]
    for first, second in combinations(curves, 2):
        pulses = _nearest_pulse(first, second.band[0]), _nearest_pulse(second, first.band[0])
        if pulses[0] and pulses[1]:
            found, reach = correlations(pulses[0], pulses[1]), round(_NEAR * _STEPS)
            unshifted = np.roll(found, reach)[: 2 * reach + 1].max()
            if found.max() > _ALIKE and unshifted < _WORSE * found.max():
                yield first.name, second.name, best_offset(pulses[0], pulses[1])


def _nearest_pulse(
    data: LightCurves | Phasogram, energy: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Of the band nearest to `energy` that shows one."""
    counts = np.atleast_2d(data.observed)
    variance, bands = (data.noise**2, data.bands) if isinstance(data, LightCurves) else (counts, [])
    for band in np.argsort([abs(np.log(low / energy)) for low, _ in bands or [data.band]]):
        if h_statistic(counts[band, None], variance[band, None], data.edges) > LEAST_H:
            return counts[band], data.edges
    return None
