"""When a chain may be trusted: by arviz's rank-normalised statistics (Vehtari et al. 2021)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fitter.inference import arviz_adapter
from fitter.inference.chain import Chain
from fitter.inference.modes import mode_weights
from fitter.inference.settings import (
    GREATEST_R_HAT,
    LEAST_SAMPLES,
    LEAST_TIMES,
    SAME_WEIGHT,
    STORED_EACH,
    STORED_FEWEST,
    STORED_MOST,
)
from fitter.inference.unit_cube import recentred

Scale = Callable[[np.ndarray], np.ndarray]


def stored_places(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The step and the walker of each draw to store, for `[ensemble, step, walker, ...]`.

    An ensemble is one chain, since its walkers are not independent. The chain follows each walker
    in turn through the first half of the steps, and then each through the second. So neighbouring
    draws show a walker's autocorrelation, and a chain split in two shows a drift.
    """
    ensembles, steps, walkers = shape[:3]
    if steps == 1:
        return np.zeros(walkers, int), np.arange(walkers)
    span = steps // 2
    count = min(max(min(STORED_EACH, STORED_MOST // ensembles), STORED_FEWEST) // 2, span * walkers)
    walker, step = np.divmod(np.arange(count) * (span * walkers) // count, span)
    return np.r_[step, step + steps - span], np.r_[walker, walker]


def _against_searches(chain: Chain) -> str:
    """Empty unless the chains have lost a mode of the searches, whose draws owe nothing to them.

    A search weighs a narrow mode too lightly and so the others too heavily, which the chains mend.
    So a mode is lost only if they give it under half of the searches' weight.
    """
    assert chain.state
    searched, kept = chain.state.searched, chain.position[:, chain.burn_in :]
    if not np.isfinite(searched).any():
        return ""
    axes, draws = np.isfinite(searched[0]), np.concatenate(kept[:, *stored_places(kept.shape)])
    for before, now in mode_weights([searched[:, axes], draws[:, axes].astype(float)]).T:
        if now < min(before / 2, before - SAME_WEIGHT):
            return f"the searches give a mode {before:.0%} of the weight, and the chains {now:.0%}"
    return ""


@dataclass(frozen=True)
class Convergence:
    """One value a parameter. `time` is the walkers' autocorrelation time, in steps.

    The effective `samples` of the bulk, those of the `tail`, and `r_hat` are of the draws that a
    fit stores. They are NaN while the chain is too short to need them.
    """

    steps: int
    time: np.ndarray
    samples: np.ndarray
    tail: np.ndarray
    r_hat: np.ndarray
    disagreement: str = ""

    @classmethod
    def of_chain(cls, chain: Chain, from_unit: Scale, *, whole: bool = True) -> "Convergence":
        found = cls.of(chain.kept(), chain.periodic, from_unit, whole=whole)
        if not chain.state:
            return found
        disagreement = chain.state.disagreement
        if not disagreement and np.isfinite(found.r_hat).all():
            disagreement = _against_searches(chain)
        return replace(found, disagreement=disagreement)

    @classmethod
    def of(
        cls,
        unit: np.ndarray,
        periodic: np.ndarray,
        from_unit: Scale = np.asarray,
        *,
        whole: bool = True,
    ) -> "Convergence":
        """From `unit[ensemble, step, walker, axis]`, burn-in removed.

        `from_unit` gives the parameters' values, on whose scale R-hat judges the tails.
        """
        from emcee.autocorr import integrated_time

        _, steps, _, size = unit.shape
        with np.errstate(invalid="ignore"):  # a walker that never moved
            time = integrated_time(np.concatenate(recentred(unit, periodic), 1), tol=0)
        time = np.maximum(np.nan_to_num(time, nan=steps), 1)
        samples = tail = r_hat = np.full(size, np.nan)
        if whole or steps >= LEAST_TIMES * time.max():
            stored = unit[:, *stored_places(unit.shape)]
            draws = np.where(periodic, recentred(stored, periodic), from_unit(stored))
            samples, tail = (arviz_adapter.ess(draws, part) for part in ("bulk", "tail"))
            r_hat = arviz_adapter.r_hat(draws)
        return cls(steps, time, samples, tail, r_hat)

    def faults(self, names: list[str]) -> list[str]:
        """Empty if converged."""
        slowest, worst = int(self.time.argmax()), int(np.nan_to_num(self.r_hat, nan=9).argmax())
        faults = [self.disagreement] * bool(self.disagreement)
        if (times := self.steps // self.time[slowest]) < LEAST_TIMES:
            faults.append(
                f"{names[slowest]} has {times:.0f} of {LEAST_TIMES} autocorrelation times"
            )
        if not self.r_hat[worst] < GREATEST_R_HAT:
            faults.append(f"the ensembles differ in {names[worst]} (R-hat {self.r_hat[worst]:.3f})")
        for samples, where in ((self.samples, ""), (self.tail, " in its tails")):
            if samples.min() < LEAST_SAMPLES:
                name, count = names[samples.argmin()], samples.min() // 1
                return [
                    *faults,
                    f"{name} has {count:.0f} of {LEAST_SAMPLES} effective samples{where}",
                ]
        return faults
