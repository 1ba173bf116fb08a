"""The Bayesian evidence: by nested sampling, by importance sampling, or from a chain's jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from fitter.inference.chain import Chain
from fitter.inference.convergence import recentred
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.open_cube import Target, log_open, to_open, to_unit

_EFFECTIVE, _MOST_CALLS = 1000, 400_000


@dataclass(frozen=True)
class Nested:
    """`unit[draw]` and `weights` are the nested sampler's own posterior."""

    log_evidence: float
    error: float
    calls: int
    finished: bool
    unit: np.ndarray
    weights: np.ndarray


def nested(target: Target, seed: int, around: np.ndarray | None = None, live: int = 500) -> Nested:
    """Run nautilus on the unit cube or, far sooner done, on a `_Focused` view of it."""
    from nautilus import Sampler

    view = target if around is None else _Focused(target, around)
    sampler = Sampler(
        lambda unit: unit,
        view.log_target,
        n_dim=len(view.periodic),
        n_live=live,
        n_networks=1,
        periodic=np.flatnonzero(view.periodic) if view.periodic.any() else None,
        vectorized=True,
        seed=seed,
    )
    finished = sampler.run(n_eff=_EFFECTIVE, n_like_max=_MOST_CALLS, discard_exploration=True)
    unit, log_weights, _ = sampler.posterior()
    if isinstance(view, _Focused):
        unit = to_unit(view.position(unit), target.periodic)
    error, calls = float(sampler.n_eff**-0.5), int(sampler.n_like)
    return Nested(float(sampler.log_z), error, calls, finished, unit, np.exp(log_weights))


class _Focused:
    """The same integral, by a change of variables that magnifies the place of `draws`.

    The cube maps to a logistic distribution, 1.8 times as wide as they are.
    """

    def __init__(self, target: Target, draws: np.ndarray) -> None:
        position = to_open(recentred(draws, target.periodic), target.periodic)
        self._target, self._mean = target, position.mean(0)
        self._root = np.linalg.cholesky(np.atleast_2d(np.cov(position.T)))
        self.periodic = np.zeros_like(target.periodic)

    def position(self, unit: np.ndarray) -> np.ndarray:
        return self._mean + logit(unit) @ self._root.T

    def log_target(self, unit: np.ndarray) -> np.ndarray:
        position = self.position(unit)
        one_turn = (np.abs(position - self._mean) * self._target.periodic < 0.5).all(1)
        stretch = np.log(np.diag(self._root)).sum() - np.log(unit * (1 - unit)).sum(1)
        return np.where(one_turn, log_open(self._target, position) + stretch, -np.inf)


def from_jumps(chain: Chain) -> tuple[float, float]:
    """ln(evidence) and its noise, from the jumps that were tried after burn-in, at no new call."""
    assert chain.jumps
    every = chain.jumps.log_evidences
    estimates = every[min(len(every) * chain.burn_in // chain.steps, len(every) - 2) :]
    log_mean = float(np.logaddexp.reduce(estimates) - np.log(len(estimates)))
    return log_mean, float(np.exp(estimates - log_mean).std(ddof=1) / np.sqrt(len(estimates)))


def importance(
    target: Target, unit: np.ndarray, seed: int, count: int = 10_000
) -> tuple[float, float]:
    """ln(evidence) and its error, from a mixture fitted to the chain `unit[step, walker]`."""
    rng = np.random.default_rng((seed, 6))
    mixture = Mixture.fit_chain(to_open(unit, target.periodic), target.periodic, rng)
    draws, allowed = mixture.draw(count, rng)
    log_weights = np.where(allowed, log_open(target, draws) - mixture.log_density(draws), -np.inf)
    log_mean = float(log_sum(log_weights) - np.log(count))
    return log_mean, float(np.exp(log_weights - log_mean).std() / np.sqrt(count))
