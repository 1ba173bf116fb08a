"""Data that bear on the angles and the phase shift alone, such as an earlier result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fitter.geometry.grid import GeometrySummary, read_geometry
from fitter.likelihood.dataset import Channels, Columns, Dataset, Values, digest
from fitter.likelihood.measured import Measured, overlap_in_energy, resolves_phase
from forward_model.base.errors import InputError
from forward_model.emission.radiation import BASIS, ENERGY_RANGE
from forward_model.observables.prediction import Prediction

_LEAST = 1e-12  # keeps the logarithm finite


class Angular(Dataset):
    lowest_energy = ENERGY_RANGE[1]
    channels = Channels(np.empty((0, BASIS)), resolved=False)
    lead = 0.0
    """Turns to add to a fit's phase shift, to give the one that `density` expects."""

    def density(self, alpha: ArrayLike, zeta: ArrayLike, shift: ArrayLike) -> np.ndarray:
        """The likelihood, which is never 0."""
        raise NotImplementedError

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        place = values["alpha"], values["zeta"], values.get("phase_shift", 0.0) + self.lead
        return np.log(self.density(*place)).item()

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        shift = values["phase_shift"] + self.lead
        return np.log(self.density(values["alpha"], values["zeta"], shift))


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
    has_radio: bool,
) -> EarlierAngles:
    """Refuses data that the result has used."""
    summary = read_geometry(place)
    if pulsar and summary.pulsar and pulsar != summary.pulsar:
        raise InputError(f"angles_from: {place} is of {summary.pulsar}, not of {pulsar}.")
    if has_radio and summary.radio_phase is not None:
        raise InputError(f"angles_from: {place} has used the radio pulse. Leave `radio` out here.")
    for used in summary.data:
        low, high = used.energy_range_gev or (0, 0)
        for data in measured:
            alike = resolves_phase(data) and overlap_in_energy((low, high), data.band)
            alike &= data.instrument == used.instrument and not data.options.independent
            if alike or data.checksum() == used.checksum:
                raise InputError(
                    f"angles_from: {place} has used the {used.instrument} light curves at "
                    f"{low:g}-{high:g} GeV, so {data.name} would count those photons twice. Keep "
                    'only spectra of the whole turn (kind = "flux_points"), part the data with '
                    "energy_range or, if they are other observations, set independent = true."
                )
    return EarlierAngles(summary)
