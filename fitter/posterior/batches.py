"""The likelihood of many points at once, in two steps: observe, then judge.

`norm` and `phase_shift` are needed only for the second, so a sampler may choose them in between.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fitter.likelihood.dataset import Columns, Dataset
from forward_model.base.errors import OutOfRangeError
from forward_model.emission.grid import PHASES
from forward_model.emission.radiation import BASIS
from forward_model.observables.emitter import Folded
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

_CHUNK = 128  # points at a time, so that what they give stays in the processor's cache
_FINE_EDGES = np.linspace(0, 1, PHASES + 1)
BOLOMETRIC = np.ones(BASIS)
"""The response that gives the energy flux."""
_LATE = ("norm", "phase_shift")


class Observed(NamedTuple):
    """What the model gives at norm 1, unshifted.

    `by_dataset` holds the channels of the data sets that have them. The rest take `predictions`.
    """

    folded: Folded
    by_dataset: dict[str, np.ndarray]
    predictions: Sequence[Prediction | None] = ()


class Batches:
    """`parameters` are the names that the run fits or fixes. Joint priors need the `fluxes`."""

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
        self.places = {}
        for data in self.quick:
            assert data.channels
            own = rows[data.channels.resolved]
            place = slice(len(own), len(own) + len(data.channels.response))
            self.places[data.name] = data.channels.resolved, place
            own.extend(data.channels.response)
        rows[False] += [BOLOMETRIC] * fluxes
        self.responses = [np.reshape(rows[resolved], (-1, BASIS)) for resolved in (True, False)]

    def observe(self, values: Columns, known: Folded | None = None) -> Observed:
        """The quick data's profiles and means may be `known` already."""
        early, count = {name: values[name] for name in self._early}, len(values["norm"])
        resolved, averaged = self.responses
        if not (self._others or known):
            return self.shared_out(
                self._model.fold_many(early, count, resolved, averaged, self._fluxes)
            )
        predictions = [self._predict(early, point) for point in range(count) if self._others]
        folded = known or Folded.zeros(count, len(resolved), len(averaged))
        folded.ok[:] = not self._others
        if self._fluxes:
            folded.on_sky[:] = self._model.fold_many(
                early, count, resolved[:0], averaged[:0], True
            ).on_sky
        for point, prediction in enumerate(predictions):
            if prediction:
                folded.ok[point] = True
                folded.profiles[point] = prediction.fold(resolved, _FINE_EDGES)
                folded.means[point] = prediction.fold(averaged, np.array([0.0, 1.0]))[:, 0]
        return self.shared_out(folded, predictions)

    def shared_out(self, folded: Folded, predictions: Sequence[Prediction | None] = ()) -> Observed:
        """`folded` is for the `responses`."""
        by_dataset = {
            name: np.ascontiguousarray((folded.profiles if resolved else folded.means)[:, place])
            for name, (resolved, place) in self.places.items()
        }
        return Observed(folded, by_dataset, predictions)

    def _predict(self, values: Columns, point: int) -> Prediction | None:
        try:
            return self._model.predict(**{name: float(row[point]) for name, row in values.items()})
        except OutOfRangeError:
            return None

    def log_likelihoods(self, seen: Observed, values: Columns) -> np.ndarray:
        total = np.where(seen.folded.ok, 0, -math.inf)
        for data in self.quick:
            total += data.log_likelihoods(seen.by_dataset[data.name], values)
        for point, prediction in enumerate(seen.predictions):
            if prediction:
                one = self._one(values, point)
                factor, shift = (float(values[name][point]) for name in _LATE)
                moved = prediction.moved(factor=factor, shift=shift)
                total[point] += sum(data.log_likelihood(moved, one) for data in self._others)
        if math.isnan(total[worst := int(total.argmax())]):
            place = self._one(values, worst)
            raise FloatingPointError(f"The log likelihood is not a number at {place}.")
        return total

    def _one(self, values: Columns, point: int) -> dict[str, float]:
        return {name: float(values[name][point]) for name in self._parameters}


def chunks(thetas: np.ndarray, rows: np.ndarray) -> Iterator[np.ndarray]:
    """These `rows` of `thetas`. Neighbours in the first parameter, alpha, read the same tables."""
    rows = rows[np.argsort(thetas[rows, 0], kind="stable")] if len(rows) > 1 else rows
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
