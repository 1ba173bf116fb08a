"""Parameters to photons."""

import dataclasses
import difflib
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.acceleration.scenarios import Scenario, SheetScenario, find_scenario
from forward_model.base.errors import InputError
from forward_model.base.pulsar import VELA, Pulsar
from forward_model.emission import radiation
from forward_model.observables.emitter import Columns, Emitter, Folded, Seen
from forward_model.observables.flexible_emitter import FlexibleEmitter
from forward_model.observables.gap_emitter import GapEmitter
from forward_model.observables.prediction import Prediction
from forward_model.observables.sheet_emitter import OF_MAPS, OwnSheetEmitter, SheetEmitter
from forward_model.trajectories.inclinations import find_library

Parameters = Mapping[str, float] | Sequence[float] | np.ndarray
_COMMON: dict[str, float | None] = {"norm": 1.0, "phase_shift": 0.0}
_LIMITS = {"zeta": (3.0, 177.0), "norm": (0.0, 1e12), "r_acc": (0.0, 1e3)}
_ANY = (-1e300, 1e300)


class Model:
    """Curvature radiation from a gap or the current sheet, in `pulsar`'s force-free field.

    Parameters
    ----------
    pulsar
        The star.
    scenario
        A built-in one's name, or your own.
    library
        ``"default"``, the coarser ``"check"``, or a folder of ``pulsarfit solve``.
    smoothing
        The length in R_LC over which a gap's directions are smoothed.
    thinning
        Keeps one of a gap's trajectories in 1, 2, 4 or 8.

    Attributes
    ----------
    defaults
        Each parameter's default, or None if it must be given.
    limits
        Each parameter's range.

    Examples
    --------
    >>> Model(VELA, "constant").limits["zeta"]
    (3.0, 177.0)
    """

    def __init__(
        self,
        pulsar: Pulsar = VELA,
        scenario: str | Scenario = "two-step",
        *,
        library: str | Path | None = None,
        smoothing: float = 0.05,
        thinning: int = 1,
    ) -> None:
        self.pulsar, self.scenario = pulsar, find_scenario(scenario)
        self._settings: dict[str, Any] = {
            "library": find_library(library),
            "smoothing": float(smoothing),
            "thinning": thinning,
        }
        self._keep_rows_from(0)
        self.library = self.emitter.library
        self.defaults = {"alpha": None, "zeta": None, **self.scenario.parameters}
        others = _COMMON | self.emitter.defaults
        self.defaults |= {k: v for k, v in others.items() if k not in self.defaults}
        alphas = self.library.alphas[0], self.library.alphas[-1]
        limits = {"alpha": alphas, **_LIMITS, **self.emitter.limits}
        self.limits = {name: limits.get(name, _ANY) for name in self.defaults}
        self._required = {name for name, value in self.defaults.items() if value is None}
        self._last: tuple[dict[str, Any], Seen] | None = None
        self._fitted: tuple[Sequence[str], Mapping[str, float]] = (), {}

    def __reduce__(self) -> tuple[Any, ...]:
        given = self.pulsar, self.scenario, self._settings, self._lowest_row
        return _rebuild, given, {"_fitted": self._fitted}

    def of_fit(self, names: Sequence[str], fixed: Mapping[str, float]) -> "Model":
        """The same model, which also takes a row of values for these `names` as its parameters."""
        other = copy(self)
        other._fitted = names, fixed  # noqa: SLF001  # the class's own copy
        return other

    def named(self, parameters: Parameters) -> Mapping[str, float]:
        """The model's own parameters in a row of its fit's draws. A mapping stays as it is."""
        if isinstance(parameters, Mapping):
            return parameters
        names, fixed = self._fitted
        if isinstance(self.emitter, FlexibleEmitter):
            raise InputError(
                "A row of draws lacks the departure's coefficients. Give the parameters by name, "
                "as result.best_fit and result.model_draws(count) have them."
            )
        if not names or np.shape(parameters) != (len(names),):
            raise InputError(
                "Give the parameters by name, or one row of a fit's draws with that fit's own "
                "model, result.problem.model."
            )
        every = dict(zip(names, map(float, parameters), strict=True)) | dict(fixed)
        return {name: value for name, value in every.items() if name in self.defaults}

    def describe(self) -> str:
        """Everything but the parameters that a prediction depends on."""
        library = self.library
        settings = self.pulsar, self.scenario.name, library.smoothing, library.thinning
        return repr((*settings, library.checksums))

    def replace(self, *, pulsar: Pulsar | None = None, **settings: Any) -> "Model":
        """The same but for its `pulsar`, `scenario`, `library`, `smoothing` or `thinning`."""
        given: dict[str, Any] = {"scenario": self.scenario} | self._settings | settings
        return Model(pulsar or self.pulsar, **given)

    def for_varying(self, names: Collection[str]) -> "Model":
        """The same model, summed over the sheet's cells where its maps would change with these."""
        own = self.scenario
        if isinstance(own, SheetScenario) and own.mapped and set(names) & set(OF_MAPS):
            return self.replace(scenario=dataclasses.replace(own, mapped=False))
        return self

    def above(self, energy: float) -> "Model":
        """A faster model, valid only for photons above `energy` GeV."""
        row = min(int(np.searchsorted(radiation.CUTOFFS, energy / 25)), radiation.ROWS - 1)
        return _rebuild(self.pulsar, self.scenario, self._settings, row)

    def predict(self, **parameters: float) -> Prediction:
        """The emission towards one observer.

        Parameters
        ----------
        **parameters
            ``alpha`` and ``zeta`` in degrees, the scenario's rates in 1/cm, ``norm``, and
            ``phase_shift`` in turns. Those left out take their `defaults`.

        Examples
        --------
        >>> model = Model(VELA, "constant")
        >>> prediction = model.predict(alpha=75, zeta=65, r_acc=0.25)
        """
        given = self._checked(parameters)
        norm = given.pop("norm", self.defaults["norm"])
        shift = given.pop("phase_shift", self.defaults["phase_shift"])
        if self._last is None or self._last[0] != given:
            self._last = given, self.emitter.observe(given)
        row, power, scale, window, mixing = self._last[1]
        return Prediction(row, power, scale * norm, shift, window, mixing)

    def fold_many(
        self,
        values: Columns,
        count: int,
        resolved: np.ndarray,
        averaged: np.ndarray,
        on_sky: bool = False,
    ) -> Folded:
        """Fold `count` predictions with two responses [channel, cutoff]. For the fitter's use.

        `values` are arrays [count] or scalars, within `limits`; `norm` and `phase_shift` are
        ignored.
        """
        if not self._required <= values.keys() <= self.defaults.keys():
            self.complete({name: np.ravel(value)[0] for name, value in values.items()})  # refuses
        return self.emitter.fold_many(values, count, resolved, averaged, on_sky)

    def complete(self, parameters: Parameters) -> dict[str, Any]:
        """Every parameter, checked against its limits, with the defaults filled in."""
        return self.defaults | self._checked(self.named(parameters))

    def _checked(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        values, limits = {}, self.limits
        for name, value in parameters.items():
            if name not in limits:
                nearest = difflib.get_close_matches(name, limits, 1, 0)[0]
                raise InputError(
                    f"The {self.scenario.name} scenario has no parameter {name!r}. "
                    f"Did you mean {nearest!r}?"
                )
            low, high = limits[name]
            if not low <= value <= high:
                cure = " For other inclinations, see `pulsarfit solve`." * (name == "alpha")
                raise InputError(f"{name} = {value:g}: choose it within {low:g} to {high:g}.{cure}")
            values[name] = float(value)
        if not self._required <= parameters.keys():
            missing = ", ".join(sorted(self._required - parameters.keys()))
            raise InputError(f"The {self.scenario.name} scenario also needs {missing}.")
        return values

    def _keep_rows_from(self, row: int) -> None:
        kind: Any = GapEmitter
        if isinstance(self.scenario, SheetScenario):
            kind = SheetEmitter if self.scenario.mapped else OwnSheetEmitter
            kind = FlexibleEmitter if self.scenario.flexible else kind
        self.emitter: Emitter = kind(self.pulsar, self.scenario, row, **self._settings)
        self._lowest_row = row


def _rebuild(pulsar: Pulsar, scenario: Scenario, settings: dict[str, Any], row: int) -> Model:
    model = Model(pulsar, scenario, **settings)
    model._keep_rows_from(row)  # noqa: SLF001  # the class's own constructor
    return model
