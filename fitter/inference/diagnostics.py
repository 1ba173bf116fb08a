"""When a chain may be trusted: by arviz's rank-normalised statistics (Vehtari et al. 2021).

No other module calls arviz, whose interface changed between 0.23 and 1.0.
"""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from fitter.inference.chain import Chain, stored_places
from fitter.inference.modes import mode_weights
from fitter.inference.priors import Priors
from fitter.inference.settings import (
    GREATEST_R_HAT,
    LEAST_SAMPLES,
    LEAST_TIMES,
    SAME_WEIGHT,
)
from fitter.inference.target import Target, probit


def _against_searches(chain: Chain, target: Target) -> str:
    """Empty unless the chains have lost a mode of the searches, whose draws owe nothing to them.

    A search weighs a narrow mode too lightly and so the others too heavily, which the chains mend.
    So a mode is lost only if they give it under half of the searches' weight.
    """
    assert chain.state
    axes = target.is_searched & ~target.priors.periodic
    if not (len(chain.state.searched) and axes.any()):
        return ""
    both = chain.state.searched, np.concatenate(chain.draws())
    for before, now in mode_weights([probit(target.priors.to_unit(x))[:, axes] for x in both]).T:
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
    def of_chain(cls, chain: Chain, target: Target, *, whole: bool = True) -> "Convergence":
        assert chain.state
        found = cls.of(chain.kept(), target.priors, whole=whole)
        disagreement = chain.state.disagreement
        if not disagreement and np.isfinite(found.r_hat).all():
            disagreement = _against_searches(chain, target)
        return replace(found, disagreement=disagreement)

    @classmethod
    def of(cls, thetas: np.ndarray, priors: Priors, *, whole: bool = True) -> "Convergence":
        """From `thetas[ensemble, step, walker, parameter]`, burn-in removed."""
        from emcee.autocorr import integrated_time

        _, steps, _, size = thetas.shape
        walks = np.concatenate(priors.to_unit(priors.in_one_piece(thetas)), 1)
        with np.errstate(invalid="ignore"):  # a walker that never moved
            time = np.maximum(np.nan_to_num(integrated_time(walks, tol=0), nan=steps), 1)
        samples = tail = r_hat = np.full(size, np.nan)
        if whole or steps >= LEAST_TIMES * time.max():
            draws = priors.in_one_piece(thetas[:, *stored_places(thetas.shape)])
            samples, tail = (ess(draws, part) for part in ("bulk", "tail"))
            r_hat = rank_r_hat(draws)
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


@cache
def load_arviz() -> Any:
    """0.23 announces 1.0 on import, and stamps the date in a user cache that may be read-only."""
    before = os.environ.copy()
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        try:
            import arviz
        except OSError:
            os.environ["XDG_CACHE_HOME"] = scratch
            try:
                import arviz
            finally:
                os.environ.clear()
                os.environ.update(before)
    return arviz


@contextmanager
def _uncompiled() -> Iterator[None]:
    """arviz 0.23 would compile its variance anew in every process."""
    with ExitStack() as restore:
        if (switch := getattr(load_arviz(), "Numba", None)) and switch.numba_flag:
            switch.disable_numba()
            restore.callback(switch.enable_numba)
        yield


def _each(statistic: str, draws: np.ndarray, **options: Any) -> np.ndarray:
    """For each parameter of `draws[chain, draw, parameter]`; NaN for fewer than four draws."""
    if draws.shape[1] < 4:
        return np.full(draws.shape[2], np.nan)
    function = getattr(load_arviz(), statistic)
    with warnings.catch_warnings(action="ignore"), _uncompiled():  # of a chain that never moved
        return np.array([function(draws[..., i], **options) for i in range(draws.shape[2])], float)


def ess(draws: np.ndarray, method: str) -> np.ndarray:
    """The effective sample size of the "bulk" or the "tail"; 1 where no chain moved."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    found = np.nan_to_num(_each("ess", draws, method=method, **options), nan=1)
    return np.where(np.ptp(draws, (0, 1)) > 0, found, 1)


def rank_r_hat(draws: np.ndarray) -> np.ndarray:
    return _each("rhat", draws, method="rank")


def _data(**groups: dict[str, np.ndarray]) -> Any:
    arviz = load_arviz()
    return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each part's predictive score by PSIS-LOO, and whether its Pareto k is too high for it.

    From [chain, draw, part]. The limit on k is arviz's, which rises with the draws to 0.7.
    A part that is constant but for rounding, as where the model is dark, has no tail for arviz.
    """
    scores, varies = log_likelihood.mean((0, 1)), np.ptp(log_likelihood, (0, 1)) > 1e-6
    high, parts = np.zeros(len(scores), bool), log_likelihood[..., varies]
    if varies.any():
        data = _data(posterior={"x": parts.sum(-1)}, log_likelihood={"y": parts})
        scale = {"scale": "log"} if load_arviz().__version__[0] == "0" else {}  # not the user's own
        with warnings.catch_warnings(action="ignore"):  # the caller reports high k itself
            result = load_arviz().loo(data, pointwise=True, **scale)
        scores[varies] = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
        high[varies] = result.pareto_k > result.good_k
    return scores, high
