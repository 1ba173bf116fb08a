"""Energy-resolved light curves. They constrain shape; flux points carry the absolute flux."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fitter.base.style import band_label
from fitter.data.options import DataOptions
from fitter.data.records import Profile, Record
from fitter.likelihood import correlated
from fitter.likelihood.counts import counts_panel
from fitter.likelihood.measured import Source
from fitter.likelihood.profiles import ByPhase, usable_bands, variance_of
from fitter.likelihood.pulse_measures import coarse, h_statistic, misplaced_fraction
from fitter.likelihood.views import (
    GRADED_ABOVE,
    PHASE_EDGES,
    Misfit,
    Panel,
    PulseShapes,
    Values,
)
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

LAT_ACCEPTANCE = [(0.07, 0.2), (0.1, 0.32), (0.3, 0.69), (1, 1), (3, 1.12), (10, 1.09), (100, 1.11)]
"""P8R3 SOURCE at Vela's position, relative to 1 GeV."""
_PHOTONS_PER_ERROR = 25
_DETECTED = 2  # standard deviations; a fainter pulse cannot be normalised


def background_of(profile: Profile) -> float:
    """The stated background or else the faintest fifth of the turn, as counts in a whole turn."""
    if profile.background is not None:
        return min(profile.background, float(profile.counts.sum()))
    count, widths = max(len(profile.counts) // 5, 1), np.diff(profile.edges)
    return float(np.min(_running(profile.counts, count) / _running(widths, count)))


def _running(values: np.ndarray, count: int) -> np.ndarray:
    """Periodic sums of `count` values, centred where `count` is odd."""
    total = np.cumsum(np.r_[0, values, values])
    return np.roll((total[count:] - total[:-count])[: len(values)], count // 2)


def _pooled(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Each bin's counts and variance, averaged with its neighbours until well measured.

    A bin's own few counts would give low bins too much weight, and empty ones all of it.
    """
    variance, widths = variance_of(profile), np.diff(profile.edges)
    pooled = np.array([[profile.counts.sum()], [variance.sum()]])
    for count in np.unique(np.geomspace(1, len(widths) - 1, 24).astype(int) | 1)[::-1]:
        counts, squares = _running(profile.counts, count), _running(variance, count)
        enough = (counts**2 >= _PHOTONS_PER_ERROR * squares) & (squares > 1e-9 * variance.sum())
        pooled = np.where(enough, [counts, squares] / _running(widths, count), pooled)
    return pooled[0] * widths, pooled[1] * widths


class LightCurves(ByPhase):
    """Disjoint bands on the same phase bins, compared in their first Fourier harmonics."""

    kind, shape_only, guides_shift = "light_curve", True, True
    option_keys = ByPhase.option_keys | {"harmonics", "correlation_length", "band_coherence"}

    @classmethod
    def takes(cls, record: Record) -> bool:
        return isinstance(record, Profile) and not record.is_phasogram

    @classmethod
    def from_records(cls, records: Sequence[Profile], source: Source) -> list[Self]:
        kept = usable_bands(records, source)
        if not kept:
            return []
        curves, name = list(kept.values()), source.name
        edges = curves[0].edges
        if not all(p.edges.shape == edges.shape and np.allclose(p.edges, edges) for p in curves):
            raise InputError(f"{name}: every band needs the same phase bins.")
        terms = source.scales(min(kept)[0])[:1]  # a shape ignores the flux scale
        return [
            cls(
                curves, name=name, instrument=source.instrument, terms=terms, options=source.options
            )
        ]

    def __init__(
        self,
        profiles: Sequence[Profile],
        *,
        name: str,
        instrument: str,
        terms: Sequence[str] = (),
        options: DataOptions | None = None,
    ) -> None:
        super().__init__(name, instrument, profiles[0].simulated, ["profile_error", *terms])
        options = options or DataOptions(file=name)
        self.bands = [profile.band for profile in profiles if profile.band]
        self._cover(self.bands[0][0], self.bands[-1][1])
        acceptance = options.acceptance or (LAT_ACCEPTANCE if instrument == "lat" else None)
        self._response = np.array([band_response(band, acceptance) for band in self.bands])
        self.edges = profiles[0].edges + options.phase_offset
        self.widths = np.diff(self.edges)
        self.observed = np.array([profile.counts for profile in profiles], float)
        smooth, variance = np.array([_pooled(profile) for profile in profiles]).transpose(1, 0, 2)
        self.noise = np.sqrt(variance)
        self.background = np.array([background_of(profile) for profile in profiles])
        kernel = options.harmonics, options.correlation_length, options.band_coherence
        self.identity = (self.observed, self.noise, self.edges, self.bands, self.background)
        self.identity += (kernel, acceptance or 0)

        total, scatter = self.observed.sum(1), np.sqrt(variance.sum(1))
        pulsed = np.maximum(total - self.background, scatter)
        doubt = np.array([0.5 if profile.background is None else 0.25 for profile in profiles])
        doubt = doubt * np.minimum(self.background, pulsed) + scatter
        levels = np.stack([total, self.background, 5 * scatter, doubt], 1)
        height = np.maximum(smooth / self.widths - self.background[:, None], 0) + 1e-9
        height /= (height @ self.widths)[:, None]
        # Half of the error's variance is even in phase, and half follows the pulse.
        self._sizes = pulsed[:, None] * self.widths * np.sqrt((1 + height) / 2)
        centres, energy = self.edges[:-1] + self.widths / 2, np.log(self.bands).mean(1)
        self._root = correlated.kernel_root(centres, options.correlation_length)
        self._across = options.band_coherence ** (np.abs(energy[:, None] - energy) / np.log(3))
        harmonics = min(options.harmonics, (round(1 / self.widths.max()) - 1) // 2)
        basis = correlated.waves(centres, harmonics)
        data = self.observed, self.noise, self.widths, levels
        self._gaussian = correlated.Coefficients(
            basis, *data, self._sizes, self._root, self._across
        )

        self._waves = (basis[1::2] + 1j * basis[2::2]).T * self.widths[:, None]
        self._template = (
            np.sqrt(height) @ self._waves * np.minimum(pulsed / scatter / 20, 1)[:, None] ** 2
        )
        self._trials = np.arange(256) / 256
        self._delays = np.exp(-2j * np.pi * np.outer(self._trials, np.arange(1, harmonics + 1)))

    def flux(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: photon flux, weighted by the acceptance."""
        return prediction.fold(self._response, self.edges, values.get(self._energy_scale, 1.0))

    def shares(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: the model's pulsed counts, adding up to 1 in each band."""
        counts = (self.flux(prediction, values) + 1e-100) * self.widths
        return counts / counts.sum(1, keepdims=True)

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return self._gaussian.log_likelihood(
            self.flux(prediction, values), values[self._profile_error]
        )

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        """One part a harmonic: a phase bin would be given away by its correlated neighbours."""
        return self._gaussian.leave_one_out(
            self.flux(prediction, values), values[self._profile_error]
        )

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: counts, at each band's best amplitude and background."""
        best = self._gaussian.best_levels(
            self.flux(prediction, values), values[self._profile_error]
        )
        total, background = best[:, :1], best[:, 1:]
        return (total - background) * self.shares(prediction, values) + background * self.widths

    def model_error(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        """[band, bin]: one draw, in counts."""
        normal = rng.standard_normal((len(self.bands), len(self._root)))
        process = np.linalg.cholesky(self._across) @ normal @ self._root
        return values[self._profile_error] * self._sizes * process

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        mean = self.expected(prediction, values) + self.model_error(values, rng)
        return rng.normal(mean, self.noise)

    def likely_shifts(self, prediction: Prediction, values: Values) -> np.ndarray:
        """The two shifts that best align the square roots of model and data."""
        model = np.sqrt(self.shares(prediction, values) / self.widths) @ self._waves
        match = (self._delays @ np.sum(self._template * model.conj(), 0)).real
        before, after = np.roll(match, 1), np.roll(match, -1)
        top = np.argsort(-np.where((match > before) & (match >= after), match, -np.inf))[:2]
        bend = np.maximum(2 * match - before - after, 1e-300)[top]
        return self._trials[top] + np.clip((after - before)[top] / bend, -1, 1) / (2 * len(match))

    def _pulsed(self) -> np.ndarray:
        return self.observed - self.background[:, None] * self.widths

    def pulse_score(self) -> float:
        """The best over the photons above each band's lower edge."""
        counts, variance = np.cumsum([self.observed[::-1], self.noise[::-1] ** 2], 1)
        return h_statistic(counts, variance, self.edges)

    def pulse_shapes(self) -> PulseShapes:
        pulsed, edges = self._pulsed(), self.edges - np.floor(self.edges[0])
        totals = np.cumsum(np.c_[np.zeros(len(pulsed)), pulsed, pulsed], 1)
        shared_out = [np.interp(PHASE_EDGES + 1, np.r_[edges, edges[1:] + 1], t) for t in totals]
        return PulseShapes(self.instrument, self.bands, np.diff(shared_out))

    def graded_misfit(self, prediction: Prediction, values: Values) -> Misfit:
        pulsed = coarse(self._pulsed(), self.edges)
        noise = np.sqrt(coarse(self.noise**2, self.edges) / (2 * np.pi)).sum(1)
        total = pulsed.sum(1)
        detected = total > _DETECTED * np.linalg.norm(self.noise, axis=1)
        use = (np.array(self.bands)[:, 0] >= GRADED_ABOVE) & detected
        model = coarse(self.shares(prediction, values), self.edges)
        misplaced = misplaced_fraction(model[use], pulsed[use])
        bands = list(zip(misplaced, noise[use] / total[use], total[use], strict=True))
        return Misfit({"misplaced_by_band": misplaced.tolist()}, bands=bands)

    def report_panels(
        self, prediction: Prediction, values: Values, predictive: np.ndarray
    ) -> list[Panel]:
        model = self.expected(prediction, values)
        return [
            counts_panel(
                "light_curves",
                f"{self.name}, {band_label(band)}",
                self.edges,
                self.observed[i],
                model[i],
                predictive[:, i],
            )
            for i, band in enumerate(self.bands)
        ]
