"""The Bayesian evidence, by nested sampling, checked by importance sampling."""

from dataclasses import dataclass

import numpy as np

from fitter.inference.convergence import recentred
from fitter.inference.ensemble import Target, log_open, to_open
from fitter.inference.mixture import Mixture, log_sum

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
    """Run nautilus on the unit cube, or on the box that holds the draws `around` with a margin.

    What lies outside that box adds nothing if the draws are the posterior.
    """
    from nautilus import Sampler

    periodic = target.periodic
    low, high = np.zeros(len(periodic)), np.ones(len(periodic))
    if around is not None:
        draws = recentred(around, periodic)
        margin = np.ptp(draws, axis=0) / 4
        low, high = draws.min(0) - margin, draws.max(0) + margin
        low = np.where(periodic, low, np.maximum(low, 0))
        high = np.where(periodic, np.minimum(high, low + 1), np.minimum(high, 1))
    wraps = np.flatnonzero(periodic & (high - low > 1 - 1e-9))
    sampler = Sampler(
        lambda unit: low + unit * (high - low),
        target.log_target,
        n_dim=len(low),
        n_live=live,
        n_networks=1,
        periodic=wraps if len(wraps) else None,
        vectorized=True,
        seed=seed,
    )
    finished = sampler.run(n_eff=_EFFECTIVE, n_like_max=_MOST_CALLS, discard_exploration=True)
    unit, log_weights, _ = sampler.posterior()
    log_evidence = float(sampler.log_z + np.log(high - low).sum())
    error = float(sampler.n_eff**-0.5)
    return Nested(log_evidence, error, int(sampler.n_like), finished, unit, np.exp(log_weights))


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
