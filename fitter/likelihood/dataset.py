"""What the fit asks of any kind of data."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fitter.config.priors import Prior
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

Values = Mapping[str, float]
NUISANCE = {
    "profile_error": Prior(prior="log-uniform", low=0.01, high=3),
    # Capped at what calibration and numerics can explain; docs/statistics.md says why.
    "flux_error": Prior(prior="log-uniform", low=0.02, high=0.2),
    "energy_scale": Prior(prior="truncated-normal", mean=1, sigma=0.1, low=0.5, high=1.5),
    "flux_scale": Prior(prior="truncated-normal", mean=1, sigma=0.2, low=0.2, high=2),
}


class Dataset:
    """Subclass this, set `name` and `observed`, and write `log_likelihood`.

    `nuisance` maps the names of the data set's own parameters to priors, written as in a run
    file. `lowest_energy` (GeV) lets the model skip photons that the data do not see.
    """

    name: str = "custom"
    observed: np.ndarray = np.empty(0)
    simulated: bool = False
    nuisance: Mapping[str, Any] = {}
    lowest_energy: float = radiation.ENERGY_RANGE[0]

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        """`values` holds every parameter, fitted or fixed."""
        raise NotImplementedError

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        """ln p(one part of the data | the other parts), for leave-one-out prediction."""
        return np.array([self.log_likelihood(prediction, values)])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """New data like `observed`, model error and noise included; NaN if not provided."""
        return np.full(np.shape(self.observed), np.nan)

    def checksum(self) -> str:
        """Equal for equal data, whatever file they came from."""
        return digest(type(self).__name__, self.observed)


class Measured(Dataset):
    """Data of one instrument, whose data sets share their nuisance parameters."""

    kind: str
    band: tuple[float, float]
    identity: tuple[Any, ...]
    """All that the likelihood depends on, for the checksum."""

    def __init__(self, name: str, instrument: str, simulated: bool, terms: list[str]) -> None:
        self.name, self.instrument, self.simulated = name, instrument, simulated
        self.nuisance = {f"{instrument}_{term}": NUISANCE[term] for term in terms}
        self._energy_scale, self._flux_scale, self._flux_error, self._profile_error = (
            f"{instrument}_{term}"
            for term in ("energy_scale", "flux_scale", "flux_error", "profile_error")
        )

    def _cover(self, low: float, high: float) -> None:
        self.band = float(low), float(high)
        self.lowest_energy = low / 2 if self._energy_scale in self.nuisance else low

    def _seen(
        self, prediction: Prediction, response: np.ndarray, edges: np.ndarray, values: Values
    ) -> np.ndarray:
        """[channel, phase], as the instrument with its energy and flux scales would report it."""
        folded = prediction.fold(response, edges, values.get(self._energy_scale, 1.0))
        return folded * values[self._flux_scale] if self._flux_scale in values else folded

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return float(self.pointwise(prediction, values).sum())

    def checksum(self) -> str:
        return digest(self.kind, self.instrument, self.simulated, *self.identity)


def digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        # Ten figures, so that the last bits, which differ between processors, do not count.
        numbers = None if isinstance(part, str) else np.ravel(np.asarray(part, float))
        total.update(
            (part if numbers is None else ",".join(map("{:.9e}".format, numbers))).encode()
        )
    return total.hexdigest()
