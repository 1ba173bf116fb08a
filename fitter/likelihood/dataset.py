"""What the fit asks of any kind of data."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fitter.base.style import DATA, MODEL
from forward_model.emission import radiation
from forward_model.observables.prediction import Prediction

REVISION = 4
"""Of the likelihood. Raise it when a correction moves ln Z, so that old and new are never mixed."""

Values = Mapping[str, float]
Columns = Mapping[str, np.ndarray]
"""Every parameter of a batch, each as [point]."""
Draws = Sequence[tuple[Prediction, Values]]


class Channels(NamedTuple):
    """All that a data set sees of the model: `response[channel, cutoff]`, by phase or averaged."""

    response: np.ndarray
    resolved: bool


class Expansion(NamedTuple):
    """ln L, its gradient in some parameters, and Gauss and Newton's estimate of its curvature."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray


class Dataset:
    """Subclass this to fit data of your own: set `name` and `observed`, and write the likelihood.

    Attributes
    ----------
    name
        In the report and in ``posterior.nc``.
    observed
        The measured values, in any unit.
    simulated
        Marks every result as simulated.
    nuisance
        The priors of its own parameters by name, written as in a run file.
    lowest_energy
        In GeV. The model may skip the photons below it.

    Examples
    --------
    >>> class Limit(fitter.Dataset):
    ...     name, observed, simulated, lowest_energy = "limit", np.zeros(1), True, 300
    ...
    ...     def log_likelihood(self, prediction, values):
    ...         return -0.5 * (prediction.light_curve((300, 1e4), [0, 1])[0] / 1e-12) ** 2
    >>> fitter.load("example", datasets=[Limit()]).simulated
    True
    """

    name: str = "custom"
    observed: np.ndarray = np.empty(0)
    simulated: bool = False
    nuisance: Mapping[str, Any] = {}
    lowest_energy: float = radiation.ENERGY_RANGE[0]

    optional_parameters: tuple[str, ...] = ()
    """Heeded if the run gives them a prior or a value."""
    channels: Channels | None = None
    """With these it has `log_likelihoods`, for whole batches."""

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        """ln L for the model's `prediction`. `values` has every parameter, fitted or fixed."""
        raise NotImplementedError

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        """ln p(one part of the data | the other parts), for leave-one-out prediction."""
        return np.array([self.log_likelihood(prediction, values)])

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """New data like `observed`, model error and noise included; NaN if not provided."""
        return np.full(np.shape(self.observed), np.nan)

    def pointwise_at(self, draws: Draws) -> np.ndarray:
        """[draw, part]"""
        return np.array([self.pointwise(*draw) for draw in draws])

    def replicas_at(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """[draw, ...]"""
        return np.array([self.replicate(*draw, rng) for draw in draws])

    def draw_fit(
        self, top: Any, strip: Any, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> None:
        """Draw the best fit on two matplotlib axes: a panel, and a strip below it for residuals.

        `predictive` holds the 2.5, 16, 84 and 97.5 percentiles of `replicate` over the posterior.
        """
        seen = np.ravel(self.observed)
        index, (lowest, low, high, highest) = np.arange(len(seen)), predictive.reshape(4, len(seen))
        if np.isfinite(predictive).any():
            for ends, level, alpha in (((lowest, highest), "95%", 0.15), ((low, high), "68%", 0.3)):
                top.vlines(index, *ends, MODEL, lw=7, alpha=alpha, label=f"predictive {level}")
            spread = np.where(high > low, (high - low) / 2, np.nan)
            strip.axhspan(-2, 2, color="0.92", lw=0)
            strip.plot(index, (seen - (low + high) / 2) / spread, "o", ms=3.5, color=DATA)
        else:
            hint = "To see the fit, write replicate or draw_fit."
            strip.text(0.5, 0.5, hint, ha="center", va="center", transform=strip.transAxes)
            strip.set_yticks([])
        top.plot(index, seen, "o", ms=3.5, color=DATA, label="data")
        top.set_ylabel("observed")
        strip.set(xlabel="index", ylabel="residual / σ", xlim=(-0.5, max(len(seen), 1) - 0.5))
        strip.locator_params("x", integer=True, min_n_ticks=1)

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        """[point]. `seen[point, channel]`, by phase if resolved, is at norm 1 and unshifted."""
        raise NotImplementedError

    def checksum(self) -> str:
        """Equal for equal data, whatever file they came from."""
        return digest(type(self).__name__, self.observed)


@dataclass(frozen=True)
class DataEntry:
    """A data set's row in a summary."""

    name: str
    kind: str
    instrument: str
    energy_range_gev: tuple[float, float] | None
    simulated: bool
    checksum: str
    used: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Dataset) -> Self:
        kind, instrument = getattr(data, "kind", "custom"), getattr(data, "instrument", data.name)
        band, used = getattr(data, "band", None), getattr(data, "used", ())
        return cls(data.name, kind, instrument, band, bool(data.simulated), data.checksum(), used)


def digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        # Ten figures, so that the last bits, which differ between processors, do not count.
        numbers = None if isinstance(part, str) else np.ravel(np.asarray(part, float))
        total.update(
            (part if numbers is None else ",".join(map("{:.9e}".format, numbers))).encode()
        )
    return total.hexdigest()
