"""The Bayesian evidence: by importance sampling, or by nested sampling with nautilus."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitter.base.notes import Progress, silent
from fitter.inference.chain import Chain
from fitter.inference.importance import Sample, proposal_for, truncated
from fitter.inference.mixture import Mixture
from fitter.inference.settings import MOST_NESTED_CALLS
from fitter.inference.target import Target, probit

_AFRESH = 20_000  # draws
_NETWORK = {"hidden_layer_sizes": (32, 16), "max_iter": 60}  # a larger one costs more than it saves


def from_chain(chain: Chain) -> tuple[float, float]:
    """ln(evidence) and its noise, from what was proposed after burn-in, at no new call.

    The highest stretch counts as the second does, lest one lucky draw decide it.
    """
    assert chain.state
    every = chain.state.log_evidences
    estimates = every[min(len(every) * chain.burn_in // chain.steps, len(every) - 2) :]
    log_mean = float(np.logaddexp.reduce(truncated(estimates, 2)) - np.log(len(estimates)))
    return log_mean, float(np.exp(estimates - log_mean).std(ddof=1) / np.sqrt(len(estimates)))


def afresh(target: Target, draws: np.ndarray, seed: int) -> Sample:
    """From a mixture that is fitted to the posterior's `draws[point]`, and from the prior."""
    rng, prior = np.random.default_rng((seed, 6)), Mixture.around(np.zeros((1, target.size)), 1)
    proposal = Mixture.blend(
        [(0.9, proposal_for(target, draws, np.zeros(len(draws)), rng)), (0.1, prior)]
    )
    points = target.forward(proposal.draw(_AFRESH, rng))
    log_weights = points.log_density - proposal.log_density(points.x)
    return Sample(points, log_weights, points, log_weights)


@dataclass(frozen=True)
class Nested:
    """The posterior is `x[point]`, with its `log_weights`."""

    x: np.ndarray
    log_weights: np.ndarray
    log_evidence: float
    error: float
    calls: int
    finished: bool


def nested(
    target: Target,
    seed: int,
    live: int,
    effective: int = 0,
    calls: int = MOST_NESTED_CALLS,
    progress: Progress = silent,
) -> Nested:
    """With `effective` draws made afresh at the end, the evidence has no bias."""
    from nautilus import Sampler

    def log_ratios(x: np.ndarray) -> np.ndarray:
        progress("Nested sampling: calls, and their limit", int(sampler.n_like), calls)
        return target.forward(x[:, : target.size]).log_ratio

    sampler: Any = Sampler(
        probit,
        log_ratios,
        n_dim=max(target.size, 2),  # the least that it takes
        n_live=live,
        n_update=3 * live,
        n_batch=256,
        n_networks=1,
        neural_network_kwargs=_NETWORK,
        vectorized=True,
        seed=seed,
    )
    stop = {"f_live": 0.01 if effective else 0.2, "n_eff": effective, "n_like_max": calls}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="sklearn")  # a network need not be fully trained
        finished = sampler.run(**stop, discard_exploration=bool(effective))
    x, log_weights, _ = sampler.posterior()
    error = float(max(sampler.n_eff, 1) ** -0.5)
    return Nested(
        x[:, : target.size],
        log_weights,
        float(sampler.log_z),
        error,
        int(sampler.n_like),
        bool(finished),
    )
