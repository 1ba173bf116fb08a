"""What the samplers see of a posterior, and the coordinates in which they work."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy.special import ndtr, ndtri

from fitter.base.executor import Executor
from fitter.base.notes import Progress
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Priors
from forward_model.base.errors import InputError

EDGE = 1e-12


@dataclass(frozen=True)
class Points:
    """Points as coordinates `x[point, axis]` and as parameters `thetas`.

    `log_ratio` is ln of the posterior's density in those coordinates over the standard normal's,
    so that its exponential's mean over standard normal draws is the evidence.
    """

    x: np.ndarray
    thetas: np.ndarray
    log_ratio: np.ndarray
    log_posterior: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Points":
        return Points(*(part[index] for part in vars(self).values()))

    @classmethod
    def joined(cls, some: Sequence["Points"]) -> "Points":
        return cls(*map(np.concatenate, zip(*(vars(each).values() for each in some), strict=True)))

    @property
    def log_density(self) -> np.ndarray:
        """Of the posterior in these coordinates, times the evidence."""
        return self.log_ratio - 0.5 * np.sum(self.x**2 + np.log(2 * np.pi), -1)


class Target:
    """`log_posteriors` maps [point, parameter] to [point], and holds the `priors`.

    Each coordinate is the probit of a parameter's prior, which is then a standard normal. Modes are
    told apart by the `physical` parameters, and chiefly by the `angles` among them.
    """

    def __init__(
        self,
        priors: Priors,
        log_posteriors: Callable[[np.ndarray], np.ndarray],
        *,
        angles: Collection[str] = (),
        physical: Collection[str] | None = None,
    ) -> None:
        self.priors, self.log_posteriors, self.size = priors, log_posteriors, len(priors)
        self.is_angle = np.array([name in angles for name in priors])
        self.is_physical = np.array([physical is None or name in physical for name in priors])
        self.effort = 1.0
        """A dear posterior may ask for a part of the usual draws in importance sampling."""
        self.is_conditional = np.zeros(self.size, bool)
        """A subclass may give these the probit of a density that hangs on the other axes."""

    @property
    def is_searched(self) -> np.ndarray:
        return self.is_physical & ~self.is_conditional

    def forward(self, x: np.ndarray) -> Points:
        shares = np.clip(ndtr(x), EDGE, 1 - EDGE)
        thetas = self.priors.quantiles(shares)
        return Points(x, thetas, *self._completed(shares, thetas, inverse=False))

    def inverse(self, thetas: np.ndarray) -> Points:
        """The inverse of `forward`, for parameters within their priors."""
        shares = ndtr(self.by_priors(thetas))
        scores = self._completed(shares, thetas, inverse=True)
        return Points(probit(shares), thetas, *scores)

    def by_priors(self, thetas: np.ndarray) -> np.ndarray:
        """The coordinates as if no axis were conditional."""
        return probit(self.priors.shares(thetas))

    def _completed(
        self, shares: np.ndarray, thetas: np.ndarray, *, inverse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fill in any conditional axes of `thetas` or of `shares`; give ratio and posterior."""
        log_posterior = self.log_posteriors(thetas)
        return log_posterior - self.priors.log_density(thetas), log_posterior

    def prepare_scan(self, executor: Executor, progress: Progress) -> bool:
        """Whether it has a `scan`. If not, a search is by nested sampling."""
        return False

    def scan(self, rng: np.random.Generator, effort: float) -> Mixture | None:
        """A first proposal from a global search of its own; None if that finds no allowed point."""
        raise NotImplementedError

    def release(self) -> None:
        """Give back the memory of what the model has read, while workers do the work."""

    def refuse(self) -> NoReturn:
        """A search found the posterior to be zero everywhere."""
        raise InputError(
            "The search found no allowed point. Raise search.effort, or check the priors."
        )


def probit(shares: np.ndarray) -> np.ndarray:
    return ndtri(np.clip(shares, EDGE, 1 - EDGE))
