"""A window of phase, and what the posterior says of the photons in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri

from fitter.data.options import intervals, is_window, width_of
from fitter.likelihood.model_error import whole_flux_error
from fitter.likelihood.phase_resolved import derived_spectra
from fitter.likelihood.spectra import window_mean, window_words
from fitter.results.stored import StoredFit
from forward_model.base.errors import InputError

Phase = str | Sequence[float] | Sequence[Sequence[float]]
"""P1, bridge or P2; or the start and stop of one interval or of several."""
_DRAWS, _ERRORS_A_DRAW = 1000, 8
_ENDS = {"low68": 16, "high68": 84, "low95": 2.5, "high95": 97.5}


@dataclass(frozen=True)
class PhaseWindow:
    """`parts` is [interval, 2], in the phases of the fitted data."""

    parts: np.ndarray
    name: str = ""

    @property
    def width(self) -> float:
        return width_of(self.parts)

    @property
    def words(self) -> str:
        if self.width == 1:
            return "all phases"
        return f"{self.name}, " * bool(self.name) + window_words(self.parts, ".4g")

    @property
    def slug(self) -> str:
        """For the names of files."""
        ends = "_".join(f"{end:g}" for end in self.parts.ravel())
        return self.name or (ends if self.width < 1 else "all")


def window_of(result: StoredFit, phase: Phase) -> PhaseWindow:
    ends: object = phase
    if isinstance(phase, str):
        best = result.problem.model.predict(**result.best_fit)
        for name, (window, _) in derived_spectra(result.problem.datasets, best).items():
            if name.lower() == phase.strip().lower():
                return PhaseWindow(intervals(np.round(window, 6)), name)
        if phase.strip().lower() in ("p2", "bridge"):
            raise InputError(
                f"phase {phase}: this pulse has none, since no second peak stands apart from the "
                "first. Ask for P1, or give a window, as in 0.5,0.6."
            )
        ends = phase.replace(",", " ").split()
    try:
        parts = np.array(ends, float).reshape(-1, 2)
    except (ValueError, TypeError):
        parts = np.empty((0, 2))
    if not (len(parts) and is_window(parts)):
        raise InputError(
            f"phase {phase}: give P1, bridge or P2, or a window of up to one turn, as in 0.5,0.6, "
            "or several that do not overlap, as in 0.1,0.2,0.5,0.6."
        )
    return PhaseWindow(intervals(parts))


def flux_errors(result: StoredFit) -> np.ndarray | None:
    """[draw]: the model error in ln(flux); of several instruments, the largest.

    It is the fitted one, unless the spectrum misses by more than its prior allows.
    """
    problem, quality = result.problem, result.record.fit_quality
    values = problem.columns(result.draws(_DRAWS))
    names = {n for data in problem.datasets for n in data.nuisance if n.endswith("_flux_error")}
    if not names:
        return None
    beyond_noise = (quality.sed_rms_dex or 0) ** 2 - (quality.sed_rms_from_noise or 0) ** 2
    fitted = [
        whole_flux_error(values[n], values.get(n.replace("_flux_error", "_profile_error"), 0.0))
        for n in names
    ]
    return np.maximum(np.max(fitted, 0), np.log(10) * max(beyond_noise, 0) ** 0.5)


def folded(
    result: StoredFit, window: PhaseWindow, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[channel] at the best fit and [draw, channel], of the flux while in the window."""
    problem = result.problem
    points = [result.best_fit, *(problem.physical(problem.values(t)) for t in result.draws(_DRAWS))]
    rows = [
        window_mean(partial(problem.model.predict(**point).fold, response), window.parts.ravel())
        for point in points
    ]
    return np.maximum(rows[0], 0), np.maximum(rows[1:], 0)


def bands(best: np.ndarray, draws: np.ndarray, errors: np.ndarray | None) -> dict[str, np.ndarray]:
    """The best fit, the median and equal-tailed intervals, each [channel].

    The "wide" ones hold a log-normal model error of `errors[draw]` too, the same in all channels.
    """
    median, *ends = np.percentile(draws, [50, *_ENDS.values()], axis=0)
    found = {"best_fit": best, "median": median} | dict(zip(_ENDS, ends, strict=True))
    wide = np.full(np.shape(ends), np.nan)
    if errors is not None:
        count = _ERRORS_A_DRAW * len(draws)
        normal = ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)
        factors = np.exp(normal.reshape(_ERRORS_A_DRAW, -1) * errors)
        scattered = (draws.T[:, None] * factors).reshape(-1, count)
        wide = np.percentile(scattered, [*_ENDS.values()], axis=1)
    return found | {f"wide_{name}": end for name, end in zip(_ENDS, wide, strict=True)}
