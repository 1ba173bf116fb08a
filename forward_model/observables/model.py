"""Parameters to photons."""

import difflib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.acceleration.flow import gap_flow, refuse_nan
from forward_model.acceleration.scenarios import HARMONICS, Scenario, find_scenario
from forward_model.base.errors import InputError, OutOfRangeError
from forward_model.base.pulsar import CM_PER_KPC, ELECTRON_GEV, STAR_RADIUS, VELA, Pulsar
from forward_model.emission import radiation, transport
from forward_model.observables.prediction import Prediction
from forward_model.trajectories.bundle import INNERMOST, RING_WIDTH
from forward_model.trajectories.library import NODES, find_library, open_library
from forward_model.trajectories.tracing import OUTER_RADIUS

_COMMON: dict[str, float | None] = {
    "norm": 1.0,
    "phase_shift": 0.0,
    "gap_center": None,
    "gap_width": 0.06,
    "r_outer": OUTER_RADIUS,
    **{f"current_{term}": 0.0 for term in HARMONICS},
}
_GAP_CENTERS = {1: 0.83, 2: 0.80}  # by the library's format, from the paper's peak phases
_LIMITS = {
    "zeta": (3.0, 177.0),
    "norm": (0.0, 1e12),
    "gap_center": (INNERMOST + RING_WIDTH / 2, 1 - RING_WIDTH / 2),
    "gap_width": (RING_WIDTH, 1 - INNERMOST),
    "r_outer": (0.1, OUTER_RADIUS),
    "r_transition": (0.0, OUTER_RADIUS),
    **dict.fromkeys(("acc_slope", "current_slope", "slope_cos", "slope_sin"), (-100.0, 100.0)),
    "sheet_width": (0.01, 10.0),
    **dict.fromkeys(("r_acc", "r_acc_low", "r_acc_high"), (0.0, 1e3)),
}
_ANY = (-1e300, 1e300)


class Model:
    """Curvature radiation from a gap in the force-free magnetosphere of `pulsar`.

    `library` is "default", the coarser "check", or a folder of `pulsarfit solve`. `smoothing` is
    the length in R_LC over which directions are smoothed, and `thinning` keeps one trajectory in
    1, 2, 4 or 8.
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
        self.library = open_library(*self._settings.values())
        self.defaults = {"alpha": None, "zeta": None, **self.scenario.parameters}
        common = _COMMON | {"gap_center": _GAP_CENTERS[self.library.version]}
        self.defaults |= {k: v for k, v in common.items() if k not in self.defaults}
        limits = {"alpha": (self.library.alphas[0], self.library.alphas[-1]), **_LIMITS}
        self.limits = {name: limits.get(name, _ANY) for name in self.defaults}
        self._required = {name for name, value in self.defaults.items() if value is None}
        # Each segment's length in cm, outside the star.
        surface = STAR_RADIUS / pulsar.light_cylinder
        self.lengths = pulsar.light_cylinder * np.diff(np.maximum(NODES, surface))
        self._grid = np.zeros((radiation.ROWS, transport.PHASES + 1), np.float32)
        self._lowest_row = 0
        self._last: tuple[dict[str, Any], Prediction] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.pulsar, self.scenario, self._settings, self._lowest_row)

    def describe(self) -> str:
        """Everything but the parameters that a prediction depends on."""
        library = self.library
        settings = self.pulsar, self.scenario.name, library.smoothing, library.thinning
        return repr((*settings, library.checksums))

    def replace(self, **settings: Any) -> "Model":
        """The same model with another `library`, `smoothing` or `thinning`."""
        return Model(self.pulsar, self.scenario, **(self._settings | settings))

    def above(self, energy: float) -> "Model":
        """A faster model, valid only for photons above `energy` GeV."""
        row = int(np.searchsorted(radiation.CUTOFFS, energy / 25))
        return _rebuild(self.pulsar, self.scenario, self._settings, row)

    def predict(self, **parameters: float) -> Prediction:
        """The emission towards `zeta`. Parameters left out take their `defaults`."""
        values = self.complete(parameters)
        norm, shift = values.pop("norm"), values.pop("phase_shift")
        if self._last is None or self._last[0] != values:
            self._last = values, self._observe(values)
        return self._last[1].moved(factor=norm, shift=shift)

    def fold_many(
        self,
        values: Mapping[str, np.ndarray | float],
        count: int,
        resolved: np.ndarray,
        averaged: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fold `count` predictions with two responses [channel, cutoff]. For the fitter's use.

        `values` are arrays [count] or scalars, within `limits`; `norm` and `phase_shift` are
        ignored. Returns float64 profiles [count, resolved channel, phase] on the model's own phase
        cells, phase averages [count, averaged channel], and whether each point is in range.
        """
        columns = {k: np.broadcast_to(v, count) for k, v in (self.defaults | dict(values)).items()}
        del columns["norm"], columns["phase_shift"]
        profiles = np.zeros((count, len(resolved), transport.PHASES))
        means, ok = np.zeros((count, len(averaged))), np.zeros(count, bool)
        cells = np.linspace(0, 1, transport.PHASES + 1)
        for i in range(count):
            try:
                prediction = self._observe({k: float(v[i]) for k, v in columns.items()})
            except OutOfRangeError:
                continue
            profiles[i], ok[i] = prediction.fold(resolved, cells), True
            means[i] = prediction.fold(averaged, np.array([0.0, 1.0]))[:, 0]
        return profiles, means, ok

    def complete(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        """Every parameter, checked against its limits, with the defaults filled in."""
        values: dict[str, Any] = self.defaults.copy()
        for name, value in parameters.items():
            if name not in values:
                nearest = difflib.get_close_matches(name, values, 1, 0)[0]
                raise InputError(
                    f"The {self.scenario.name} scenario has no parameter {name!r}. "
                    f"Did you mean {nearest!r}?"
                )
            low, high = self.limits[name]
            if not low <= value <= high:
                cure = " For other inclinations, see `pulsarfit solve`." * (name == "alpha")
                raise InputError(f"{name} = {value:g}: choose it within {low:g} to {high:g}.{cure}")
            values[name] = float(value)
        if not self._required <= parameters.keys():
            missing = ", ".join(sorted(self._required - parameters.keys()))
            raise InputError(f"The {self.scenario.name} scenario also needs {missing}.")
        return values

    def _observe(self, values: Mapping[str, float]) -> Prediction:
        _, lines, needed, rate, current, ends = gap_flow(
            self.library, self.scenario, values, transport.WINDOW
        )
        lower, upper, mix = self.library.bracket(values["alpha"])
        row, power = transport.observe(
            self.library.table(lower).values,
            self.library.table(upper).values,
            mix,
            lines,
            needed,
            rate,
            current,
            ends,
            NODES,
            self.lengths,
            self.pulsar.light_cylinder,
            values["zeta"],
            values["r_outer"],
            self._lowest_row,
            self._grid,
        )
        if row < 0:
            refuse_nan(self.scenario, "rate", rate, values)
            raise OutOfRangeError(
                f"The {self.scenario.name} scenario must give rates from 0 to "
                f"{transport.GREATEST_RATE:g} /cm and cutoffs below {radiation.CUTOFFS[-1]:.0e} "
                f"GeV. Its rates run from {rate.min():g} to {rate.max():g} /cm."
            )
        window, sine = math.radians(transport.WINDOW), math.sin(math.radians(values["zeta"]))
        solid_angle = window * sine * 2 * math.pi / transport.PHASES
        scale = self.pulsar.injection_rate * ELECTRON_GEV / (self.pulsar.distance * CM_PER_KPC) ** 2
        return Prediction(row, power, scale / solid_angle, 0.0, window / (2 * math.pi * sine))


def _rebuild(pulsar: Pulsar, scenario: Scenario, settings: dict[str, Any], row: int) -> Model:
    model = Model(pulsar, scenario, **settings)
    model._lowest_row = row  # noqa: SLF001  # the class's own constructor
    return model
