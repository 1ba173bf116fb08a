"""The Bayesian evidence: by nested sampling, by importance sampling, or from a chain's jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from fitter.inference.chain import Chain
from fitter.inference.focusing import by_mode, views_of
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.open_cube import Target, log_open, to_open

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
    """Run nautilus on the unit cube or, far sooner done, on a view of each mode of `around`."""
    if around is None:
        return _run(target, seed, live)
    views = views_of(target, by_mode(around, target.periodic))
    runs = [_run(view, seed, live) for view in views]
    parts = np.array([run.log_evidence for run in runs])
    shares = softmax(parts)
    places = [view.in_target(run.unit) for view, run in zip(views, runs, strict=True)]
    return Nested(
        log_evidence=float(np.logaddexp.reduce(parts)),
        error=float(np.linalg.norm(shares * [run.error for run in runs])),
        calls=sum(run.calls for run in runs),
        finished=all(run.finished for run in runs),
        unit=np.concatenate(places),
        weights=np.concatenate(
            [part * run.weights for part, run in zip(shares, runs, strict=True)]
        ),
    )


def _run(target: Target, seed: int, live: int) -> Nested:
    from nautilus import Sampler

    sampler = Sampler(
        lambda unit: unit,
        target.log_target,
        n_dim=len(target.periodic),
        n_live=live,
        n_networks=1,
        periodic=np.flatnonzero(target.periodic) if target.periodic.any() else None,
        vectorized=True,
        seed=seed,
    )
    finished = sampler.run(n_eff=_EFFECTIVE, n_like_max=_MOST_CALLS, discard_exploration=True)
    unit, log_weights, _ = sampler.posterior()
    error, calls = float(sampler.n_eff**-0.5), int(sampler.n_like)
    return Nested(float(sampler.log_z), error, calls, finished, unit, softmax(log_weights))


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
