"""A gap on the polar cap as an `Emitter`: the calls of its kernels, for one pulsar."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.acceleration.flow import gap_flow, refuse_nan
from forward_model.acceleration.laws import ALPHA, COLUMNS, GIVEN, ZETA
from forward_model.acceleration.scenarios import HARMONICS, Scenario, find_law
from forward_model.base.errors import OutOfRangeError
from forward_model.base.pulsar import (
    CM_PER_KPC,
    COMPTON_LENGTH,
    ELECTRON_CHARGE,
    ELECTRON_GEV,
    ELECTRON_RADIUS,
    STAR_RADIUS,
    Pulsar,
)
from forward_model.emission import carry, observer, radiation, transport
from forward_model.observables import kernels
from forward_model.observables.emitter import GAP_ERROR, Columns, Folded, Origins, Seen, Values
from forward_model.trajectories import geometry
from forward_model.trajectories import library as stored
from forward_model.trajectories.bundle import INNERMOST, RING_WIDTH
from forward_model.trajectories.library import NODES, open_library
from forward_model.trajectories.tracing import OUTER_RADIUS

_COMMON: dict[str, float | None] = {
    "gap_center": None,
    "gap_width": 0.06,
    "r_outer": OUTER_RADIUS,
    **{f"current_{term}": 0.0 for term in HARMONICS},
}
_GAP_CENTERS = {1: 0.83, 2: 0.80}  # by the library's format, from the paper's peak phases
_AXES = {
    "r_acc": np.geomspace(0.01, 10, 32),
    "r_acc_low": np.geomspace(0.01, 3, 17),
    "r_acc_high": np.geomspace(0.01, 3, 15),
}
_MOVING = "norm", "phase_shift"
_NOT_GIVEN: tuple[np.ndarray, ...] = (
    np.empty(0, np.int64),
    np.empty((0, 0), np.float32),
    np.empty(0, np.float32),
    np.empty((0, 0), np.float32),
)


class GapEmitter:
    limits = {
        "gap_center": (INNERMOST + RING_WIDTH / 2, 1 - RING_WIDTH / 2),
        "gap_width": (RING_WIDTH, 1 - INNERMOST),
        "r_outer": (0.1, OUTER_RADIUS),
        "r_transition": (0.0, OUTER_RADIUS),
        **dict.fromkeys(("acc_slope", "current_slope", "slope_cos", "slope_sin"), (-100.0, 100.0)),
        "sheet_width": (0.01, 10.0),
        **dict.fromkeys(("r_acc_low", "r_acc_high"), (0.0, 1e3)),
    }
    other_constants: dict[str, float] = {}
    unscanned: dict[str, float] = {}
    numerical_error = GAP_ERROR

    def __init__(
        self,
        pulsar: Pulsar,
        scenario: Scenario,
        lowest_row: int,
        library: Path,
        smoothing: float,
        thinning: int,
    ) -> None:
        self._pulsar, self._scenario = pulsar, scenario
        self.library = open_library(library, smoothing, thinning)
        common = _COMMON | {"gap_center": _GAP_CENTERS[self.library.version]}
        self.defaults = dict(scenario.parameters)
        self.defaults |= {k: v for k, v in common.items() if k not in self.defaults}
        self.axes = {name: axis for name, axis in _AXES.items() if name in self.defaults}
        # Each segment's length in cm, outside the star.
        surface = STAR_RADIUS / pulsar.light_cylinder
        self.lengths = pulsar.light_cylinder * np.diff(np.maximum(NODES, surface))
        self._scale = pulsar.injection_rate * ELECTRON_GEV / (pulsar.distance * CM_PER_KPC) ** 2
        # e B / (m c^2) in 1/R_LC, for a field of mu / R_LC^3.
        moment = pulsar.b_polar * STAR_RADIUS**3 / 2
        self._gyration = moment / pulsar.light_cylinder**2 * ELECTRON_RADIUS / ELECTRON_CHARGE
        self._law = find_law(self._scenario, has_current=self.library.version > 1)
        self._usual = np.zeros((1, COLUMNS))
        for name, column in self._law.columns.items():
            self._usual[0, column] = self.defaults.get(name) or 0
        star = self.lengths, pulsar.light_cylinder
        view = float(radiation.CUTOFFS[lowest_row]), self._law.shape
        self._source = tuple(carry.Source(self.library.labels, thinning, *star, *view))

    def observe(self, values: Values) -> Seen:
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
                refuse_nan(self._scenario, "rate", rate, values)
            raise OutOfRangeError(
                f"The {self._scenario.name} scenario must give rates from 0 to "
                f"{transport.GREATEST_RATE:g} /cm and cutoffs below {radiation.CUTOFFS[-1]:.0e} "
                f"GeV. Its rates run from {rate.min():g} to {rate.max():g} /cm."
            )
        window, solid_angle = kernels.window_of(settings[ZETA])
        return Seen(row, power, self._scale / solid_angle, window)

    def fold_many(
        self, values: Columns, count: int, resolved: np.ndarray, averaged: np.ndarray, on_sky: bool
    ) -> Folded:
        out, settings = (
            Folded.zeros(count, len(resolved), len(averaged)),
            self._usual.repeat(count, 0),
        )
        for name in values.keys() & self._law.columns.keys():
            settings[:, self._law.columns[name]] = values[name]
        light = (
            kernels.fold_points,
            (self._scale, resolved, averaged, *out[:3]),
            observer.WINDOW,
            out.ok,
        )
        power = kernels.powers, (self._scale / (2 * np.pi), out.on_sky), None, out.on_sky[0]
        jobs = [light] * bool(len(resolved) + len(averaged)) + [power] * on_sky
        for lower, upper, points in self.library.brackets(settings[:, ALPHA], settings[:, ZETA]):
            tables = self.library.compact(lower), self.library.compact(upper)
            for kernel, results, window, found in jobs:
                for some, given in self._flows(values, points, window, found):
                    kernel(*tables, some, self._source, given, settings, _scratch(), *results)
        return out

    def _flows(
        self, values: Columns, points: np.ndarray, window: float | None, found: np.ndarray
    ) -> Iterator[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
        """All `points` at once or, if Python gives their rates, each with its `carry.Given`.

        The caller's kernel leaves `found[point]` zero where it gets no result.
        """
        if self._law.shape != GIVEN:
            yield points, _NOT_GIVEN
            return
        for point in points:
            i = int(point[0])
            own: dict[str, Any] = {
                k: float(v[i] if isinstance(v, np.ndarray) and v.ndim else v)
                for k, v in values.items()
            }
            with suppress(OutOfRangeError):
                yield point[None], (flow := self._flow(own, window))
                if not found[i]:
                    refuse_nan(self._scenario, "rate", flow[1], own)

    def origins(self, values: Values) -> Origins:
        flow = self.segments(values)
        power = flow["injected"] * flow["length"] * flow["loss"] * ELECTRON_GEV
        power[0] = 0  # as in a prediction
        about = {name: flow[name] for name in ("cutoff", "rho_c", "gamma", "r", "r_ovc", "azimuth")}
        return Origins(about, flow["zeta"], flow["phase"], power, np.ones(1))

    def powers(self, values: Values) -> tuple[float, float, float]:
        flow = self.segments(values)
        energy = 2 * ELECTRON_GEV * flow["injected"] * flow["length"]
        lost = flow["injected"] @ flow["cut_short"] / max(flow["injected"].sum(), 1e-300)
        return (
            float(np.sum(energy * flow["gain"])),
            float(np.sum(energy * flow["loss"])),
            float(lost),
        )

    def segments(self, values: Values) -> dict[str, Any]:
        """Everything about every [segment, line] of one pole's gap; lengths in cm."""
        r_lc = self._pulsar.light_cylinder
        flow = gap_flow(self.library, self._scenario, values, 360.0)
        points, lines, rate, current, ends, across = flow
        rho_c = points.rho_c * np.float32(r_lc)
        gyration = across * (self._gyration / r_lc) if len(across) else np.zeros_like(rate)
        gamma = transport.lorentz_factors(rate, 1 / rho_c, self.lengths, gyration)[0].astype(float)
        turning = np.hypot(1 / rho_c.astype(float), gyration / gamma)  # its rms over a gyration
        alive = np.minimum(
            1 - points.beyond(values["r_outer"]),
            (ends - NODES[:-1, None]) / np.diff(NODES)[:, None],
        )
        lower, upper, mix = self.library.bracket(values["alpha"])
        first, second = (
            self.library.table(i).values[[stored.ZETA, stored.PHASE]][..., lines]
            for i in (lower, upper)
        )
        zeta, phase = geometry.mixed(first, second, mix)
        phase = np.unwrap(phase, axis=0, period=1)
        last = NODES[1:, None] > np.minimum(ends, NODES[-2])
        return {
            "lines": lines,
            "r": points.r,
            "r_ovc": np.broadcast_to(points.r_ovc, gamma.shape),
            "azimuth": np.broadcast_to(np.degrees(points.azimuth), gamma.shape),
            "rho_c": rho_c,
            "gamma": gamma,
            "cutoff": 1.5 * COMPTON_LENGTH * ELECTRON_GEV * gamma**3 * turning,
            "gain": rate,
            "loss": 2 / 3 * ELECTRON_RADIUS * gamma**4 * turning**2,
            "length": np.maximum(alive, 0) * self.lengths[:, None],
            "injected": values["norm"] * self._pulsar.injection_rate * current.astype(float),
            "zeta": (zeta[1:] + zeta[:-1]) / 2,
            "phase": (phase[1:] + phase[:-1]) / 2 + values["phase_shift"],
            "cut_short": (last & (points.r < values["r_outer"] - 0.05)).any(0),
        }

    def _flow(
        self, given: Values, window: float | None = observer.WINDOW
    ) -> tuple[np.ndarray, ...]:
        """A `carry.Given`, from the scenario's own functions."""
        values: dict[str, Any] = {
            k: v for k, v in {**self.defaults, **given}.items() if k not in _MOVING
        }
        flow = gap_flow(self.library, self._scenario, values, window)
        return flow.lines, flow.rate, flow.current, flow.across * self._gyration


@cache
def _scratch() -> tuple[np.ndarray, ...]:
    """One for all of a process's models: the kernel holds the interpreter's lock while it runs."""
    return tuple(carry.new_scratch())
