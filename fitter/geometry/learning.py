"""Learn families from many pulsars, by climbing their summed marginal likelihood.

Each step draws geometries from the posteriors of a batch of pulsars. The mean gradient of the
log joint probability at those draws is that of the log marginal likelihood (Fisher's identity).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax

from fitter.geometry.beam import Beam
from fitter.geometry.evidence import (
    LOG_SCALE_WEIGHTS,
    SCALES,
    SHIFTS,
    Gaussians,
    channels,
    log_likelihood,
)
from fitter.geometry.family import SHARPENING, Cells, Family, Moments
from fitter.geometry.gradient import pull_back
from fitter.geometry.grid import isotropic
from fitter.geometry.pulse import Pulse, delayed
from fitter.geometry.recipe import Recipe
from forward_model.observables.basis import ZETAS, Basis

_DRAWS, _RATE, _BATCH = 24, 0.12, 48
_BEAM_CENTRE = np.array([0.0, np.log(0.05), np.log(25), np.log(0.1)])
_BEAM_WIDTH = np.array([0.03, 0.7, 0.7, 1.0])


@dataclass(frozen=True)
class Example:
    """`radio` is the phase of the radio peak. `cell` is a simulation's true geometry, whose pulse
    is then in the model's own phase. No real pulsar has one.
    """

    pulse: Pulse
    radio: float | None = None
    cell: int | None = None


class _Draws(NamedTuple):
    """Of the posterior, in a row. `weight` adds up to 1 for each example."""

    example: np.ndarray
    family: np.ndarray
    cell: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    weight: np.ndarray


class _Climber:
    """Adam, on numbers in units of their prior's width, with that prior."""

    def __init__(self, start: np.ndarray) -> None:
        self.place, self._first, self._second, self._steps = start, 0 * start, 0 * start, 0

    def step(self, gradient: np.ndarray, rate: float) -> None:
        gradient, self._steps = gradient - self.place, self._steps + 1
        self._first = 0.7 * self._first + 0.3 * gradient
        self._second = 0.95 * self._second + 0.05 * gradient**2
        size = np.sqrt(self._second / (1 - 0.95**self._steps)) + 1e-8
        self.place = self.place + rate * self._first / (1 - 0.7**self._steps) / size


def _beam(place: np.ndarray) -> Beam:
    offset, *logs = (_BEAM_CENTRE + _BEAM_WIDTH * place).tolist()
    return Beam(offset, *np.exp(logs).tolist())


def _lattices(inclinations: int, count: int) -> list[np.ndarray]:
    """Cells by every second zeta; for a `count` of 4, each of those halves as a chequerboard."""
    i, j = np.divmod(np.arange(inclinations * len(ZETAS)), len(ZETAS))
    part = (j + 2 * (i + j // 2)) % count
    return [np.flatnonzero(part == each) for each in range(count)]


def learn(
    basis: Basis,
    examples: Sequence[Example],
    recipe: Recipe,
    steps: int,
    seed: int,
    progress: Callable[[int, float], None] | None = None,
) -> tuple[list[Family], Beam]:
    """`progress` gets the step, and its batch's mean log marginal likelihood."""
    rng = np.random.default_rng(seed)
    climber, radio = _Climber(recipe.start), _Climber(np.zeros(4))
    known = examples[0].cell is not None
    lattices = _lattices(len(basis.alphas), recipe.lattices)
    grids = [Cells.of(basis, ZETAS, lattice) for lattice in lattices]
    queue: list[int] = []
    for step in range(steps):
        index, cells = lattices[step % len(grids)], grids[step % len(grids)]
        families = recipe.families(climber.place)
        moments = [Moments(family, cells) for family in families]
        gaussians = [Gaussians.of(m.mean, m.covariance) for m in moments]
        volume = isotropic(basis.alphas).ravel()[index]
        if known:
            present = set(index.tolist())
            batch = [example for example in examples if example.cell in present]
            at = np.searchsorted(index, np.array([example.cell for example in batch]))
            draws, score = _at_known_cells(families, gaussians, batch, at)
        else:
            if len(queue) < _BATCH:
                queue += rng.permutation(len(examples)).tolist()
            batch, queue = [examples[i] for i in queue[:_BATCH]], queue[_BATCH:]
            draws, score = _drawn(moments, gaussians, batch, volume, _beam(radio.place), rng)
        rate, many = _RATE * min(1, 2.05 - 2 * (step + 1) / steps), len(examples) / len(batch)
        shares = softmax([family["weight"] for family in families])
        heard = np.array([example.radio is not None for example in batch])
        gradients = []
        for number in range(len(families)):
            own = _Draws(*(column[draws.family == number] for column in draws))
            found, by_mean, by_covariance = _by_moments(
                families[number], gaussians[number], batch, own
            )
            excess = np.zeros(len(index))
            if not known:
                excess = _excess(moments[number], volume, _beam(radio.place), own, heard)
            found |= pull_back(moments[number], by_mean, by_covariance, excess)
            found["weight"] = own.weight.sum() - shares[number] * len(batch)
            gradients.append(found)
        climber.step(many * recipe.by_place(gradients), rate)
        if heard.any():
            radio.step(many * _by_beam(radio.place, moments, volume, batch, draws), rate)
        if progress:
            progress(step, score)
    return recipe.families(climber.place), _beam(radio.place)


def _detected(moments: Moments, volume: np.ndarray) -> np.ndarray:
    """[cell]: the prior of a pulsar that was bright enough to be found.

    In a disc, the number of sources within reach grows as their flux towards us.
    """
    return volume * moments.flux / (volume @ moments.flux)


def _drawn(
    moments: Sequence[Moments],
    gaussians: Sequence[Gaussians],
    batch: Sequence[Example],
    volume: np.ndarray,
    beam: Beam,
    rng: np.random.Generator,
) -> tuple[_Draws, float]:
    cells, families = moments[0].cells, [m.family for m in moments]
    shares = softmax([family["weight"] for family in families])[:, None]
    quiet = np.array([_detected(m, volume) for m in moments])
    loud = quiet / (quiet @ beam.visibility(cells.alpha, cells.zeta))[:, None]
    found, score = [], 0.0
    for number, example in enumerate(batch):
        pairs = zip(families, gaussians, strict=True)
        joint = np.array([log_likelihood(*pair, example.pulse) for pair in pairs])
        prior = (shares * (quiet if example.radio is None else loud))[..., None] / len(SHIFTS)
        if example.radio is not None:
            angles = cells.alpha[:, None], cells.zeta[:, None]
            prior = prior * beam.density(*angles, example.radio - SHIFTS)
        joint += np.log(prior + 1e-300).astype(np.float32)[:, :, None]
        top = joint.max()
        near = np.flatnonzero(joint > top - 14)
        mass = np.cumsum(np.exp(joint.ravel()[near] - top), dtype=float)
        chosen = near[np.searchsorted(mass, (np.arange(_DRAWS) + rng.random()) / _DRAWS * mass[-1])]
        found.append([np.full(_DRAWS, number), *np.unravel_index(chosen, joint.shape)])
        score += (top + np.log(mass[-1])) / len(batch)
    example_of, family, cell, scale, shift = np.concatenate(found, 1)
    weight = np.full(len(cell), 1 / _DRAWS)
    return _Draws(example_of, family, cell, scale, SHIFTS[shift], weight), float(score)


def _at_known_cells(
    families: Sequence[Family],
    gaussians: Sequence[Gaussians],
    batch: Sequence[Example],
    cell: np.ndarray,
) -> tuple[_Draws, float]:
    waves = np.array([example.pulse.waves for example in batch])
    noise = np.array([example.pulse.variance for example in batch]).T[..., None]
    joint = []
    for family, gaussian in zip(families, gaussians, strict=True):
        variance = SCALES[:, None, None, None] * gaussian.variances[:, cell] + noise
        squares = _departures(gaussian.axes[:, cell], channels(family, waves)) ** 2
        joint.append(-0.5 * np.sum(squares / variance + np.log(2 * np.pi * variance), (1, 3)))
    shares = log_softmax([family["weight"] for family in families])
    total = np.array(joint) + shares[:, None, None] + LOG_SCALE_WEIGHTS[:, None]
    weight = softmax(total, (0, 1))
    family_of, scale, example = np.nonzero(weight > 0.02)
    draws = _Draws(example, family_of, cell[example], scale, 0.0 * scale, weight[weight > 0.02])
    return draws, float(np.mean(total.max((0, 1)) - np.log(weight.max((0, 1)))))


def _departures(axes: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """[channel, draw, axis], of `seen[draw, channel, row]`."""
    column = seen.transpose(1, 0, 2)[..., None].astype(np.float32)
    return (axes[..., :-1] @ column)[..., 0] + axes[..., -1]


def _by_moments(
    family: Family, gaussians: Gaussians, batch: Sequence[Example], draws: _Draws
) -> tuple[Family, np.ndarray, np.ndarray]:
    """The gradient in the sharpening, the means and the covariances."""
    waves = np.array([example.pulse.waves for example in batch])[draws.example]
    waves = delayed(waves, -draws.shift[:, None])
    noise = np.array([example.pulse.variance for example in batch], np.float32)[draws.example]
    axes, scale = gaussians.axes[:, draws.cell], SCALES[draws.scale, None]
    precision = 1 / (scale * gaussians.variances[:, draws.cell] + noise.T[..., None])
    pull = _departures(axes, channels(family, waves)) * precision
    each = pull[..., None] * pull[..., None, :]
    np.einsum("hdii->hdi", each)[:] -= precision
    gather = np.zeros((gaussians.axes.shape[1], len(draws.cell)), np.float32)
    gather[draws.cell, np.arange(len(draws.cell))] = draws.weight
    vectors, rows = gaussians.axes[..., :-1], waves.shape[-1]
    summed = (gather * scale.T / 2) @ each.reshape(2, len(scale), rows**2)
    by_covariance = vectors.mT @ summed.reshape(vectors.shape) @ vectors
    by_mean = (pull[..., None, :] @ axes[..., :-1])[..., 0, :]
    sharpening = SHARPENING @ (draws.weight @ (by_mean[1] * waves[:, 0]))
    return {"sharpening": sharpening}, gather @ by_mean, by_covariance


def _excess(
    moments: Moments, volume: np.ndarray, beam: Beam, draws: _Draws, heard: np.ndarray
) -> np.ndarray:
    """[cell]: the posterior's count of pulsars less the prior's."""
    quiet = _detected(moments, volume)
    loud = quiet * beam.visibility(moments.cells.alpha, moments.cells.zeta)
    count = np.bincount(heard[draws.example], draws.weight, 2)
    expected = count[0] * quiet + count[1] * loud / loud.sum()
    return np.bincount(draws.cell, draws.weight, len(volume)) - expected


def _by_beam(
    place: np.ndarray,
    moments: Sequence[Moments],
    volume: np.ndarray,
    batch: Sequence[Example],
    draws: _Draws,
) -> np.ndarray:
    """By finite differences, as it is cheap."""
    cells, priors = moments[0].cells, np.array([_detected(m, volume) for m in moments])
    lag = np.array([example.radio for example in batch], float)[draws.example] - draws.shift

    def score(beam: Beam) -> float:
        density = beam.density(cells.alpha[draws.cell], cells.zeta[draws.cell], lag)
        seen = priors @ beam.visibility(cells.alpha, cells.zeta)
        return float(np.nansum(draws.weight * np.log(density / seen[draws.family])))

    steps = 1e-4 * np.eye(len(place))
    return np.array([score(_beam(place + h)) - score(_beam(place - h)) for h in steps]) / 2e-4
