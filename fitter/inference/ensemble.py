"""One emcee ensemble in guided coordinates, with moves that hop between modes."""

from typing import Any

import emcee
import numpy as np

from fitter.inference.guided import Placed, Space, log_normal
from fitter.inference.mixture import Mixture, log_sum


class _Differential(emcee.moves.RedBlueMove):
    """Differential evolution, with mixed step sizes."""

    def get_proposal(self, s: np.ndarray, c: list[np.ndarray], random: Any) -> tuple[Any, Any]:
        others, (count, size) = np.concatenate(c), s.shape
        first = random.randint(len(others), size=count)
        second = (first + random.randint(1, len(others), size=count)) % len(others)
        scale = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
        step = scale * (others[first] - others[second])
        return s + step + 1e-6 * random.randn(count, size), np.zeros(count)


def _hop(mixture: Mixture) -> Any:
    """An independence move: it crosses between modes, and so weighs them."""

    def propose(position: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        new = mixture.draw(len(position), random)[0]
        density = mixture.log_density(np.concatenate([position, new]))
        return new, density[: len(new)] - density[len(new) :]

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


def advance(
    space: Space, start: np.ndarray, steps: int, mixture: Mixture | None, seed: tuple[int, ...]
) -> Placed:
    """[step, walker], from `start[walker, axis]`. The same seed gives the same steps."""
    tried: list[Placed] = []

    def log_density(guided: np.ndarray) -> np.ndarray:
        tried.append(space.place(guided.copy()))
        return tried[-1].log_ratio + log_normal(guided)

    moves = [(_Differential(live_dangerously=True), 0.04)]
    if mixture is not None:
        moves += [(_hop(mixture), 0.8), (_stride(mixture), 0.16)]
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    random = np.random.RandomState(np.random.SeedSequence(seed).generate_state(4))
    state = emcee.State(start.copy(), random_state=random.get_state())
    with np.errstate(invalid="ignore"):  # -inf minus -inf is a refusal
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    every = Placed.joined(*tried)
    index = {point.tobytes(): i for i, point in enumerate(every.guided)}
    return every[np.array([[index[x.tobytes()] for x in step] for step in sampler.get_chain()])]


def survey(space: Space, centre: np.ndarray, seed: tuple[int, ...], steps: int) -> Mixture:
    """The shape of the mode around an optimum."""
    rng, size, bounded = np.random.default_rng(seed), space.size, np.zeros(space.size, bool)
    level, widths = space.place(centre[None]).log_ratio[0], np.full(size, 0.7)
    for _ in range(12):  # along each axis, shrink until the density has fallen by little
        sides = space.place(centre + np.r_[np.diag(widths), -np.diag(widths)]).log_ratio
        widths = np.where(sides.reshape(2, size).max(0) < level - 1, widths / 2, widths)
    start, shape = centre + 0.5 * widths * rng.standard_normal((2 * size + 8, size)), None
    start[~np.isfinite(space.place(start).log_ratio)] = centre
    for half in range(2):
        walk = advance(space, start, steps // 2, shape, (*seed, half)).guided
        start, shape = walk[-1], Mixture.fit(walk[steps // 8 :].reshape(-1, size), 1, bounded, rng)
    assert shape
    return shape
