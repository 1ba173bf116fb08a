"""Group points of a posterior into separate modes."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from fitter.inference.chain import Chain
from fitter.inference.importance import fitted
from fitter.inference.optimizer import polish
from fitter.inference.settings import MOST_COMPONENTS, VALLEY
from fitter.inference.target import Target, probit


def mode_finder(x: np.ndarray, log_weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """A function that numbers the mode of any [point, axis], learned from the weighted `x`.

    Two components of a fitted mixture belong together unless a valley lies between them.
    """
    mixture = fitted(x, log_weights, np.random.default_rng(0))
    means, along = mixture.means, np.linspace(0, 1, 21)[:, None, None, None]
    paths = means + along * (means[:, None] - means)
    density = mixture.log_density(paths.reshape(-1, x.shape[1])).reshape(paths.shape[:3])
    joined = density.min(0) > np.minimum(density[0], density[-1]) - VALLEY
    labels = connected_components(joined, directed=False)[1]
    return lambda points: labels[mixture.by_component(points).argmax(0)]


def mode_weights(samples: Sequence[np.ndarray], weights: Sequence[np.ndarray] = ()) -> np.ndarray:
    """[sample, mode], for several `samples[n][point, axis]` of one posterior."""
    weights = weights or [np.full(len(x), 1 / len(x)) for x in samples]
    different, which = np.unique(np.concatenate(samples), axis=0, return_inverse=True)
    mode_of = mode_finder(
        different, np.log(np.bincount(which.ravel(), np.concatenate(weights)) + 1e-300)
    )
    shares = [
        np.bincount(mode_of(x), w, MOST_COMPONENTS) for x, w in zip(samples, weights, strict=True)
    ]
    return np.array(shares)


def labelled(target: Target, chain: Chain) -> np.ndarray:
    """The mode of each of the chain's draws in turn. The heaviest is 0."""
    priors = target.priors
    unit = priors.to_unit(priors.in_one_piece(np.concatenate(chain.draws())))
    x = np.where(priors.periodic, unit, probit(unit))[:, _telling(target)]
    different, repeats = np.unique(x, axis=0, return_counts=True)
    labels = mode_finder(different, np.log(repeats))(x)
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]


def peak(target: Target, chain: Chain, own: np.ndarray, calls: int) -> np.ndarray:
    """The best fit of the mode that has the draws marked as its `own`."""
    thetas = np.concatenate(chain.draws())
    levels = chain.log_posterior[:, *chain.places()].ravel() + target.priors.log_slope(thetas)
    highest = thetas[own][levels[own].argmax()]
    climbed = polish(target, highest, calls)
    offsets = target.priors.offsets(thetas, climbed)[:, _telling(target)]
    return climbed if own[((offsets / (offsets.std(0) + 1e-12)) ** 2).sum(1).argmin()] else highest


def _telling(target: Target) -> np.ndarray:
    return target.is_physical if target.is_physical.any() else ~target.is_physical
