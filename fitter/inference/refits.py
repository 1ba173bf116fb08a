"""How far a posterior's medians move when it is fitted again with one setting changed."""

import math
from typing import Any

import numpy as np
from scipy.special import softmax

from fitter.inference.importance import Sample, adapt, fitted, tempered
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Priors, unwrapped
from fitter.inference.target import Target

ROUGH = 15
"""Effective draws, below which a refit is rough."""


def follow(
    target: Target,
    draws: np.ndarray,
    rivals: np.ndarray,
    rng: np.random.Generator,
    effort: float = 1.0,
) -> Sample | None:
    """A posterior that may have moved far from its old `draws`, or to one of its `rivals`."""
    old = fitted(draws, np.zeros(len(draws)), rng)
    own = np.sqrt(old.weights @ np.sum(old.roots**2, 2))
    parts = [(0.25, old), (0.25, Mixture(old.weights, old.means, 2.5 * old.roots))]
    parts += [(0.25, Mixture.around(old.means, np.minimum(np.maximum(4 * own, 0.2), 1)))]
    if len(rivals):
        wide = Mixture.around(rivals, np.clip(own, 0.1, 1))
        alike = 2 * old.roots[old.by_component(rivals).argmax(0)]
        parts += [(0.35, wide), (0.15, Mixture(wide.weights, rivals, alike))]
    return adapt(target, Mixture.blend(parts), rng, effort, refit=True)


def shifts(
    priors: Priors, before: np.ndarray, samples: np.ndarray, found: Sample
) -> dict[str, float]:
    """From the draws `before[draw]`, which are worth `samples[parameter]`, to those `found`."""
    weights, moved = softmax(tempered(found.log_weights, ROUGH / 2)), {}
    for axis, (name, prior) in enumerate(priors.items()):
        old, new, turn = before[:, axis], found.points.thetas[:, axis], 1.0
        if priors.periodic[axis]:
            turn = np.ptp(prior.bounds)
            old, new = on_one_turn(old / turn, new / turn, weights)
        moved[name] = float(turn * shift(old, new, weights, (samples[axis], found.effective)))
    return moved


def on_one_turn(
    before: np.ndarray, after: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Phases, both cut where `before` is sparsest, unless `after` has moved to that very place."""
    before = unwrapped(before)
    middle, mean = (before.min() + before.max()) / 2, weights @ np.exp(2j * np.pi * after)
    if abs(mean) > 0.5:
        middle = np.median(before) + _turned(np.angle(mean) / (2 * np.pi) - np.median(before))
    return before, middle + _turned(after - middle)


def _turned(phase: Any) -> Any:
    return phase - np.rint(phase)


def shift(
    before: np.ndarray, after: np.ndarray, weights: np.ndarray, samples: tuple[float, float]
) -> float:
    """Of the median, with twice its noise taken off in quadrature. `samples` are effective ones.

    The noise is how far each median could lie towards the other, from the binomial error of its
    rank. So a median that hops between two modes of equal weight has not moved.
    """

    def medians(values: np.ndarray, weights: np.ndarray, samples: float) -> np.ndarray:
        order, doubt = np.argsort(values), min(samples**-0.5, 0.34)
        below = np.cumsum(weights[order]) / weights.sum()
        return values[order][np.searchsorted(below, [0.5 - doubt, 0.5, 0.5 + doubt])]

    old = medians(before, np.ones(len(before)), samples[0])
    new = medians(after, weights, samples[1])
    move = new[1] - old[1]
    side = 1 if move > 0 else -1
    noise = math.hypot(old[1 + side] - old[1], new[1 - side] - new[1])
    return side * math.sqrt(move**2 - noise**2) if abs(move) > noise else 0.0
