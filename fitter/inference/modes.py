"""Group posterior draws into separate modes."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from fitter.inference.mixture import Mixture, wrapped

NOTABLE_WEIGHT = 0.02
_VALLEY = 2.0  # ln of the dip in density that parts two modes


def label_modes(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """The mode of each of `position[draw, axis]`, in open coordinates; 0 is the heaviest.

    Two components of a fitted mixture belong together unless a valley lies between them.
    """
    rng = np.random.default_rng(0)
    even = position[: len(position) // 2 * 2].reshape(2, -1, position.shape[1])
    mixture = Mixture.fit_chain(even.transpose(1, 0, 2), periodic, rng)
    along = np.linspace(0, 1, 41)[:, None]
    joined = np.eye(len(mixture.means), dtype=bool)
    for i, mean in enumerate(mixture.means):
        for j, other in enumerate(mixture.means[:i]):
            density = mixture.log_density(mean + along * wrapped(other - mean, periodic))
            joined[i, j] = density.min() > min(density[0], density[-1]) - _VALLEY
    labels = connected_components(joined, directed=False)[1][
        mixture.by_component(position).argmax(0)
    ]
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]
