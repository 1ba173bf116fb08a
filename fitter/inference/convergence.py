"""When a chain may be trusted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fitter.inference import diagnostics

LEAST_TIMES, GREATEST_R_HAT, LEAST_SAMPLES = 50, 1.01, 400


def recentred(unit: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """Periodic axes unwrapped into one turn that is cut where the draws are sparsest."""
    unit = unit.copy()
    for axis in np.flatnonzero(periodic):
        ordered = np.sort(unit[..., axis].ravel() % 1)
        span = max(len(ordered) // 200, 1)
        ahead = np.r_[ordered, ordered + 1][span : len(ordered) + span]
        at = np.argmax(ahead - ordered)
        stretch = np.r_[ordered, ordered + 1][at : at + span + 1]
        widest = np.argmax(np.diff(stretch))
        cut = stretch[widest : widest + 2].mean()
        turned = (unit[..., axis] - cut) % 1 + cut
        unit[..., axis] = turned - np.floor(np.median(turned))
    return unit


def autocorrelation_time(chain: np.ndarray) -> np.ndarray:
    """For each axis of `chain[step, walker, axis]`, in steps, with Sokal's window of 5.

    Unlike emcee's, it measures from the mean of all walkers, so a stuck walker lengthens it.
    """
    steps = len(chain)
    spectrum = fft.rfft(chain - chain.mean((0, 1)), fft.next_fast_len(2 * steps, real=True), axis=0)
    function = fft.irfft((np.abs(spectrum) ** 2).mean(1), axis=0)[:steps]
    function = np.divide(function, function[0], out=np.ones_like(function), where=function[0] > 0)
    times = 2 * np.cumsum(function, 0) - 1
    reached = np.arange(steps)[:, None] >= 5 * times
    window = np.where(reached.any(0), reached.argmax(0), times.argmax(0))
    return np.maximum(times[window, np.arange(chain.shape[2])], 1)


@dataclass(frozen=True)
class Convergence:
    """One value a parameter. `time` is of the whole chain's ranks, in steps.

    `samples` and `r_hat` are of the draws that a fit stores, as arviz finds them in posterior.nc.
    `r_hat` is NaN while the chain is too short to need it.
    """

    steps: int
    time: np.ndarray
    samples: np.ndarray
    r_hat: np.ndarray

    @classmethod
    def of(
        cls,
        unit: np.ndarray,
        periodic: np.ndarray,
        *,
        whole: bool = True,
        from_unit: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> "Convergence":
        """From `unit[ensemble, step, walker, axis]`, burn-in removed.

        `from_unit` gives the parameters' values, on whose scale R-hat judges the tails.
        """
        _, steps, _, size = unit.shape
        walkers = np.concatenate(recentred(unit, periodic), 1)
        scores = [diagnostics.normal_scores(walkers[..., axis]) for axis in range(size)]
        time = autocorrelation_time(np.stack(scores, -1))
        stored = unit[:, *diagnostics.stored_places(unit.shape)]
        draws = np.where(periodic, recentred(stored, periodic), from_unit(stored))
        r_hat = np.full(size, np.nan)
        if steps >= 4 and (whole or steps >= LEAST_TIMES * time.max()):
            r_hat = diagnostics.r_hat(draws)
        return cls(steps, time, diagnostics.effective_samples(draws), r_hat)

    def faults(self, names: list[str]) -> list[str]:
        """Empty if converged."""
        slowest, worst = int(self.time.argmax()), int(np.nan_to_num(self.r_hat, nan=9).argmax())
        faults = []
        if self.steps < LEAST_TIMES * self.time[slowest]:
            times = self.steps // self.time[slowest]
            faults.append(
                f"{names[slowest]} has {times:.0f} of {LEAST_TIMES} autocorrelation times"
            )
        if not self.r_hat[worst] < GREATEST_R_HAT:
            faults.append(f"the ensembles differ in {names[worst]} (R-hat {self.r_hat[worst]:.3f})")
        if self.samples.min() < LEAST_SAMPLES:
            name, count = names[self.samples.argmin()], self.samples.min() // 1
            faults.append(f"{name} has {count:.0f} of {LEAST_SAMPLES} effective samples")
        return faults
