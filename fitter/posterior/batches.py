"""The likelihood of many points at once, in two steps: observe, then judge.

`norm` and `phase_shift` are needed only for the second, so a sampler may choose them in between.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fitter.likelihood.dataset import Dataset
from fitter.likelihood.views import FINE_EDGES, Columns
from forward_model.base.errors import OutOfRangeError
from forward_model.emission.radiation import ROWS
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

CHUNK = 128
"""Points at a time, so that what they give stays in the processor's cache."""
BOLOMETRIC = np.ones(ROWS)
"""The response that gives the energy flux."""
_LATE = ("norm", "phase_shift")


@dataclass(frozen=True)
class Seen:
    """What the model gives at norm 1, unshifted. It gives nothing where not `ok[point]`.

    `by_dataset` holds the channels of the data sets that have them. The rest take `predictions`.
    `fluxes` are those that the joint priors need, if there are any.
    """

    ok: np.ndarray
    by_dataset: dict[str, np.ndarray]
    predictions: Sequence[Prediction | None] = ()
    fluxes: np.ndarray | None = None


class Batches:
    """`parameters` are the names that the run fits or fixes. `Seen` has `fluxes` if wanted."""

    def __init__(
        self, model: Model, datasets: Sequence[Dataset], parameters: Collection[str], fluxes: bool
    ) -> None:
        self._model, self._parameters, self._fluxes = model, list(parameters), fluxes
        self._early = [name for name in parameters if name in model.defaults and name not in _LATE]
        # An instrument's energy or flux scale is applied to the whole prediction.
        self.quick = [
            data
            for data in datasets
            if data.channels and not any(name in parameters for name in data.optional_parameters)
        ]
        self._others = [data for data in datasets if data not in self.quick]
        rows: dict[bool, list[np.ndarray]] = {True: [], False: []}
        self._places = {}
        for data in self.quick:
            assert data.channels
            own = rows[data.channels.resolved]
            place = slice(len(own), len(own) + len(data.channels.response))
            self._places[data.name] = data.channels.resolved, place
            own.extend(data.channels.response)
        rows[False] += [BOLOMETRIC] * fluxes
        self.responses = [np.reshape(rows[resolved], (-1, ROWS)) for resolved in (True, False)]

    def observe(self, values: Columns) -> Seen:
        early, count = {name: values[name] for name in self._early}, len(values["norm"])
        predictions: list[Prediction | None] = []
        if self._others:
            predictions = [self._predict(early, point) for point in range(count)]
            profiles, means, ok = self._folded(predictions)
        else:
            profiles, means, ok = self._model.fold_many(early, count, *self.responses)
        on_sky = self._model.sky_means(early, count) if self._fluxes else None
        return self.shared_out(profiles, means, on_sky, ok, predictions)

    def shared_out(
        self,
        profiles: np.ndarray,
        means: np.ndarray,
        on_sky: np.ndarray | None,
        ok: np.ndarray,
        predictions: Sequence[Prediction | None] = (),
    ) -> Seen:
        """From the results of `Model.fold_many` for the `responses`, and of `Model.sky_means`."""
        by_dataset = {
            name: np.ascontiguousarray((profiles if resolved else means)[:, place])
            for name, (resolved, place) in self._places.items()
        }
        fluxes = np.vstack([means[:, -1], on_sky]) if self._fluxes and on_sky is not None else None
        return Seen(ok, by_dataset, predictions, fluxes)

    def _predict(self, values: Columns, point: int) -> Prediction | None:
        try:
            return self._model.predict(**{name: float(row[point]) for name, row in values.items()})
        except OutOfRangeError:
            return None

    def _folded(self, predictions: Sequence[Prediction | None]) -> tuple[np.ndarray, ...]:
        resolved, averaged = self.responses
        profiles = np.zeros((len(predictions), len(resolved), len(FINE_EDGES) - 1))
        means = np.zeros((len(predictions), len(averaged)))
        for point, prediction in enumerate(predictions):
            if prediction:
                profiles[point] = prediction.fold(resolved, FINE_EDGES)
                means[point] = prediction.fold(averaged, np.array([0.0, 1.0]))[:, 0]
        return profiles, means, np.array([prediction is not None for prediction in predictions])

    def log_likelihoods(self, seen: Seen, values: Columns) -> np.ndarray:
        total = np.zeros(len(seen.ok))
        for data in self.quick:
            total += data.log_likelihoods(seen.by_dataset[data.name], values)
        for point, prediction in enumerate(seen.predictions):
            if prediction:
                one = self._one(values, point)
                factor, shift = (float(values[name][point]) for name in _LATE)
                moved = prediction.moved(factor=factor, shift=shift)
                total[point] += sum(data.log_likelihood(moved, one) for data in self._others)
        total[~seen.ok] = -math.inf
        if np.isnan(total).any():
            place = self._one(values, int(np.isnan(total).argmax()))
            raise FloatingPointError(f"The log likelihood is not a number at {place}.")
        return total

    def _one(self, values: Columns, point: int) -> dict[str, float]:
        return {name: float(values[name][point]) for name in self._parameters}
