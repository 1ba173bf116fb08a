"""The Bayesian evidence: by nested sampling, by importance sampling, or from a chain's jumps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit, softmax

from fitter.inference.chain import Chain
from fitter.inference.convergence import recentred
from fitter.inference.mixture import Mixture, log_sum, wrapped
from fitter.inference.modes import NOTABLE_WEIGHT, label_modes
from fitter.inference.open_cube import Target, log_open, to_open, to_unit

_EFFECTIVE, _MOST_CALLS, _LABELLED = 1000, 400_000, 4000


@dataclass(frozen=True)
class Nested:
    """`unit[draw]` and `weights` are the nested sampler's own posterior."""

    log_evidence: float
    error: float
    calls: int
    finished: bool
    unit: np.ndarray
    weights: np.ndarray


def nested(target: Target, seed: int, around: np.ndarray | None = None, live: int = 500) -> Nested:
    """Run nautilus on the unit cube or, far sooner done, on a view of each mode of `around`."""
    if around is None:
        return _run(target, seed, live)
    lenses = [_Lens(draws, target.periodic) for draws in _by_mode(around, target.periodic)]
    runs = [_run(_Focused(target, lens, lenses), seed, live) for lens in lenses]
    parts = np.array([run.log_evidence for run in runs])
    shares = softmax(parts)
    places = [lens.position(run.unit) for lens, run in zip(lenses, runs, strict=True)]
    return Nested(
        log_evidence=float(np.logaddexp.reduce(parts)),
        error=float(np.linalg.norm(shares * [run.error for run in runs])),
        calls=sum(run.calls for run in runs),
        finished=all(run.finished for run in runs),
        unit=to_unit(np.concatenate(places), target.periodic),
        weights=np.concatenate(
            [part * run.weights for part, run in zip(shares, runs, strict=True)]
        ),
    )


def _run(target: Target, seed: int, live: int) -> Nested:
    from nautilus import Sampler

    sampler = Sampler(
        lambda unit: unit,
        target.log_target,
        n_dim=len(target.periodic),
        n_live=live,
        n_networks=1,
        periodic=np.flatnonzero(target.periodic) if target.periodic.any() else None,
        vectorized=True,
        seed=seed,
    )
    finished = sampler.run(n_eff=_EFFECTIVE, n_like_max=_MOST_CALLS, discard_exploration=True)
    unit, log_weights, _ = sampler.posterior()
    error, calls = float(sampler.n_eff**-0.5), int(sampler.n_like)
    return Nested(float(sampler.log_z), error, calls, finished, unit, softmax(log_weights))


def _by_mode(unit: np.ndarray, periodic: np.ndarray) -> list[np.ndarray]:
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


class _Focused:
    """The target seen through one `lens`.

    The lenses share every point by their claims on it, so their integrals add up to the target's.
    """

    def __init__(self, target: Target, lens: _Lens, lenses: list[_Lens]) -> None:
        self._target, self._lens, self._lenses = target, lens, lenses
        self.periodic = np.zeros_like(target.periodic)

    def log_target(self, unit: np.ndarray) -> np.ndarray:
        position = self._lens.position(unit)
        one_turn = (np.abs(position - self._lens.mean) * self._target.periodic < 0.5).all(1)
        claims = np.logaddexp.reduce([lens.log_claim(position) for lens in self._lenses])
        own = self._lens.log_claim(position) - claims + self._lens.log_stretch(unit)
        return np.where(one_turn, log_open(self._target, position) + own, -np.inf)


def from_jumps(chain: Chain) -> tuple[float, float]:
    """ln(evidence) and its noise, from the jumps that were tried after burn-in, at no new call."""
    assert chain.jumps
    every = chain.jumps.log_evidences
    estimates = every[min(len(every) * chain.burn_in // chain.steps, len(every) - 2) :]
    log_mean = float(np.logaddexp.reduce(estimates) - np.log(len(estimates)))
    return log_mean, float(np.exp(estimates - log_mean).std(ddof=1) / np.sqrt(len(estimates)))


def importance(
    target: Target, unit: np.ndarray, seed: int, count: int = 10_000
) -> tuple[float, float]:
    """ln(evidence) and its error, from a mixture fitted to the chain `unit[step, walker]`."""
    rng = np.random.default_rng((seed, 6))
    mixture = Mixture.fit_chain(to_open(unit, target.periodic), target.periodic, rng)
    draws, allowed = mixture.draw(count, rng)
    log_weights = np.where(allowed, log_open(target, draws) - mixture.log_density(draws), -np.inf)
    log_mean = float(log_sum(log_weights) - np.log(count))
    return log_mean, float(np.exp(log_weights - log_mean).std() / np.sqrt(count))
