"""Emission maps drawn from the posterior, with the profiles that they give.

A draw takes a family, geometry, scale and shift from the posterior. It then fits a positive map
to the pulse, with the prior's mean and the data each jittered by their errors (randomised
maximum likelihood, which is exact for a linear model).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from fitter.geometry.ensemble import Member
from fitter.geometry.evidence import SCALES, SHIFTS, Gaussians, channels, log_likelihood
from fitter.geometry.family import MODES, SHARPENING, Cells, Family, Moments, field_variance
from fitter.geometry.posterior import Posterior
from fitter.geometry.pulse import Pulse, delayed, smoothing
from fitter.geometry.radio import RadioPulse
from forward_model.observables.basis import PATCHES, SHAPE, ZETAS, Basis
from forward_model.observables.wind import open_wind

_DRAWS, _CAPS = 120, 48
_LEAST = 1e-200  # leaves the magnetosphere something to draw from, however unlikely it is
_STEPS = 0.4, 0.5, 0.6, 0.7, 0.7  # of Gauss-Newton, damped
_LONGEST_STEP = 2.0  # in any patch's ln(brightness)


@dataclass(frozen=True)
class Draws:
    """`power[draw, ring, sector, zone]` is each patch's share of all the light of both poles, and
    `volume` its share of their lines, if the light comes from the magnetosphere.

    The rest are of other draws, with the wind. `waves[draw]` is a map's pulse, as `Pulse.waves`.
    `beaming[draw]` is f_Omega: all the light, over 4 pi times the mean that reaches the observer.
    """

    power: np.ndarray
    volume: np.ndarray
    waves: np.ndarray
    beaming: np.ndarray

    @property
    def brightness(self) -> np.ndarray:
        """[draw, ring, sector]: the light for each unit of length, over the mean of all lines."""
        return self.power.sum(-1) / self.volume.sum(-1)


def draw_maps(
    basis: Basis,
    posterior: Posterior,
    pulse: Pulse,
    radio: RadioPulse | None,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> Draws:
    """`weights[cell]` is the run's prior on the angles over the isotropic one."""
    wind = open_wind(basis.alphas)
    inner = np.array([member.part != "wind" for member in posterior.members])

    def drawn(probability: np.ndarray, count: int) -> list[np.ndarray]:
        mass = np.cumsum(probability * weights)
        chosen = np.searchsorted(mass, (np.arange(count) + rng.random()) / count * mass[-1])
        member_of, cell_of = np.divmod(chosen, len(weights))
        found = []
        for number in np.unique(member_of):
            member, index = posterior.members[number], cell_of[member_of == number]
            own = basis if inner[number] else wind
            cells = Cells.of(own, ZETAS, index)
            scale, shift = _scales_and_shifts(member, index, cells, pulse, radio, rng)
            seen = channels(member.family, delayed(pulse.waves, -shift[:, None]))
            brightness, model = _fitted(member.family, cells, seen, pulse, scale, rng)
            waves, beaming = delayed(model, shift[:, None]), beaming_factor(own, cells, brightness)
            found.append((brightness, own.volume[cells.inclination], waves, beaming))
        return [np.concatenate(column) for column in zip(*found, strict=True)]

    _, _, waves, beaming = drawn(posterior.probability, _DRAWS)
    brightness, volume, _, _ = drawn((posterior.probability + _LEAST) * inner[:, None], _CAPS)
    return Draws(_shares(brightness * volume), _shares(volume), waves, beaming)


def beaming_factor(basis: Basis, cells: Cells, brightness: np.ndarray) -> np.ndarray:
    """[cell]: f_Omega = L / (4 pi d^2 F), for the map `brightness[cell, patch]`."""
    total = np.sum(basis.volume[cells.inclination] * brightness, 1, float)
    return total / (4 * np.pi * np.sum(cells.waves[:, 0] * brightness, 1, float))


def _shares(patches: np.ndarray) -> np.ndarray:
    both_poles = patches.astype(float).reshape(-1, 2, *SHAPE).sum(1)
    return both_poles / both_poles.sum((1, 2, 3), keepdims=True)


def _scales_and_shifts(
    member: Member,
    index: np.ndarray,
    cells: Cells,
    pulse: Pulse,
    radio: RadioPulse | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    gaussians = Gaussians(member.gaussians.axes[:, index], member.gaussians.variances[:, index])
    joint = log_likelihood(member.family, gaussians, pulse).astype(float)
    if radio:
        joint += np.log(radio.density(cells.alpha[:, None], cells.zeta[:, None], SHIFTS))[:, None]
    picks = [rng.choice(each.size, p=softmax(each).ravel()) for each in joint]
    scale, shift = np.divmod(picks, len(SHIFTS))
    return SCALES[scale], SHIFTS[shift]


def _fitted(
    family: Family,
    cells: Cells,
    seen: np.ndarray,
    pulse: Pulse,
    scale: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The brightness [draw, patch] that fits `seen[draw, 2, row]`, and its own pulse."""
    count, _, rows = seen.shape
    binning = smoothing(pulse.bins, pulse.harmonics).astype(np.float32)
    variance, speckle = field_variance(family), np.exp(family["speckle"], dtype=np.float32)
    sizes = (
        scale[:, None] * np.array([1, np.exp(family["hardness_field"])], np.float32)[:, None, None]
    )
    fields = (
        np.sqrt(variance) * rng.standard_normal((2, count, len(variance)), np.float32) @ MODES.T
    )
    fields += np.sqrt(speckle) * rng.standard_normal((2, count, PATCHES), np.float32)
    fields *= np.sqrt(sizes)
    jitter = rng.standard_normal((2, count, rows, 1))

    def solved(moments: Moments, channel: int, now: np.ndarray) -> np.ndarray:
        """The channel's field that fits best, with the model made linear at `now`."""
        response, outer = moments.response[:, :rows] * binning[:, None], np.outer(binning, binning)
        noise = scale[:, None, None] * outer * moments.errors[channel, :, :rows, :rows]
        noise = noise + (pulse.variance[channel] + 1e-7) * np.eye(rows)
        total = noise + sizes[channel][..., None] * outer * moments.from_field[:, :rows, :rows]
        miss = (seen[:, channel] - binning * moments.mean[channel, :, :rows])[..., None]
        miss += np.linalg.cholesky(noise) @ jitter[channel]
        miss += response @ (now - fields[channel])[..., None]
        pull = (np.linalg.solve(total, miss).astype(np.float32).mT @ response)[:, 0]
        spread = (pull @ MODES * variance) @ MODES.T + speckle * pull
        return fields[channel] + sizes[channel] * spread

    departure = np.zeros((count, PATCHES), np.float32)
    moments = Moments(family, cells)
    for part in _STEPS:
        step = part * (solved(moments, 0, departure) - departure)
        departure = departure + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        moments = Moments(family, cells, departure)
    hardness = solved(moments, 1, 0 * departure)
    profile = moments.mean[0]
    change = moments.mean[1] + (moments.response @ hardness[..., None])[..., 0]
    change = change + family["sharpening"] @ SHARPENING * profile
    return moments.brightness, np.stack([profile, change], 1)[..., :rows] * binning
