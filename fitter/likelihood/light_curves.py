"""Energy-resolved light curves. They constrain shape; flux points carry the absolute flux."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numba import njit

from fitter.base.notes import Notes
from fitter.base.phases import PHASE_EDGES
from fitter.likelihood.cells import Cells
from fitter.likelihood.dataset import Channels, Columns, Dataset, Draws, Expansion, Values
from fitter.likelihood.measured import GRADED_ABOVE, Misfit
from fitter.likelihood.model_error import Correlations, perturbed
from fitter.likelihood.profiles import Profiles, coarse, h_statistic, misplaced_fraction, poisson
from forward_model.base.errors import InputError
from forward_model.emission.radiation import band_response
from forward_model.observables.prediction import Prediction

LAT_EXPOSURE, ANY_EXPOSURE = (1e11, 3.0), (1e12, 7.0)
"""Where none is stated: the median in cm2 s, and the standard deviation of its logarithm."""
PHOTONS_PER_ERROR = 25
_PARTS = 16  # stretches of phase, for leave-one-out prediction
_DETECTED = 2  # standard deviations; a fainter pulse cannot be normalised


@dataclass(kw_only=True, eq=False)
class LightCurves(Profiles):
    """Disjoint bands on the same phase bins, which are compared in a few dozen cells.

    `peaks` are the phases of P1 and of any P2, where a catalogue states them.
    """

    kind, shape_only, errors = "light_curve", True, ("profile_error",)
    option_keys = Profiles.option_keys | {"correlation_length", "band_coherence"}

    peaks: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self.observed = self.counts

    @classmethod
    def prepared(cls, found: list[Self], notes: Notes) -> list[Self]:
        """One of all bands."""
        if not (kept := cls.usable(found, notes)):
            return []
        first, edges = kept[0], kept[0].edges
        if not all(d.edges.shape == edges.shape and np.allclose(d.edges, edges) for d in kept):
            raise InputError(f"{first.name}: every band needs the same phase bins.")
        whole = replace(
            first,
            bands=[data.band for data in kept],
            counts=np.vstack([data.counts for data in kept]),
            variance=np.vstack([data.squares for data in kept]),
            background=np.hstack([data.background for data in kept]),
            peaks=tuple(peak + first.options.phase_offset for peak in first.peaks),
        )
        return [whole]

    @property
    def scales(self) -> tuple[str, ...]:
        return super().scales[:1]  # a shape ignores the flux scale

    @property
    def identity(self) -> tuple[Any, ...]:
        own = self.options
        kernel = (-1 if x is None else x for x in (own.correlation_length, own.band_coherence))
        rest = (own.harmonics, *kernel), self.acceptance or 0, *[own.exposure] * bool(own.exposure)
        return self.counts, self.noise, self.edges, self.bands, self.unpulsed, *rest

    @cached_property
    def response(self) -> np.ndarray:
        return np.array([band_response(band, self.acceptance) for band in self.bands])

    @cached_property
    def channels(self) -> Channels:  # type: ignore[override]
        return Channels(self.response, resolved=True)

    @cached_property
    def noise(self) -> np.ndarray:
        """[band, bin]: each bin's error, averaged with its neighbours until well measured.

        A bin's own few counts would give low bins too much weight, and empty ones all of it.
        """
        pooled = np.repeat(total := self.squares.sum(1, keepdims=True), len(self.widths), 1)
        for count in np.unique(np.geomspace(1, len(self.widths) - 1, 24).astype(int) | 1)[::-1]:
            counts, squares = _running(self.counts, count), _running(self.squares, count)
            enough = (counts**2 >= PHOTONS_PER_ERROR * squares) & (squares > 1e-9 * total)
            pooled = np.where(enough, squares / _running(self.widths, count), pooled)
        return np.sqrt(pooled * self.widths)

    @cached_property
    def total_noise(self) -> np.ndarray:
        """[band]: the standard deviation of a whole turn's counts."""
        return np.linalg.norm(self.noise, axis=1)

    @cached_property
    def unpulsed(self) -> np.ndarray:
        """[band]: the stated background or else the faintest fifth of the turn, in a whole turn."""
        count, stated = (
            max(len(self.widths) // 5, 1),
            np.minimum(self.background, self.counts.sum(1)),
        )
        faintest = np.min(_running(self.counts, count) / _running(self.widths, count), 1)
        return np.where(np.isnan(stated), faintest, stated)

    @cached_property
    def pulsed(self) -> np.ndarray:
        """[band, bin]: the counts above the background."""
        return self.counts - np.outer(self.unpulsed, self.widths)

    @cached_property
    def detected(self) -> np.ndarray:
        """[band]"""
        return self.pulsed.sum(1) > _DETECTED * self.total_noise

    @cached_property
    def profiles(self) -> np.ndarray:
        """[band, bin]: the pulsed counts between `PHASE_EDGES`."""
        return self.equal_bins(self.pulsed)

    def equal_bins(self, counts: np.ndarray) -> np.ndarray:
        """From `counts[row, bin]` to those between `PHASE_EDGES`."""
        edges = self.edges - np.floor(self.edges[0])
        totals = np.cumsum(np.c_[np.zeros(len(counts)), counts, counts], 1)
        return np.diff([np.interp(PHASE_EDGES + 1, np.r_[edges, edges[1:] + 1], t) for t in totals])

    @cached_property
    def _correlations(self) -> Correlations:
        kernel = self.options.correlation_length, self.options.band_coherence
        return Correlations(np.diff(self._cell_edges), np.prod(self.bands, 1) ** 0.5, *kernel)

    @cached_property
    def _cell_edges(self) -> np.ndarray:
        return np.r_[self.edges[self.starts], self.edges[-1]]

    @cached_property
    def _grid_error(self) -> np.ndarray:
        return self.numerical_error.of_grid([low for low, _ in self.bands])

    @cached_property
    def cells(self) -> Cells:
        # Noise may put a stated background a little above the counts.
        level = np.where(self.background > 0, self.background, self.unpulsed)
        usual, stated = LAT_EXPOSURE if self.instrument == "lat" else ANY_EXPOSURE, self.options
        return Cells(
            self.in_cells(self.counts),
            self.in_cells(self.squares),
            self._cell_edges,
            background=np.minimum(level, self.counts.sum(1) + 4 * self.total_noise),
            stated=~np.isnan(self.background),
            exposure=(stated.exposure, 0.0) if stated.exposure else usual,
            freedom=self._correlations.freedom,
            grid_error=self._grid_error,
        )

    def _error(self, values: Values | Columns) -> Any:
        """The fitted error of the shapes, with the model's own for this observer."""
        fitted, own = values[self.parameter("profile_error")], self.numerical_error
        return np.hypot(fitted, own.of_shape(values["zeta"])) if any(own.shape) else fitted

    def flux(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: photon flux, weighted by the acceptance."""
        return self.folded(prediction, self.response, self.edges, values)

    def _in_cells(self, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The flux [draw, band, cell], and the error [draw]."""
        flux = [self.folded(own, self.response, self._cell_edges, values) for own, values in draws]
        return np.array(flux), np.array([self._error(values) for _, values in draws])

    def shares(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: the model's pulsed counts, adding up to 1 in each band."""
        counts = (self.flux(prediction, values) + 1e-100) * self.widths
        return counts / counts.sum(1, keepdims=True)

    def log_likelihood(self, prediction: Prediction, values: Values) -> float:
        return self.cells.log_likelihoods(*self._in_cells([(prediction, values)])).item()

    def log_likelihoods(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        flux = cell_means(seen, values["norm"], values["phase_shift"], self.cells.edges)
        return self.cells.log_likelihoods(flux, self._error(values))

    def gauss_newton(self, light: np.ndarray, values: Values) -> Expansion:
        return self.cells.gauss_newton(light, self._error(values))

    def pointwise(self, prediction: Prediction, values: Values) -> np.ndarray:
        return self.pointwise_at([(prediction, values)])[0]

    def pointwise_at(self, draws: Draws) -> np.ndarray:
        """One part a stretch of phase: a single bin would be given away by its neighbours."""
        return np.array([*map(in_stretches, self.cells.by_cell(*self._in_cells(draws)))])

    def _levels(self, draws: Draws, rng: np.random.Generator | None) -> tuple[np.ndarray, ...]:
        """All counts [draw, band, bin] and the pulsed ones, the best or else drawn; the error."""
        flux, error = self._in_cells(draws)
        pulsed, background = self.cells.levels(flux, error, rng)
        shares = np.array([self.shares(*draw) for draw in draws])
        return pulsed[..., None] * shares + background[..., None] * self.widths, pulsed, error

    def expected(self, prediction: Prediction, values: Values) -> np.ndarray:
        """[band, bin]: counts, at each band's best amplitude and background."""
        return self._levels([(prediction, values)], None)[0][0]

    def with_model_error(
        self, means: np.ndarray, pulsed: np.ndarray, error: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """Poisson `means[..., band, bin]`, of `pulsed[..., band]` counts, with a draw of it."""
        size = pulsed * np.hypot.outer(error, self._grid_error)
        drawn = self.in_bins(self._correlations.draw(rng, *np.shape(error)))
        return perturbed(means, self.widths, size[..., None] * drawn)

    def replicate(
        self, prediction: Prediction, values: Values, rng: np.random.Generator
    ) -> np.ndarray:
        return self.replicas_at([(prediction, values)], rng)[0]

    def replicas_at(self, draws: Draws, rng: np.random.Generator) -> np.ndarray:
        """The amplitudes and backgrounds are drawn given the data, as parameters are."""
        (means, pulsed, error), weight = self._levels(draws, rng), self.cells.weight
        offset = (weight * self.cells.poisson_total - means.sum(2))[..., None] * self.widths
        plain = np.maximum(means + offset, 0) / weight[:, None]
        plain = self.with_model_error(plain, pulsed / weight, error, rng)
        return poisson(plain, rng) * weight[:, None] - offset

    def pulse_score(self) -> float:
        """The H statistic: the best over the photons above each band's lower edge."""
        counts, variance = np.cumsum([self.counts[::-1], self.noise[::-1] ** 2], 1)
        return h_statistic(counts, variance, self.edges)

    def misfit(self, prediction: Prediction, values: Values) -> Misfit:
        pulsed = coarse(self.pulsed, self.edges)
        noise = np.sqrt(coarse(self.noise**2, self.edges) / (2 * np.pi)).sum(1)
        total, use = pulsed.sum(1), (np.array(self.bands)[:, 0] >= GRADED_ABOVE) & self.detected
        model = coarse(self.shares(prediction, values), self.edges)
        misplaced = misplaced_fraction(model[use], pulsed[use])
        bands = list(zip(misplaced, noise[use] / total[use], total[use], strict=True))
        return Misfit({"misplaced_by_band": misplaced.tolist()}, bands=bands)

    # Rough conditional posteriors, which only guide the samplers.

    @property
    def shift_information(self) -> float:
        return float(np.sum(self.counts.sum(1) / self.total_noise))

    def as_bright(self, seen: np.ndarray) -> np.ndarray:
        """`seen[point, band, phase]` with each band as bright as the data: shapes alone differ."""
        seen = seen + 1e-100
        return seen * (self.cells.amplitudes.usual_flux / seen.mean(2))[..., None]

    def likely_shifts(self, seen: np.ndarray, values: Columns) -> np.ndarray:
        """[point, SHIFTS]: a density of phase_shift from 0 on."""
        return self.cells.likely_shifts(seen, values["norm"], self._error(values))

    def likely_errors(self, seen: np.ndarray, values: Columns, trials: np.ndarray) -> np.ndarray:
        """[point, trial]: ln L at these values of the profile error."""
        flux = cell_means(seen, values["norm"], values["phase_shift"], self.cells.edges)
        totals = np.hypot(trials, self.numerical_error.of_shape(values["zeta"])[:, None])
        return self.cells.likely_errors(flux, self._error(values), totals)


def light_curves_in(datasets: Sequence[Dataset]) -> list[LightCurves]:
    return [data for data in datasets if isinstance(data, LightCurves)]


def in_stretches(terms: np.ndarray) -> np.ndarray:
    """The sums of neighbouring cells' terms of ln L."""
    return np.bincount(np.arange(len(terms)) * min(_PARTS, len(terms)) // len(terms), terms)


def _running(values: np.ndarray, count: int) -> np.ndarray:
    """Periodic sums of `count` values along the last axis, centred where `count` is odd."""
    total = np.cumsum(np.concatenate([0 * values[..., :1], values, values], -1), -1)
    sums = total[..., count:] - total[..., :-count]
    return np.roll(sums[..., : values.shape[-1]], count // 2, -1)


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
