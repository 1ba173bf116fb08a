"""What a data set tells the rest of the fit, so that nothing need ask what kind it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitter.data.records import Points

Values = Mapping[str, float]
Columns = Mapping[str, np.ndarray]
"""Every parameter of a batch, each as [point]."""
FINE_EDGES, SHIFTS = np.linspace(0, 1, 401), 200
"""The model's own phase bins, and the number of shifts in a turn that `likely_shifts` gives."""
PHASE_EDGES = np.linspace(0, 1, 101)
GRADED_ABOVE = 0.1 * (1 - 1e-5)
"""GeV; data below it do not count in a fit's quality."""


@dataclass(frozen=True)
class Channels:
    """All that a data set sees of the model: `response[channel, cutoff]`, by phase or averaged."""

    response: np.ndarray
    resolved: bool


@dataclass(frozen=True)
class DataEntry:
    """A data set's row in the summary."""

    name: str
    kind: str
    instrument: str
    energy_range_gev: tuple[float, float] | None
    simulated: bool
    checksum: str
    used: tuple[str, ...] = ()


@dataclass(frozen=True)
class Misfit:
    """`bands` holds each band's misplaced fraction, that of noise alone, and its pulsed counts.

    `points` holds each flux point's offset and error, in dex. `details` go into the summary.
    """

    details: dict[str, list[float]]
    bands: Sequence[tuple[float, float, float]] = ()
    points: Sequence[tuple[float, float]] = ()


@dataclass(frozen=True)
class PulseShapes:
    """`profiles[band, bin]`: background-subtracted counts between `PHASE_EDGES`.

    `noise[band]` is the standard deviation of a whole turn's counts. `peaks` are a catalogue's.
    """

    instrument: str
    bands: list[tuple[float, float]]
    profiles: np.ndarray
    noise: np.ndarray
    peaks: tuple[float, ...] = ()


@dataclass(frozen=True)
class AverageSpectrum:
    """Flux points of the whole turn, and the `response` that folds a prediction into them."""

    instrument: str
    points: Points
    detected: np.ndarray
    response: np.ndarray


@dataclass(frozen=True)
class Panel:
    """`draw(top, strip)` fills a panel of the report's `figure`, and its strip of residuals."""

    figure: str
    title: str
    draw: Callable[[Any, Any], None]


@dataclass(frozen=True)
class SpectrumLayer:
    """What is drawn over the model's spectrum in the phase `window`.

    `draw(top, strip, colour)` returns the fluxes that the panel must show.
    """

    name: str
    window: np.ndarray
    band: tuple[float, float]
    draw: Callable[[Any, Any, str], list[float]]
