"""One set of parameters, with its data and posterior if any, and what is measured on it."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fitter.base.notes import Notes
from fitter.base.phases import PHASE_EDGES
from fitter.likelihood.dataset import Dataset
from fitter.likelihood.light_curves import LightCurves, light_curves_in
from fitter.likelihood.windows import derived_spectra
from fitter.posterior.loading import load
from fitter.report.peaks import measured
from fitter.workflows.result import Result
from forward_model import analysis, pulse
from forward_model.base.errors import InputError
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

BANDS = [(0.1, 0.3), (0.3, 1.0), (1.0, 3.0), (3.0, 10.0), (10.0, 100.0)]
Box = tuple[tuple[float, float], tuple[float, float]]
_FAINTEST = 0.05  # of a band's highest point; a lower ripple is no peak
_GEOMETRY = {"alpha": 75.0, "zeta": 65.0, "phase_shift": -0.14}
_ONE_RATE, _TWO_RATES = (
    {"r_acc": 0.25, "norm": 5.0},
    {"r_acc_low": 0.04, "r_acc_high": 0.25, "norm": 8.5},
)


@dataclass(frozen=True)
class Case:
    title: str
    model: Model
    parameters: dict[str, float]
    datasets: list[Dataset] = field(default_factory=list)
    draws: list[dict[str, float]] = field(default_factory=list)

    @classmethod
    def of_paper(cls, scenario: str, notes: Notes) -> "Case":
        """The paper's by-eye parameters, beside Vela's 3PC data if they are at hand."""
        try:
            datasets = load("vela").datasets
        except InputError as error:
            notes.add(f"No data are drawn: {error}")
            datasets = []
        model = Model(scenario=scenario)
        own = _ONE_RATE if "r_acc" in model.defaults else _TWO_RATES
        return cls(scenario, model, _GEOMETRY | own, datasets)

    @classmethod
    def of_result(cls, result: Result) -> "Case":
        problem = result.problem
        draws = result.model_draws(100)
        title = result.summary["name"] + " (SIMULATED data)" * problem.simulated
        return cls(title, problem.model, result.best_fit, problem.datasets, draws)

    def changed(self, title: str | None = None, /, **changes: float) -> "Case":
        draws = [draw | changes for draw in self.draws]
        return replace(
            self, title=title or self.title, parameters=self.parameters | changes, draws=draws
        )

    @cached_property
    def prediction(self) -> Prediction:
        return self.model.predict(**self.parameters)

    @cached_property
    def _curves(self) -> LightCurves | None:
        return next(iter(light_curves_in(self.datasets)), None)

    @property
    def bands(self) -> list[tuple[float, float]]:
        return self._curves.bands if self._curves else BANDS

    @cached_property
    def data_profiles(self) -> np.ndarray | None:
        return self._curves.profiles if self._curves else None

    @cached_property
    def profiles(self) -> np.ndarray:
        """[band, phase]: the model's photon flux."""
        return np.array([self.prediction.light_curve(band, PHASE_EDGES) for band in self.bands])

    @cached_property
    def windows(self) -> pulse.Windows:
        """Around the model's own peaks."""
        return pulse.find_windows(self.profiles.sum(0))

    @cached_property
    def shape(self) -> dict[str, np.ndarray]:
        """`pulse.measure` of the model, by band."""
        return _by_band(self.profiles, self.windows)

    def ratio_after(self, **changes: float) -> np.ndarray:
        """P1/P2 by band with other parameters, for these same two peaks; NaN where one is gone.

        The changed pulse's own windows would give those names to any two bumps.
        """
        profiles, phase = self.changed(**changes).profiles, PHASE_EDGES[1:] - PHASE_EDGES[1] / 2
        shape, there = _by_band(profiles, self.windows), np.ones(len(profiles), bool)
        for peak in ("P1", "P2"):
            (start, stop), top = self.windows[peak], shape[f"{peak}_phase"]
            inside = np.abs((top - (start + stop) / 2 + 0.5) % 1 - 0.5) < 0.45 * (stop - start)
            height = [np.interp(at, phase, row) for at, row in zip(top, profiles, strict=True)]
            there &= inside & (height > _FAINTEST * profiles.max(1))
        return np.where(there, shape["P1/P2"], np.nan)

    @cached_property
    def data_shape(self) -> dict[str, np.ndarray] | None:
        if (data := self.data_profiles) is None:
            return None
        windows = pulse.find_windows(data.sum(0))
        return {
            name: np.concatenate([measured(profile[None], windows, name) for profile in data])
            for name in self.shape
        }

    @cached_property
    def cutoffs(self) -> dict[str, float]:
        """The model's spectral cutoff (GeV) in P1 and P2."""
        flux = {
            n: [pulse.window_mean(p, self.windows[n]) for p in self.profiles] for n in ("P1", "P2")
        }
        return {name: pulse.cutoff_energy(self.bands, np.array(f)) for name, f in flux.items()}

    @cached_property
    def data_cutoffs(self) -> dict[str, float]:
        found = {}
        for name, (_, derived) in derived_spectra(self.datasets, self.prediction).items():
            if derived and name != "bridge" and not np.any(derived[0].moment):
                points, flux = derived[0], np.zeros(len(self.bands))
                for i, (low, high) in enumerate(self.bands):  # the same bands as for the model
                    inside = (points.e_min >= 0.99 * low) & (points.e_max <= 1.01 * high)
                    if np.log(points.e_max / points.e_min)[inside].sum() > 0.45 * np.log(
                        high / low
                    ):
                        flux[i] = np.sum((points.e2dnde / points.factor)[inside])
                found[name] = pulse.cutoff_energy(self.bands, flux)
        return found

    @property
    def boxes(self) -> dict[str, Box]:
        """Each window, within 5 degrees of the line of sight."""
        zeta = self.parameters["zeta"]
        return {name: (window, (zeta - 5, zeta + 5)) for name, window in self.windows.items()}

    def origin(self, box: Box, band: tuple[float, float], beyond: float = 0.0) -> dict[str, Any]:
        return analysis.reverse_map(self.model, self.parameters, band, *box, beyond=beyond)

    @cached_property
    def tracks(self) -> list[dict[str, Any]]:
        """Four lines on the gap's outer ring, as in the paper. None without a gap."""
        gap: dict[str, Any] = self.model.defaults | self.parameters
        if "gap_center" not in gap:
            return []
        ring = min(gap["gap_center"] + gap["gap_width"] / 2, 0.95)
        return [
            analysis.trajectory(self.model, self.parameters, ring, a) for a in (45, 135, 225, 315)
        ]

    def posterior_shapes(self) -> list[dict[str, np.ndarray]]:
        """In the best fit's windows."""
        others = (replace(self, parameters=draw) for draw in self.draws)
        return [_by_band(other.profiles, self.windows) for other in others]


def _by_band(profiles: np.ndarray, windows: pulse.Windows) -> dict[str, np.ndarray]:
    rows = [pulse.measure(profile, windows) for profile in profiles]
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def percentile(origin: dict[str, Any], name: str, level: float) -> float:
    """Photon-weighted; NaN if no photons come."""
    if not origin["photons"].sum() > 0:
        return np.nan
    return float(
        np.percentile(origin[name], level, weights=origin["photons"], method="inverted_cdf")
    )
