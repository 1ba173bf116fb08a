"""One emcee ensemble in guided coordinates, with moves that hop between modes."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from fitter.inference.guided import Placed, Space, log_normal
from fitter.inference.mixture import Mixture, log_sum
from fitter.inference.quick_emcee import emcee

_SCHEDULE = [1, 1, 1, 1, 2] * 9 + [1, 1, 1, 1, 0]  # differential 0, hop 1, stride 2


class _Differential(emcee.moves.RedBlueMove):
    """Differential evolution, with mixed step sizes."""

    def get_proposal(self, s: np.ndarray, c: list[np.ndarray], random: Any) -> tuple[Any, Any]:
        others, (count, size) = np.concatenate(c), s.shape
        first = random.randint(len(others), size=count)
        second = (first + random.randint(1, len(others), size=count)) % len(others)
        scale = 2.38 / np.sqrt(2 * size) * np.exp(random.uniform(-1.5, 0.3, (count, 1)))
        step = scale * (others[first] - others[second])
        return s + step + 1e-6 * random.randn(count, size), np.zeros(count)


def _hop(draw: Callable[[int], np.ndarray], log_density: Callable[[np.ndarray], np.ndarray]) -> Any:
    """An independence move: it crosses between modes, and so weighs them."""

    def propose(position: np.ndarray, random: Any) -> tuple[np.ndarray, np.ndarray]:
        new = draw(len(position))
        return new, log_density(position) - log_density(new)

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


class _InTurn(emcee.moves.Move):
    def __init__(self, moves: Sequence[Any]) -> None:
        self._moves = cycle(moves)

    def propose(self, model: Any, state: Any) -> Any:
        return next(self._moves).propose(model, state)


class _Remembered:
    """A function of rows, which is asked once for each."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._function, self._known = function, dict[bytes, Any]()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        keys = [point.tobytes() for point in points]
        if new := [i for i, key in enumerate(keys) if key not in self._known]:
            self._known.update(
                zip([keys[i] for i in new], self._function(points[new]), strict=True)
            )
        return np.array([self._known[key] for key in keys])


class Walk(NamedTuple):
    """`steps` are [step, walker]. The jumps, taken or not, are also an importance sample.

    Their mean weight estimates the evidence without bias; `log_evidence` is NaN without jumps.
    """

    steps: Placed
    log_evidence: float


def advance(
    space: Space, start: np.ndarray, steps: int, mixture: Mixture | None, seed: tuple[int, ...]
) -> Walk:
    """From `start[walker, axis]`. The same seed gives the same steps."""
    random = np.random.RandomState(np.random.SeedSequence(seed).generate_state(4))

    @_Remembered
    def placed(guided: np.ndarray) -> np.ndarray:
        found = space.place(guided)
        scores = found.log_ratio + log_normal(guided), found.log_ratio, found.log_posterior
        return np.column_stack([*scores, found.thetas])

    moves, log_evidence = [_Differential(live_dangerously=True)], np.nan
    if mixture is not None:
        # Hops do not depend on where a walker is, so all are evaluated at once, which is faster.
        schedule = np.resize(_SCHEDULE, steps)
        stock = mixture.draw(len(start) * int(np.sum(schedule == 1)), random)[0]
        density, batches = _Remembered(mixture.log_density), iter(stock.reshape(-1, *start.shape))
        log_weights = placed(np.r_[start, stock])[:, 0] - density(np.r_[start, stock])
        log_evidence = np.logaddexp.reduce(log_weights[len(start) :]) - np.log(len(stock))
        moves += [_hop(lambda _: next(batches), density), _stride(mixture)]
        moves = [moves[kind] for kind in _SCHEDULE]
    sampler = emcee.EnsembleSampler(
        *start.shape, lambda guided: placed(guided)[:, 0], moves=_InTurn(moves), vectorize=True
    )
    state = emcee.State(start.copy(), random_state=random.get_state())
    with np.errstate(invalid="ignore"):  # -inf minus -inf is a refusal
        sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    chain = sampler.get_chain()
    rows = placed(chain.reshape(-1, space.size)).reshape(*chain.shape[:2], -1)
    return Walk(Placed(chain, rows[..., 3:], rows[..., 1], rows[..., 2]), float(log_evidence))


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
        walk = advance(space, start, steps // 2, shape, (*seed, half)).steps.guided
        start, shape = walk[-1], Mixture.fit(walk[steps // 8 :].reshape(-1, size), 1, bounded, rng)
    assert shape
    return shape
