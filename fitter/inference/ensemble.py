"""One emcee ensemble, with moves that respect a periodic phase and hop between modes.

Walkers live in "open" coordinates: the probit of each bounded axis of the unit cube, so that
no prior has an edge. Periodic axes stay as they are.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import emcee
import numpy as np
from scipy.special import ndtr, ndtri

from fitter.inference.mixture import Mixture, log_sum, wrapped


class Target(Protocol):
    periodic: np.ndarray

    def log_target(self, unit: np.ndarray) -> np.ndarray: ...


def to_open(unit: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, unit, ndtri(np.clip(unit, 1e-12, 1 - 1e-12)))


def to_unit(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    return np.where(periodic, position % 1, ndtr(position))


def log_stretch(position: np.ndarray, periodic: np.ndarray) -> np.ndarray:
    """ln d(unit)/d(open)."""
    return -0.5 * (position**2 + np.log(2 * np.pi)) @ ~periodic


def log_open(target: Target, position: np.ndarray) -> np.ndarray:
    periodic = target.periodic
    return target.log_target(to_unit(position, periodic)) + log_stretch(position, periodic)


class _Differential(emcee.moves.RedBlueMove):
    """Differential evolution, with differences taken the short way round and mixed step sizes."""

    def __init__(self, periodic: np.ndarray) -> None:
        super().__init__(live_dangerously=True)
        self._periodic = periodic

    def get_proposal(self, s: np.ndarray, c: list[np.ndarray], random: Any) -> tuple[Any, Any]:
        others, (count, size) = np.concatenate(c), s.shape
        first = random.randint(len(others), size=count)
        second = (first + random.randint(1, len(others), size=count)) % len(others)
        scale = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
        step = scale * wrapped(others[first] - others[second], self._periodic)
        return s + step + 1e-6 * random.randn(count, size), np.zeros(count)


def _hop(mixture: Mixture) -> Any:
    """An independence move: it crosses between modes, and so weighs them."""

    def propose(position: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        new, allowed = mixture.draw(len(position), random)
        old_density, new_density = np.split(mixture.log_density(np.r_[position, new]), 2)
        return new, np.where(allowed, old_density - new_density, -np.inf)

    return emcee.moves.MHMove(propose)


def _stride(mixture: Mixture) -> Any:
    """A random step shaped like the component that a walker is in, whatever its mode's width."""

    def propose(position: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        count, size = position.shape
        before = mixture.by_component(position)
        which = np.argmax(before + random.gumbel(size=before.shape), 0)
        scale = 2.38 / np.sqrt(size) * np.exp(random.uniform(-1, 0.2, (count, 1)))
        new = position + scale * (mixture.roots[which] @ random.randn(count, size, 1))[..., 0]
        after = mixture.by_component(new)
        change = (after - log_sum(after)) - (before - log_sum(before))
        return new, change[which, np.arange(count)]

    return emcee.moves.MHMove(propose)


@dataclass(frozen=True)
class Steps:
    """`position[step, walker, axis]` and `log_open[step, walker]`."""

    position: np.ndarray
    log_open: np.ndarray


def advance(
    target: Target, start: np.ndarray, steps: int, mixture: Mixture | None, seed: tuple[int, ...]
) -> Steps:
    """Take `steps` steps from `start[walker, axis]`; the same seed gives the same steps."""
    moves = [(_Differential(target.periodic), 0.15)]
    if mixture is not None:
        moves += [(_hop(mixture), 0.6), (_stride(mixture), 0.25)]
    sampler = emcee.EnsembleSampler(
        *start.shape, lambda position: log_open(target, position), moves=moves, vectorize=True
    )
    random = np.random.RandomState(np.random.SeedSequence(seed).generate_state(4))
    state = emcee.State(start, random_state=random.get_state())
    with np.errstate(invalid="ignore"):  # -inf minus -inf is a refusal
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return Steps(sampler.get_chain(), sampler.get_log_prob())


def survey(
    target: Target, unit: np.ndarray, seed: tuple[int, ...], steps: int
) -> tuple[Mixture, float]:
    """The shape of the mode around an optimum, and an estimate of ln of its mass."""
    rng, periodic = np.random.default_rng(seed), target.periodic
    centre, size = (
        to_open(np.where(periodic, unit, np.clip(unit, 1e-4, 1 - 1e-4)), periodic),
        len(unit),
    )
    level, widths = log_open(target, centre[None])[0], np.where(periodic, 0.1, 0.7)
    for _ in range(12):  # along each axis, shrink until the density has fallen by little
        sides = log_open(target, centre + np.r_[np.diag(widths), -np.diag(widths)])
        widths = np.where(sides.reshape(2, size).max(0) < level - 1, widths / 2, widths)
    start = centre + 0.5 * widths * rng.standard_normal((2 * size + 8, size))
    start[~np.isfinite(log_open(target, start))] = centre
    walk = advance(target, start, steps // 2, None, (*seed, 0))
    shape = Mixture.fit(walk.position[steps // 4 :].reshape(-1, size), 1, periodic, rng)
    walk = advance(target, walk.position[-1], steps // 2, shape, (*seed, 1))
    points = walk.position[steps // 8 :].reshape(-1, size)
    shape = Mixture.fit(points, 1, periodic, rng)
    return shape, float(np.mean(walk.log_open[steps // 8 :].ravel() - shape.log_density(points)))
