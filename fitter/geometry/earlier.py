"""An earlier result of `geometry`, as the prior on the angles of a fit to other data."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fitter.data.options import width_of
from fitter.geometry.angular import Angular
from fitter.geometry.radio import RadioPulse
from fitter.geometry.record import GeometrySummary, read_geometry
from fitter.likelihood.dataset import digest
from fitter.likelihood.measured import Measured
from forward_model.base.errors import InputError

_LEAST = 1e-12  # keeps the logarithm finite


class EarlierAngles(Angular):
    """Its map multiplies the run's own priors, so isotropic ones give its posterior."""

    name, kind, instrument = "angles", "geometry", "geometry"

    def __init__(self, summary: GeometrySummary) -> None:
        self._map, self.simulated = summary.map.opened(), summary.simulated

    def density(self, alpha: ArrayLike, zeta: ArrayLike, shift: ArrayLike) -> np.ndarray:
        return self._map.at(alpha, zeta) + _LEAST

    def checksum(self) -> str:
        return digest(self.kind, self._map.alphas, self._map.zetas, self._map.support)


def earlier_angles(
    place: Path,
    pulsar: str | None,
    measured: Sequence[Measured],
    shared: Sequence[Measured],
    radio: RadioPulse | None,
) -> EarlierAngles:
    """Refuses data that the result has used. Only `shared` may hold the same photons."""
    summary = read_geometry(place)
    if pulsar and summary.pulsar and pulsar != summary.pulsar:
        raise InputError(f"angles_from: {place} is of {summary.pulsar}, not of {pulsar}.")
    if radio and summary.radio_phase is not None:
        raise InputError(f"angles_from: {place} has used the radio pulse. Leave `radio` out here.")
    for used in summary.data:
        low, high = used.energy_range_gev or (0, 0)
        for data in measured:
            window = data.phase_window()
            by_phase = window is None or width_of(window) < 1 - 1e-6
            overlaps = min(high, data.band[1]) > max(low, data.band[0]) * (1 + 1e-5)
            alike = by_phase and overlaps and data.instrument == used.instrument
            if data.checksum() == used.checksum or (alike and data in shared):
                raise InputError(
                    f"angles_from: {place} has used the {used.instrument} light curves at "
                    f"{low:g}-{high:g} GeV, so {data.name} would count those photons twice. Keep "
                    'only spectra of the whole turn (kind = "flux_points"), part the data with '
                    "energy_range or, if they are other observations, set independent = true."
                )
    return EarlierAngles(summary)
