"""Parameters to photons."""

import difflib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.acceleration.flow import gap_flow, refuse_nan
from forward_model.acceleration.laws import ALPHA, COLUMNS, GIVEN, ZETA
from forward_model.acceleration.scenarios import HARMONICS, Scenario, find_law, find_scenario
from forward_model.base.errors import InputError, OutOfRangeError
from forward_model.base.pulsar import (
    CM_PER_KPC,
    ELECTRON_CHARGE,
    ELECTRON_GEV,
    ELECTRON_RADIUS,
    STAR_RADIUS,
    VELA,
    Pulsar,
)
from forward_model.emission import carry, observer, radiation, transport
from forward_model.emission.grid import PHASES
from forward_model.observables import kernels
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
_Seen = tuple[int, np.ndarray, float, float]  # a Prediction's first row, power, scale and window
_MOVING = "norm", "phase_shift"
_NOT_GIVEN: tuple[np.ndarray, ...] = (
    np.empty(0, np.int64),
    np.empty((0, 0), np.float32),
    np.empty(0, np.float32),
    np.empty((0, 0), np.float32),
)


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
        self._scale = pulsar.injection_rate * ELECTRON_GEV / (pulsar.distance * CM_PER_KPC) ** 2
        # e B / (m c^2) in 1/R_LC, for a field of mu / R_LC^3.
        moment = pulsar.b_polar * STAR_RADIUS**3 / 2
        self.gyration = moment / pulsar.light_cylinder**2 * ELECTRON_RADIUS / ELECTRON_CHARGE
        self._law = find_law(self.scenario, has_current=self.library.version > 1)
        self._usual = np.zeros((1, COLUMNS))
        for name, column in self._law.columns.items():
            self._usual[0, column] = self.defaults[name] or 0
        self._keep_rows_from(0)
        self._last: tuple[dict[str, Any], _Seen, np.ndarray, tuple[Any, ...]] | None = None
        self._fluxes: np.ndarray | None = None  # of the last prediction

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.pulsar, self.scenario, self._settings, self._lowest_row)

    def describe(self) -> str:
        """Everything but the parameters that a prediction depends on."""
        library = self.library
        settings = self.pulsar, self.scenario.name, library.smoothing, library.thinning
        return repr((*settings, library.checksums))

    def replace(self, *, pulsar: Pulsar | None = None, **settings: Any) -> "Model":
        """The same model with another `pulsar`, `library`, `smoothing` or `thinning`."""
        return Model(pulsar or self.pulsar, self.scenario, **(self._settings | settings))

    def above(self, energy: float) -> "Model":
        """A faster model, valid only for photons above `energy` GeV."""
        row = min(int(np.searchsorted(radiation.CUTOFFS, energy / 25)), radiation.ROWS - 1)
        return _rebuild(self.pulsar, self.scenario, self._settings, row)

    def predict(self, **parameters: float) -> Prediction:
        """The emission towards `zeta`. Parameters left out take their `defaults`."""
        given = self._checked(parameters)
        norm = given.pop("norm", self.defaults["norm"])
        shift = given.pop("phase_shift", self.defaults["phase_shift"])
        if self._last is None or self._last[0] != given:
            self._last, self._fluxes = (given, *self._observe(given)), None
        row, power, scale, window = self._last[1]
        return Prediction(row, power, scale * norm, shift, window)

    def predict_with_fluxes(self, parameters: Mapping[str, float]) -> tuple[Prediction, np.ndarray]:
        """For the fitter's use: also [energy flux | `sky_means`, 1], at norm 1."""
        prediction = self.predict(**parameters)
        assert self._last
        if self._fluxes is None:
            values, (_, power, scale, _), settings, (first, second, mix) = self._last
            self._fluxes = np.empty((3, 1))
            if self._law.shape == GIVEN:
                self._fluxes[1:] = self.sky_means(values, 1)
            else:
                common = np.array([(0, mix)]), self._source, _NOT_GIVEN, settings[None], _scratch()
                kernels.powers(first, second, *common, self._scale / (2 * np.pi), self._fluxes[1:])
            self._fluxes[0] = kernels.total(power) * scale / PHASES
        return prediction, self._fluxes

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
        profiles = np.zeros((count, len(resolved), PHASES))
        means, ok = np.zeros((count, len(averaged))), np.zeros(count, bool)
        folding = self._scale, resolved, averaged, profiles, means, ok
        for common in self._kernel_calls(values, count, observer.WINDOW, ok):
            kernels.fold_points(*common, *folding)
        return profiles, means, ok

    def sky_means(self, values: Mapping[str, np.ndarray | float], count: int) -> np.ndarray:
        """[gained | radiated, count]: the particles' power at norm 1 over 4 pi d^2, in GeV/cm2/s.

        For the fitter's use, with `values` as in `fold_many`. It is 0 where out of range.
        """
        out = np.zeros((2, count))
        for common in self._kernel_calls(values, count, None, out[0]):
            kernels.powers(*common, self._scale / (2 * np.pi), out)
        return out

    def _kernel_calls(
        self,
        values: Mapping[str, np.ndarray | float],
        count: int,
        window: float | None,
        found: np.ndarray,
    ) -> Iterator[tuple[Any, ...]]:
        """The kernels' common arguments, for each group of points that shares its tables.

        The caller's kernel leaves `found[point]` zero where it gets no result.
        """
        if not self._required <= values.keys() <= self.defaults.keys():
            self.complete({name: np.ravel(value)[0] for name, value in values.items()})  # refuses
        settings = self._kernel_settings(values, count)
        for lower, upper, points in self.library.brackets(settings[:, ALPHA], settings[:, ZETA]):
            tables = self.library.compact(lower), self.library.compact(upper)
            if self._law.shape != GIVEN:
                yield (
                    *tables,
                    points,
                    self._source,
                    _NOT_GIVEN,
                    settings,
                    _scratch(),
                )
                continue
            for i, mix in points.tolist():  # one by one, since Python gives their rates
                own: dict[str, Any] = {
                    k: np.ravel(v)[int(i)] if np.ndim(v) else v
                    for k, v in values.items()
                    if k not in _MOVING
                }
                try:
                    flow = self._flow(own, window)
                except OutOfRangeError:
                    continue
                yield *tables, np.array([(i, mix)], float), self._source, flow, settings, _scratch()
                if not found[int(i)]:
                    refuse_nan(self.scenario, "rate", flow[1], own)

    def complete(self, parameters: Mapping[str, float]) -> dict[str, Any]:
        """Every parameter, checked against its limits, with the defaults filled in."""
        return self.defaults | self._checked(parameters)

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

    def _kernel_settings(self, values: Mapping[str, Any], count: int) -> np.ndarray:
        settings, columns = self._usual.repeat(count, 0), self._law.columns
        for name, value in values.items():
            if name in columns:
                settings[:, columns[name]] = value
        return settings

    def _keep_rows_from(self, row: int) -> None:
        self._lowest_row, lines = row, self.library
        star = self.lengths, self.pulsar.light_cylinder
        view = float(radiation.CUTOFFS[row]), self._law.shape
        self._source = tuple(carry.Source(lines.labels, lines.thinning, *star, *view))

    def _flow(
        self, given: Mapping[str, float], window: float | None = observer.WINDOW
    ) -> tuple[np.ndarray, ...]:
        """A `carry.Given`, from the scenario's own functions."""
        values = {k: v for k, v in self.complete(given).items() if k not in _MOVING}
        flow = gap_flow(self.library, self.scenario, values, window)
        return flow.lines, flow.rate, flow.current, flow.across * self.gyration

    def _observe(self, values: Mapping[str, float]) -> tuple[_Seen, np.ndarray, tuple[Any, ...]]:
        """Also the kernel's settings and tables."""
        given = self._flow(values) if self._law.shape == GIVEN else _NOT_GIVEN
        settings, columns, library = self._usual[0].copy(), self._law.columns, self.library
        for name, value in values.items():
            if name in columns:
                settings[columns[name]] = value
        lower, upper, mix = library.bracket(float(settings[ALPHA]))
        tables = library.compact(lower), library.compact(upper), mix
        row, power = kernels.power(*tables, self._source, given, settings, _scratch())
        if not len(power):
            with np.errstate(all="ignore"):
                rate = self._flow(values)[1]  # which refuses a gap or a current out of range
            if self._law.shape == GIVEN:
                refuse_nan(self.scenario, "rate", rate, values)
            raise OutOfRangeError(
                f"The {self.scenario.name} scenario must give rates from 0 to "
                f"{transport.GREATEST_RATE:g} /cm and cutoffs below {radiation.CUTOFFS[-1]:.0e} "
                f"GeV. Its rates run from {rate.min():g} to {rate.max():g} /cm."
            )
        window, solid_angle = kernels.window_of(settings[ZETA])
        return (row, power, self._scale / solid_angle, window), settings, tables


@cache
def _scratch() -> tuple[np.ndarray, ...]:
    """One for all of a process's models: the kernel holds the interpreter's lock while it runs."""
    return tuple(carry.new_scratch())


def _rebuild(pulsar: Pulsar, scenario: Scenario, settings: dict[str, Any], row: int) -> Model:
    model = Model(pulsar, scenario, **settings)
    model._keep_rows_from(row)  # noqa: SLF001  # the class's own constructor
    return model
