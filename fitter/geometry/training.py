"""Teach the network to name the cells of simulated pulses, by Adam on its log score."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from fitter.geometry.mock import Mocks, observed
from fitter.geometry.network import ANCHORS, Network
from forward_model.observables.basis import ZETAS

_BATCH, _AT_ONCE = 512, 20  # pulses a step, and steps simulated together
_RATE, _DECAY, _WARMING = 3e-3, 0.02, 0.02


def train(
    mocks: Mocks,
    alphas: np.ndarray,
    widths: Sequence[int],
    steps: int,
    rng: np.random.Generator,
    progress: Callable[[int, float], None] = lambda step, score: None,
) -> Network:
    """`progress` gets the step, and the mean ln(probability) of the true cells over an even one."""
    batches, cells = _batches(mocks, rng), len(alphas) * len(ZETAS)
    sizes = next(batches)[0].shape[1], *widths, cells
    layers = [
        np.vstack([rng.normal(0, (2 / a) ** 0.5, (a, b)), np.zeros(b)]).astype(np.float32)
        for a, b in pairwise(sizes)
    ]
    layers[-1] *= 0.1
    network, moments = Network(alphas, layers), [np.zeros((2, *x.shape), "f4") for x in layers]
    for step in range(steps):
        score, slopes = gradient(network, *next(batches))
        rate = _RATE * min(1, (step + 1) / (_WARMING * steps)) * (1 - step / steps)
        for layer, slope, (first, second) in zip(layers, slopes, moments, strict=True):
            slope += 1e-12  # a dead unit's moments would sink to denormal numbers, which are slow
            first += 0.1 * (slope - first)
            second += 0.01 * (slope * slope - second)
            layer += rate * (first / (np.sqrt(second) + 1e-7) - _DECAY * layer)
        progress(step, score + np.log(cells))
    return network


def gradient(
    network: Network, features: np.ndarray, cell: np.ndarray
) -> tuple[float, list[np.ndarray]]:
    """The mean ln(probability) of each pulse's `cell`, and its gradient in each layer."""
    *inputs, logits = network.activations(features)
    chances = np.exp(np.maximum(logits - logits.max(1, keepdims=True), -30))
    chances /= chances.sum(1, keepdims=True)
    true = np.arange(len(cell)), cell
    back, found = chances / -len(cell), []
    back[true] += 1 / len(cell)
    for layer, given in zip(network.layers[::-1], inputs[::-1], strict=True):
        found.append(np.vstack([given.T @ back, back.sum(0)]))
        back = back @ layer[:-1].T * (given > 0)
    return float(np.log(chances[true]).mean()), found[::-1]


def _batches(mocks: Mocks, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    while True:
        pulses, cell = observed(mocks, _BATCH * _AT_ONCE, rng)
        below = np.cumsum(pulses.anchoring(), 1)
        anchors = ANCHORS[np.sum(below < rng.random((len(cell), 1)) * below[:, -1:], 1)]
        features = pulses.features(anchors)
        yield from zip(np.split(features, _AT_ONCE), np.split(cell, _AT_ONCE), strict=True)
