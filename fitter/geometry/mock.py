"""SIMULATED pulses of positive maps, by the million, from which the network learns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitter.geometry.family import (
    ANALYSIS,
    DESIGN,
    KERNELS,
    MODES,
    ORDER,
    ROWS,
    SHARPENING,
    SPECTRUM,
    SYNTHESIS,
    Family,
    field_variance,
)
from fitter.geometry.grid import isotropic
from fitter.geometry.learning import Example
from fitter.geometry.network import Pulses
from fitter.geometry.prior import FOLDS, Lesson
from fitter.geometry.pulse import FINE_BINS
from forward_model.observables.basis import HARMONICS, PATCHES, RINGS, SHAPE, ZETAS, ZONES, Basis

_LEVELS = SHAPE[0] + SHAPE[2]
_SIZES = np.sqrt(field_variance({"field": np.zeros(SPECTRUM.shape[1])}))
_OPPOSITE = SPECTRUM[:, 1] > 0  # the modes in which the poles differ
_KEPT, _BRIGHTEST, _DARKEST = 0.2, 4.0, 1e-4  # a map's observers; their flux over its mean
_ERRORS = np.array([[[0.05, 0.06, 0.12], [0.2, 0.17, 0.2]], [[0.04, 0.05, 0.08], [0.1, 0.1, 0.1]]])
"""[channel, factor or delay, kernel]: about as large as the magnetosphere's lessons found them."""
_ROOTS = np.linalg.cholesky(np.tensordot(_ERRORS**2, KERNELS, 1) + 1e-8 * np.eye(KERNELS.shape[1]))


class Mocks(NamedTuple):
    """Pulses before their errors and noise. `lesson` is -1 for those that owe nothing to one, and
    `error` is the usual size of their errors, as a factor on `_ERRORS`.
    """

    waves: np.ndarray
    cell: np.ndarray
    lesson: np.ndarray
    error: np.ndarray


def joined(parts: Sequence[Mocks]) -> Mocks:
    return Mocks(*map(np.concatenate, zip(*parts, strict=True)))


def of_any_gap(basis: Basis, count: int, rng: np.random.Generator) -> Mocks:
    """`count` maps an inclination: a ring of any place and width, that starts and ends anywhere.

    No term follows the solved current, so that a check on such physics meets something new.
    """

    def even(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (count, 1))

    r_ovc, radius = ((edges[1:] + edges[:-1]) / 2 for edges in (RINGS, ZONES))
    smooth, parts = np.zeros((count, DESIGN.shape[1] - _LEVELS)), []
    for index in range(len(basis.alphas)):
        rings = -0.5 * ((r_ovc - even(0.65, 1)) / 10 ** even(-1.7, -0.8)) ** 2
        rings = np.maximum(rings - rings.max(1, keepdims=True), -14)
        zones = even(-1, 2.5) * np.log(radius) - even(0, 4) * (radius < even(0, 1.2))
        zones -= even(0, 5) * (radius > even(1.2, 2.8))
        harder = rng.normal(0.4, 0.6, (count, 1)) * np.log(radius) + even(0, 1.5) * (radius > 1)
        maps = {
            "brightness": np.c_[rings, zones, smooth],
            "brightness_traits": rng.normal(0, [0.3, 0.4, 0], (count, 3)),
            "hardness": np.c_[rng.normal(0, 5, (count, 1)) * (r_ovc - 0.8), harder, smooth],
            "hardness_traits": rng.normal([-0.4, 0, 0], [0.4, 0.2, 0], (count, 3)),
            "sharpening": rng.normal(0, 0.1, (count, 3)),
        }
        field = even(0, 1.5) * np.where(_OPPOSITE, 0.3, 1)
        waves, cell, _ = _seen(basis, index, maps, field, False, rng)
        parts.append(Mocks(waves, cell, np.full(len(cell), -1), rng.random(len(cell)) ** 2))
    return joined(parts)


def of_lessons(
    basis: Basis, lessons: Sequence[Lesson], count: int, error: float, rng: np.random.Generator
) -> Mocks:
    """`count` maps an inclination, scattered about those of one part's families."""
    families = [family for lesson in lessons for family in lesson.families]
    parts = []
    for index in range(len(basis.alphas)):
        chosen = rng.integers(len(families), size=count)
        maps = {name: np.array([each[name] for each in families])[chosen] for name in families[0]}
        maps["brightness"][:, :_LEVELS] += rng.normal(0, 0.4, (count, _LEVELS))
        field = rng.uniform(0.3, 1.3, (count, 1)) * np.where(_OPPOSITE, 0.6, 1)
        waves, cell, source = _seen(basis, index, maps, field, True, rng)
        lesson = chosen[source] // len(lessons[0].families)
        parts.append(Mocks(waves, cell, lesson, error * 10 ** rng.uniform(-0.25, 0.3, len(cell))))
    return joined(parts)


def of_examples(examples: Sequence[Example], rng: np.random.Generator) -> Mocks:
    """From simulations of the scenarios."""
    waves, count = np.array([each.pulse.waves for each in examples], np.float32), len(examples)
    cell = np.array([each.cell for each in examples])
    return Mocks(waves, cell, np.full(count, -1), rng.uniform(0, 0.3, count))


def _seen(
    basis: Basis,
    index: int,
    maps: Family,
    field: np.ndarray,
    selected: bool,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Some observers' pulses, their cells and their maps, at one inclination.

    `field[map, mode]` is the size of the random part. If `selected`, bright views are kept more.
    """
    count = len(field)

    def patches(name: str, sizes: np.ndarray) -> np.ndarray:
        terms = np.c_[maps[name], maps[f"{name}_traits"], rng.normal(0, _SIZES * sizes)]
        return terms.astype(np.float32) @ np.c_[DESIGN, basis.traits[index], MODES].T.astype("f4")

    brightness = np.exp(patches("brightness", field))
    hardness = patches("hardness", rng.uniform(0, 0.7, (count, 1)))
    light, harder = (
        (each @ basis.waves[index].reshape(-1, PATCHES).T).reshape(count, len(ZETAS), -1)
        for each in (brightness, brightness * hardness)
    )
    flux = light[..., 0] / (light[..., 0] @ isotropic(ZETAS).sum(0))[:, None]
    chance = _KEPT * (np.minimum(flux, _BRIGHTEST) if selected else 1)
    source, zeta = np.nonzero((rng.random(flux.shape) < chance) & (flux > _DARKEST))
    light, harder = light[source, zeta], harder[source, zeta]
    profile = light[:, 1:] / light[:, :1]
    change = (harder[:, 1:] - profile * harder[:, :1]) / light[:, :1]
    change += maps["sharpening"][source] @ SHARPENING * profile
    return np.stack([profile, change], 1), index * len(ZETAS) + zeta, source


def observed(mocks: Mocks, count: int, rng: np.random.Generator) -> tuple[Pulses, np.ndarray]:
    """`count` of them, and their cells, with fresh errors and noise, and bins of any kind."""
    chosen = rng.integers(len(mocks.cell), size=count)
    waves, cell, lesson, error = (column[chosen] for column in mocks)
    waves = _distorted(waves, lesson >= 0, error[:, None], rng)

    def some(share: float) -> np.ndarray:
        return rng.random(count) < share

    bins = np.where(some(0.15), np.exp(rng.uniform(np.log(5), np.log(FINE_BINS), count)), 0)
    bins, order = bins.astype(int), np.arange(1, HARMONICS + 1).repeat(2)
    turns = np.where(bins > 0, 1 / np.maximum(bins, 1), 0)[:, None, None] * order
    noise = 10 ** np.where(some(0.1), rng.uniform(-1, 0.4, count), rng.uniform(-2.4, -0.7, count))
    lever = np.where(some(0.15), rng.uniform(0, 3, count), rng.uniform(0.25, 0.6, count))
    spread = noise[:, None] * 10 ** np.c_[np.zeros(count), lever]
    waves = waves * np.sinc(turns) + spread[..., None] * rng.standard_normal((count, 2, ROWS))
    waves *= turns < 0.5 - 1e-9
    waves[spread[:, 1] > 10, 1], spread[spread[:, 1] > 10, 1] = 0, 100  # a single band
    return Pulses(waves, spread**2, bins, _allowed(lesson, rng)), cell


def _distorted(
    waves: np.ndarray, learned: np.ndarray, error: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """By what no map explains, as in a family: a blur, and a factor and delay at each phase."""
    blur = np.where(learned, rng.uniform(-0.1, 0.4, len(waves)), rng.uniform(0, 0.2, len(waves)))
    waves = waves * np.exp(-blur[:, None, None] * ORDER**2).astype(np.float32)
    curves = waves[:, 0] @ SYNTHESIS + np.array([1, 0], np.float32)[:, None, None]
    white = rng.standard_normal((2, *curves.shape), np.float32)
    errors = np.sum(white @ _ROOTS.mT.astype(np.float32) * curves, 1) @ ANALYSIS.T
    return (waves + (error * errors).swapaxes(0, 1)) * np.exp(rng.normal(0, 0.15 * error))[:, None]


def _allowed(lesson: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[pulse, lesson]: all, or one from each cut of the catalogue. A pulse's own is among them."""
    allowed = np.eye(FOLDS, dtype=bool)[rng.integers(FOLDS, size=(len(lesson), 2))]
    own = np.flatnonzero(lesson >= 0)
    allowed[own, lesson[own] // FOLDS] = np.eye(FOLDS, dtype=bool)[lesson[own] % FOLDS]
    return allowed.reshape(len(lesson), -1) | (rng.random((len(lesson), 1)) < 0.4)
