"""The probability of a pulse under one family, at every geometry, scale and phase shift."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from fitter.geometry.family import SHARPENING, Family
from fitter.geometry.pulse import Pulse, delayed, smoothing

SHIFTS = np.arange(96) / 96
SCALES = np.array([0.35, 1.0, 2.8, 8.0], np.float32)
"""Factors on a family's covariance. Their mixture gives it heavy tails."""
LOG_SCALE_WEIGHTS = np.log([0.25, 0.45, 0.25, 0.05]).astype(np.float32)


@dataclass(frozen=True)
class Gaussians:
    """For [channel, cell]: the covariance's `variances[..., axis]`, and `axes[..., axis, row + 1]`,
    which takes a pulse with a 1 appended to its departure from the mean along each axis.
    """

    axes: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray) -> Self:
        variances, vectors = np.linalg.eigh(covariance)
        axes = np.concatenate([vectors.mT, -vectors.mT @ mean[..., None]], -1)
        return cls(axes.astype(np.float32), np.maximum(variances, 1e-9).astype(np.float32))

    def binned(self, bins: int, harmonics: int) -> Self:
        """As seen through coarse phase bins."""
        factor = smoothing(bins, harmonics).astype(np.float32)
        vectors = self.axes[..., : len(factor)].mT * factor[:, None]
        mean = -(vectors @ self.axes[..., -1:])[..., 0]
        return self.of(mean, vectors * self.variances[..., None, :] @ vectors.mT)


def channels(family: Family, waves: np.ndarray) -> np.ndarray:
    """[..., 2, row]: the profile, and its change with energy less the usual sharpening."""
    sharpening = (family["sharpening"] @ SHARPENING)[: waves.shape[-1]]
    return np.stack([waves[..., 0, :], waves[..., 1, :] - sharpening * waves[..., 0, :]], -2)


def log_likelihood(family: Family, gaussians: Gaussians, pulse: Pulse) -> np.ndarray:
    """[cell, scale, shift], with each scale's prior weight."""
    shifts, spread = _exact_shifts(pulse.harmonics)
    seen = delayed(channels(family, pulse.waves)[:, None], -shifts)
    seen = np.concatenate([seen, np.ones((2, len(shifts), 1))], -1).astype(np.float32)
    _, cells, rows = gaussians.variances.shape
    total = np.zeros((cells, len(SCALES), len(shifts)), np.float32)
    for axes, variances, data, noise in zip(
        gaussians.axes, gaussians.variances, seen, pulse.variance, strict=True
    ):
        squares = (axes.reshape(-1, rows + 1) @ data.T).reshape(cells, rows, -1)
        squares *= squares
        variance = SCALES[:, None] * variances[:, None] + np.float32(noise)
        total += (1 / variance) @ squares
        total += np.log(np.float32(2 * np.pi) * variance).sum(-1, keepdims=True)
    exact = LOG_SCALE_WEIGHTS[:, None] - total / 2
    return (exact.reshape(-1, len(shifts)) @ spread).reshape(cells, len(SCALES), -1)


@cache
def _exact_shifts(harmonics: int) -> tuple[np.ndarray, np.ndarray]:
    """A quadratic form of the turned pulse has twice its harmonics, so 4 H + 1 shifts fix it.

    Returns them, and the matrix that takes values there to values at `SHIFTS`.
    """
    shifts = np.arange(4 * harmonics + 1) / (4 * harmonics + 1)
    order = np.arange(-2 * harmonics, 2 * harmonics + 1)[:, None, None]
    spread = np.cos(2 * np.pi * order * (SHIFTS - shifts[:, None])).mean(0)
    return shifts, spread.astype(np.float32)
