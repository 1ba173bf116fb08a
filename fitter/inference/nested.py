"""Nested sampling over the whole prior, by nautilus. It serves any scenario."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fitter.inference.settings import MOST_NESTED_CALLS
from fitter.inference.transforms import Space
from fitter.inference.unit_cube import EDGE

_NETWORK = {"hidden_layer_sizes": (32, 16), "max_iter": 60}  # a larger one costs more than it saves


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
    space: Space, seed: int, live: int, effective: int = 0, calls: int = MOST_NESTED_CALLS
) -> Nested:
    """With `effective` draws made afresh at the end, the evidence has no bias."""
    from nautilus import Sampler

    sampler = Sampler(
        lambda cube: ndtri(cube.clip(EDGE, 1 - EDGE)),
        lambda x: space.forward(x[:, : space.size]).log_ratio,
        n_dim=max(space.size, 2),  # the least that it takes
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
        x[:, : space.size],
        log_weights,
        float(sampler.log_z),
        error,
        int(sampler.n_like),
        bool(finished),
    )
