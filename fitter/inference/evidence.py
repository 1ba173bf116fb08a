"""The Bayesian evidence by importance sampling, with the proposals of a fit's own sampler."""

import numpy as np

from fitter.inference.chain import Chain
from fitter.inference.importance import Sample, proposal_for, truncated
from fitter.inference.mixture import Mixture
from fitter.inference.transforms import Space


def from_chain(chain: Chain) -> tuple[float, float]:
    """ln(evidence) and its noise, from what was proposed after burn-in, at no new call.

    The highest stretch counts as the second does, lest one lucky draw decide it.
    """
    assert chain.state
    every = chain.state.log_evidences
    estimates = every[min(len(every) * chain.burn_in // chain.steps, len(every) - 2) :]
    log_mean = float(np.logaddexp.reduce(truncated(estimates, 2)) - np.log(len(estimates)))
    return log_mean, float(np.exp(estimates - log_mean).std(ddof=1) / np.sqrt(len(estimates)))


def afresh(space: Space, draws: np.ndarray, seed: int, count: int = 20_000) -> Sample:
    """From a mixture that is fitted to the posterior's `draws[point]`, and from the prior."""
    rng, prior = np.random.default_rng((seed, 6)), Mixture.around(np.zeros((1, space.size)), 1)
    proposal = Mixture.blend(
        [(0.9, proposal_for(space, draws, np.zeros(len(draws)), rng)), (0.1, prior)]
    )
    points = space.forward(proposal.draw(count, rng))
    log_weights = points.log_density - proposal.log_density(points.x)
    return Sample(points, log_weights, points, log_weights)
