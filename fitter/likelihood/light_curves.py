"""Energy-resolved light curves. They constrain shape; flux points carry the absolute flux."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numba import njit

from fitter.base.style import band_label
from fitter.data.options import DataOptions
from fitter.data.records import Profile, Record
from fitter.likelihood.cells import Cells
from fitter.likelihood.counts import counts_panel, poisson
from fitter.likelihood.measured import Source
from fitter.likelihood.model_error import Correlations, perturbed
from fitter.likelihood.profiles import ByPhase, cell_starts, usable_bands, variance_of
from fitter.likelihood.pulse_measures import coarse, h_statistic, misplaced_fraction
from fitter.likelihood.views import (
    GRADED_ABOVE,
    PHASE_EDGES,
    Channels,
    Columns,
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
LAT_EXPOSURE, ANY_EXPOSURE = (1e11, 3.0), (1e12, 7.0)
"""Where none is stated: the median in cm2 s, and the standard deviation of its logarithm."""
PHOTONS_PER_ERROR = 25
_PARTS = 16  # stretches of phase, for leave-one-out prediction
_DETECTED = 2  # standard deviations; a fainter pulse cannot be normalised


def acceptance_of(instrument: str, options: DataOptions) -> Sequence[tuple[float, float]] | None:
    return options.acceptance or (LAT_ACCEPTANCE if instrument == "lat" else None)


def in_stretches(terms: np.ndarray) -> np.ndarray:
    """The sums of neighbouring cells' terms of ln L."""
    return np.bincount(np.arange(len(terms)) * min(_PARTS, len(terms)) // len(terms), terms)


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


def _pooled(profile: Profile) -> np.ndarray:
    """Each bin's variance, averaged with its neighbours until well measured.

    A bin's own few counts would give low bins too much weight, and empty ones all of it.
    """
    variance, widths = variance_of(profile), np.diff(profile.edges)
    pooled = np.full(len(widths), variance.sum())
    for count in np.unique(np.geomspace(1, len(widths) - 1, 24).astype(int) | 1)[::-1]:
        counts, squares = _running(profile.counts, count), _running(variance, count)
        enough = (counts**2 >= PHOTONS_PER_ERROR * squares) & (squares > 1e-9 * variance.sum())
        pooled = np.where(enough, squares / _running(widths, count), pooled)
    return pooled * widths


class LightCurves(ByPhase):
    """Disjoint bands on the same phase bins, which are compared in a few dozen cells."""

    kind, shape_only = "light_curve", True
    option_keys = ByPhase.option_keys | {
        "harmonics",
        "correlation_length",
        "band_coherence",
        "exposure",
    }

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
        self.acceptance = acceptance = acceptance_of(instrument, options)
        self.response = np.array([band_response(band, acceptance) for band in self.bands])
        self.edges = profiles[0].edges + options.phase_offset
        self._peaks = tuple(peak + options.phase_offset for peak in profiles[0].peaks)
        self.widths = np.diff(self.edges)
        self.observed = np.array([profile.counts for profile in profiles], float)
        self.noise = np.sqrt([_pooled(profile) for profile in profiles])
        self.background = np.array([background_of(profile) for profile in profiles])
        self.channels = Channels(self.response, resolved=True)

        self._starts = cell_starts(len(self.widths), options.harmonics)
        cell_edges = np.r_[self.edges[self._starts], self.edges[-1]]
        kernel = options.correlation_length, options.band_coherence
        self._correlations = Correlations(
            np.diff(cell_edges), np.prod(self.bands, 1) ** 0.5, *kernel
        )
        stated = np.array([profile.background is not None for profile in profiles])
        scatter = np.linalg.norm(self.noise, axis=1)
        # Noise may put a stated background a little above the counts.
        level = [p.background or b for p, b in zip(profiles, self.background, strict=True)]
        level = np.minimum(level, self.observed.sum(1) + 4 * scatter)
        exposure = LAT_EXPOSURE if instrument == "lat" else ANY_EXPOSURE
        self.cells = Cells(
            self._in_cells(self.observed),
            self._in_cells(np.array([variance_of(profile) for profile in profiles], float)),
            cell_edges,
            background=level,
            stated=stated,
            exposure=(options.exposure, 0.0) if options.exposure else exposure,
            freedom=self._correlations.freedom,
        )
        self.prepare_errors()
        self.error_parameter = self._profile_error
        self.shift_information = float(np.sum(self.observed.sum(1) / scatter))
        settings = options.harmonics, *(-1 if given is None else given for given in kernel)
        self.identity = (self.observed, self.noise, self.edges, self.bands, self.background)
        self.identity += (settings, acceptance or 0, *[options.exposure] * bool(options.exposure))

    def prepare_errors(self) -> None:
        self._field_error = self.numerical_error.of_grid([low for low, _ in self.bands])
        self.cells = self.cells.with_field_error(self._field_error)

    def _error(self, values: Values | Columns) -> Any:
        """The fitted error of the shapes, with the model's own for this observer."""
        return np.hypot(values[self._profile_error], self.numerical_error.of_shape(values["zeta"]))

    def _in_cells(self, by_bin: np.ndarray) -> np.ndarray:
        return np.add.reduceat(by_bin, self._starts, -1)

    def flux(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: photon flux, weighted by the acceptance."""
        return prediction.fold(self.response, self.edges, values.get(self._energy_scale, 1.0))

    def _cell_flux(self, prediction: Prediction, values: Values) -> np.ndarray:
        return prediction.fold(self.response, self.cells.edges, values.get(self._energy_scale, 1.0))

    def shares(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: the model's pulsed counts, adding up to 1 in each band."""
        counts = (self.flux(prediction, values) + 1e-100) * self.widths
        return counts / counts.sum(1, keepdims=True)

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        error = np.array([self._error(values)])
        return float(
            self.cells.log_likelihoods(self._cell_flux(prediction, values)[None], error)[0]
        )

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        flux = cell_means(seen, values["norm"], values["phase_shift"], self.cells.edges)
        return self.cells.log_likelihoods(flux, self._error(values))

    def as_bright(self, seen: np.ndarray) -> np.ndarray:
        """`seen[point, band, phase]` with each band as bright as the data: shapes alone differ."""
        seen = seen + 1e-100
        return seen * (self.cells.amplitudes.usual_flux / seen.mean(2))[..., None]

    def likely_shifts(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        return self.cells.likely_shifts(seen, values["norm"], self._error(values))

    def likely_errors(self, seen: np.ndarray, values: Columns, trials: np.ndarray) -> np.ndarray:
        flux = cell_means(seen, values["norm"], values["phase_shift"], self.cells.edges)
        totals = np.hypot(trials, self.numerical_error.of_shape(values["zeta"])[:, None])
        return self.cells.likely_errors(flux, self._error(values), totals)

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        """One part a stretch of phase: a single bin would be given away by its neighbours."""
        terms = self.cells.by_cell(self._cell_flux(prediction, values), self._error(values))
        return in_stretches(terms)

    def _levels(
        self, prediction: Prediction, values: Values, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pulsed counts [band], and all counts [band, bin]: the best, or else a draw."""
        flux, error = self._cell_flux(prediction, values), self._error(values)
        pulsed, background = self.cells.levels(flux, error, rng)
        shares = self.shares(prediction, values)
        return pulsed, pulsed[:, None] * shares + np.outer(background, self.widths)

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: counts, at each band's best amplitude and background."""
        return self._levels(prediction, values, None)[1]

    def with_model_error(
        self, means: np.ndarray, pulsed: np.ndarray, error: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Poisson `means[band, bin]`, which hold `pulsed[band]` counts, with one draw of it."""
        sizes = np.diff(self._starts, append=len(self.widths))
        drawn = np.repeat(self._correlations.draw(rng), sizes, 1)
        size = pulsed * np.hypot(error, self._field_error)
        return perturbed(means, self.widths, size[:, None] * drawn)

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """The amplitudes and backgrounds are drawn given the data, as parameters are."""
        (pulsed, means), weight = self._levels(prediction, values, rng), self.cells.weight
        offset = np.outer(weight * self.cells.poisson_total - means.sum(1), self.widths)
        plain = np.maximum(means + offset, 0) / weight[:, None]
        plain = self.with_model_error(plain, pulsed / weight, self._error(values), rng)
        return poisson(plain, rng) * weight[:, None] - offset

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
        noise = np.linalg.norm(self.noise, axis=1)
        return PulseShapes(self.instrument, self.bands, np.diff(shared_out), noise, self._peaks)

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
                self.noise[i],
            )
            for i, band in enumerate(self.bands)
        ]


@njit(cache=True, fastmath=True)
def cell_means(
    profiles: np.ndarray, norm: np.ndarray, shift: np.ndarray, edges: np.ndarray
) -> np.ndarray:
    """[point, band, cell], from the periodic `profiles[point, band, phase]`."""
    points, bands, phases = profiles.shape
    out, before = np.empty((points, bands, len(edges) - 1)), np.zeros((phases + 1, bands))
    reached = np.empty((len(edges), bands))
    for point in range(points):
        rows = profiles[point]
        for at in range(phases):
            for b in range(bands):
                before[at + 1, b] = before[at, b] + rows[b, at]
        origin = (edges[0] - shift[point]) % 1 - edges[0]
        for i in range(len(edges)):
            place = (origin + edges[i]) * phases
            turns, at = divmod(int(place), phases)
            for b in range(bands):
                whole = turns * before[phases, b] + before[at, b]
                reached[i, b] = whole + (place - int(place)) * rows[b, at]
        for i in range(len(edges) - 1):
            scale = norm[point] / ((edges[i + 1] - edges[i]) * phases)
            for b in range(bands):
                out[point, b, i] = max(reached[i + 1, b] - reached[i, b], 0.0) * scale
    return out
