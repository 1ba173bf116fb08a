"""Data that bear on the angles and the phase shift alone, and need no prediction."""

import numpy as np
from numpy.typing import ArrayLike

from fitter.likelihood.dataset import Dataset
from fitter.likelihood.views import Channels, Columns, Panel, Values
from forward_model.emission.radiation import ENERGY_RANGE, ROWS
from forward_model.observables.prediction import Prediction


class Angular(Dataset):
    lowest_energy = ENERGY_RANGE[1]
    channels = Channels(np.empty((0, ROWS)), resolved=False)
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

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        return []
