"""A small network that gives each geometry's likelihood for a pulse. `training` makes it.

It was taught to name the cell of simulated pulses, whose maps are positive and far from Gaussian.
Its softmax is then their posterior for an even prior on the cells, with the map, its errors and
the phase shift integrated out.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import softmax

from fitter.geometry.family import ROWS
from fitter.geometry.pulse import Pulse, delayed
from forward_model.base.folders import bundled
from forward_model.base.storage import load_arrays, save_arrays
from forward_model.observables.basis import HARMONICS, ZETAS, sinusoids

_FORMAT = "geometry network", 1
ANCHORS = np.arange(96) / 96
_ORDER = np.arange(1, HARMONICS + 1).repeat(2)
_USUAL = (np.array([[0.5], [0.2]]) / _ORDER**0.6) ** 2  # a coefficient's variance among pulsars
_SMOOTH = (np.exp(-0.5 * (_ORDER / 5) ** 2)[:, None] * sinusoids(ANCHORS)).astype(np.float32)
_SAMPLES = sinusoids(ANCHORS[::3]).astype(np.float32)
_PEAKING = 40
_LOUDEST = 4.0  # variance, beyond which nothing of a pulse is left


@dataclass(frozen=True)
class Pulses:
    """`waves[pulse, 2, row]`, `variance[pulse, 2]` and `bins[pulse]` as in `Pulse`, with 0 for a
    missing harmonic. `lessons[pulse, lesson]` is whether that lesson's maps belong to its prior.
    """

    waves: np.ndarray
    variance: np.ndarray
    bins: np.ndarray
    lessons: np.ndarray

    @classmethod
    def of(cls, pulse: Pulse, lessons: Sequence[bool]) -> Self:
        waves = np.pad(pulse.waves, ((0, 0), (0, ROWS - pulse.waves.shape[1])))
        return cls(waves[None], pulse.variance[None], np.array([pulse.bins]), np.array([lessons]))

    @property
    def _filtered(self) -> np.ndarray:
        return self.waves * (_USUAL / (_USUAL + self.variance[..., None]))

    def anchoring(self) -> np.ndarray:
        """[pulse, anchor]: the chance of taking each as phase 0. It crowds at the highest peaks."""
        profile = self._filtered[:, 0].astype(np.float32) @ _SMOOTH
        return softmax(_PEAKING * profile / (profile.max(1, keepdims=True) + 1e-20), 1)

    def features(self, anchors: np.ndarray) -> np.ndarray:
        """[anchor, feature], for one anchor a pulse or for many of a single pulse."""
        curves = delayed(self._filtered, -anchors[:, None]).astype(np.float32) @ _SAMPLES
        noise = np.log(np.sqrt(np.minimum(self.variance, _LOUDEST)) + 0.02) + 2
        coarseness = np.where(self.bins > 0, 10 / np.maximum(self.bins, 1), 0)
        about = np.c_[noise, coarseness, self.lessons]
        about = np.broadcast_to(about, (len(anchors), about.shape[1]))
        return np.c_[np.arcsinh(curves[:, 0]), np.arcsinh(2 * curves[:, 1]), about].astype("f4")


@dataclass(frozen=True)
class Network:
    """Each of `layers` is [input, output], with its biases as a last row. The outputs count
    through `ZETAS` for each of `alphas`.
    """

    alphas: np.ndarray
    layers: list[np.ndarray]

    def activations(self, features: np.ndarray) -> list[np.ndarray]:
        """Each layer's input, and then the cells' logits."""
        found = [features]
        for layer in self.layers:
            output = found[-1] @ layer[:-1] + layer[-1]
            found.append(output if layer is self.layers[-1] else np.maximum(output, 0))
        return found

    def likelihood(self, pulse: Pulse, lessons: Sequence[bool], alphas: np.ndarray) -> np.ndarray:
        """[cell] for these of its `alphas`, up to a factor."""
        mean = np.zeros((len(self.alphas), len(ZETAS)))
        for turns in (0, ANCHORS[1] / 2):  # a sharp peak falls between the anchors
            one = Pulses.of(replace(pulse, waves=delayed(pulse.waves, turns)), lessons)
            logits = self.activations(one.features(ANCHORS))[-1].astype(float)
            mean += (one.anchoring() @ softmax(logits, 1)).reshape(mean.shape) / 2
        return mean[[self.alphas.tolist().index(alpha) for alpha in alphas]].ravel()

    def save(self, path: Path, about: str) -> None:
        halves = {str(i): layer.astype(np.float16) for i, layer in enumerate(self.layers)}
        save_arrays(path, *_FORMAT, {"about": about, "alphas": self.alphas.tolist()}, halves)

    @classmethod
    def load(cls, path: Path) -> Self:
        header, halves = load_arrays(path, *_FORMAT)
        layers = [halves[str(i)].astype(np.float32) for i in range(len(halves))]
        return cls(np.array(header["alphas"]), layers)


@cache
def shipped_network() -> Network:
    return Network.load(bundled("data") / "geometry" / "network.npz")
