"""Mend the jumps' mixture where a walker is trapped.

A walker leaves its place by a jump about once in p / q tries, where p is the posterior's density
there and q the mixture's. Local steps can carry it up a needle that the mixture lacks, where it
would stay for thousands of steps. Such a needle is measured with fresh points, and joins the
mixture at about its weight. Walkers then come and go as often as that weight asks.

A trap is a stay that is long beside the chain, so the mending dies away as the chain grows.
"""

import numpy as np

from fitter.inference.explorer import clipped
from fitter.inference.guided import Space, log_normal
from fitter.inference.mixture import Mixture

_LEAST_STAY, _PART = 150, 0.15  # jumps; and as a part of the chain's steps
_MOST = 3  # needles at a time
_ROUNDS, _BATCH = 3, 80
_SHARES = 0.004, 0.1


def patches(
    space: Space,
    mixture: Mixture,
    walkers: np.ndarray,
    log_evidence: float,
    steps: int,
    rng: np.random.Generator,
) -> list[tuple[float, Mixture]]:
    """What should join `mixture`, and at which shares, for `walkers[walker, axis]`."""
    levels, found = _level(space, walkers) - log_evidence, list[tuple[float, Mixture]]()
    for _ in range(_MOST):
        log_stays = levels - Mixture.blend([(1, mixture), *found]).log_density(walkers)
        worst = int(log_stays.argmax())
        if not log_stays[worst] > np.log(max(_LEAST_STAY, _PART * steps)):
            break
        log_mass, shape = _measured(space, walkers[worst], rng)
        found.append((float(np.exp(np.clip(log_mass - log_evidence, *np.log(_SHARES)))), shape))
        levels[worst] = -np.inf
    return found


def _level(space: Space, points: np.ndarray) -> np.ndarray:
    return space.place(points).log_ratio + log_normal(points)


def _widths(space: Space, centre: np.ndarray) -> np.ndarray:
    """Along each axis, as if the density were normal."""
    level, widths = _level(space, centre[None])[0], np.where(space.is_guided, 0.7, 0.15)
    for _ in range(3):
        sides = _level(space, centre + np.r_[np.diag(widths), -np.diag(widths)])
        fall = level - sides.reshape(2, -1).mean(0)
        widths = np.minimum(widths * np.clip(2 * fall, 0.25, 16) ** -0.5, 1)
    return widths


def _measured(space: Space, centre: np.ndarray, rng: np.random.Generator) -> tuple[float, Mixture]:
    """ln of the mass around `centre`, and its shape, by adaptive importance sampling."""
    bounded = np.zeros(space.size, bool)
    shapes = [Mixture(np.ones(1), centre[None], np.diag(_widths(space, centre))[None], bounded)]
    points, levels = np.empty((0, space.size)), np.empty(0)
    for _ in range(_ROUNDS):
        new = shapes[-1].draw(_BATCH, rng)[0]
        points, levels = np.r_[points, new], np.r_[levels, _level(space, new)]
        log_weights = levels - Mixture.blend([(1, shape) for shape in shapes]).log_density(points)
        if np.isfinite(log_weights).sum() > 2 * space.size:
            weights = clipped(log_weights, 2 * space.size)
            weights *= weights.sum() / (weights @ weights)
            shapes.append(Mixture.fit(points, 1, bounded, rng, weights))
    log_mass = np.logaddexp.reduce(log_weights) - np.log(len(points))
    parts = [(0.2, shapes[0]), (0.55, shapes[-1]), (0.25, shapes[-1].reshaped(width=1.6))]
    return float(log_mass), Mixture.blend(parts)
