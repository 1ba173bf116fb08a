"""Changes of variables that magnify each mode of a posterior, and keep its integral."""

import numpy as np
from scipy.special import logit

from fitter.inference.convergence import recentred
from fitter.inference.mixture import wrapped
from fitter.inference.modes import NOTABLE_WEIGHT, label_modes
from fitter.inference.open_cube import Target, log_open, to_open, to_unit

_LABELLED = 4000


def by_mode(unit: np.ndarray, periodic: np.ndarray) -> list[np.ndarray]:
    """Some of the draws of each notable mode, if they are enough to give it a shape."""
    some = unit[np.random.default_rng(0).permutation(len(unit))[:_LABELLED]]
    labels = label_modes(to_open(some, periodic), periodic)
    modes = [some[labels == label] for label in np.unique(labels)]
    notable = [draws for draws in modes if len(draws) >= NOTABLE_WEIGHT * len(some)]
    return [d for d in notable if len(np.unique(d, axis=0)) > 2 * len(periodic)] or [unit]


class _Lens:
    """A map of the cube to a logistic distribution, 1.8 times as wide as `draws` are."""

    def __init__(self, draws: np.ndarray, periodic: np.ndarray) -> None:
        position = to_open(recentred(draws, periodic), periodic)
        self.mean, self._periodic, self._count = position.mean(0), periodic, len(draws)
        self._root = np.linalg.cholesky(np.atleast_2d(np.cov(position.T)))
        self._log_size = np.log(np.diag(self._root)).sum()

    def position(self, unit: np.ndarray) -> np.ndarray:
        return self.mean + logit(unit) @ self._root.T

    def log_stretch(self, unit: np.ndarray) -> np.ndarray:
        return self._log_size - np.log(unit * (1 - unit)).sum(1)

    def log_claim(self, position: np.ndarray) -> np.ndarray:
        """The logarithm of its density there, times its number of draws."""
        offsets = np.linalg.solve(self._root, wrapped(position - self.mean, self._periodic).T)
        log_density = -2 * np.logaddexp(offsets / 2, -offsets / 2).sum(0) - self._log_size
        return log_density + np.log(self._count)


class Focused:
    """The target seen through one `lens`.

    The lenses share every point by their claims on it, so their integrals add up to the target's.
    """

    def __init__(self, target: Target, lens: _Lens, lenses: list[_Lens]) -> None:
        self._target, self._lens, self._lenses = target, lens, lenses
        self.periodic = np.zeros_like(target.periodic)

    def in_target(self, unit: np.ndarray) -> np.ndarray:
        return to_unit(self._lens.position(unit), self._target.periodic)

    def log_target(self, unit: np.ndarray) -> np.ndarray:
        position = self._lens.position(unit)
        one_turn = (np.abs(position - self._lens.mean) * self._target.periodic < 0.5).all(1)
        claims = np.logaddexp.reduce([lens.log_claim(position) for lens in self._lenses])
        own = self._lens.log_claim(position) - claims + self._lens.log_stretch(unit)
        return np.where(one_turn, log_open(self._target, position) + own, -np.inf)


def views_of(target: Target, modes: list[np.ndarray]) -> list[Focused]:
    """One for each of `modes[mode][draw, axis]`, which lie in the unit cube."""
    lenses = [_Lens(draws, target.periodic) for draws in modes]
    return [Focused(target, lens, lenses) for lens in lenses]
