"""A second basis: light from the striped wind, far beyond the light cylinder.

There the field is a split monopole, whose current sheet is the magnetic equator wound into a
spiral. Light leaves along the radius and keeps pace with that spiral, so an observer sees one
magnetic latitude at each phase, and a peak at each crossing of the sheet:

    sin(latitude) = cos(alpha) cos(zeta) + sin(alpha) sin(zeta) cos(2 pi phase)

A patch is a layer in latitude, a sector in magnetic azimuth and a delay. There are as many of each
as a `Basis` has rings, sectors and zones, so that the same families of maps serve both.
"""

import hashlib
from pathlib import Path

import numpy as np

from forward_model.observables import basis
from forward_model.observables.basis import (
    HARMONICS,
    PATCHES,
    SHAPE,
    TRAITS,
    ZETA_STEP,
    ZETAS,
    Basis,
    cached,
    sinusoids,
)

LAYERS = np.array([90, 55, 38, 26, 17, 10, 5, 2, 0])
"""Edges in the angle from the sheet, degrees."""
DELAYS = np.array([-0.06, -0.03, -0.01, 0.01, 0.03, 0.06]) - 0.025
"""In turns, for light that does not quite keep pace. Their centre is a calibration: with it, the
radio peaks of young pulsars fall at the same phase as in the magnetosphere's basis."""
_PHASES = (np.arange(720) + 0.5) / 720
_ALPHA_SPREAD = np.array([-1.5, 0, 1.5])[:, None, None]  # degrees: a cell's mean is taken
_ZETA_SPREAD = ZETA_STEP * np.linspace(-0.64, 0.64, 5)[:, None]


def open_wind(alphas: np.ndarray) -> Basis:
    """A patch's `volume` is its solid angle, and it has no traits. Built once, and then cached."""

    def build() -> np.ndarray:
        rows = [np.vstack([np.ones(len(_PHASES)), 2 * sinusoids(_PHASES + d)]) for d in DELAYS]
        mean = np.stack(rows, 1).reshape(-1, len(_PHASES)).astype(np.float32) / len(_PHASES)
        waves = np.array([[mean @ _seen(alpha, zeta) for zeta in ZETAS] for alpha in alphas])
        return waves.reshape(*shape[:3], len(DELAYS), -1).mT.reshape(shape)

    shape = len(alphas), len(ZETAS), 2 * HARMONICS + 1, PATCHES
    solid_angle = -np.diff(np.sin(np.radians(LAYERS))) * 2 * np.pi / SHAPE[1]
    volume = np.broadcast_to(solid_angle[:, None, None], (len(alphas), 2, *SHAPE))
    return Basis(
        alphas,
        cached(f"wind-basis-{wind_key(alphas)}", shape, build),
        volume.reshape(len(alphas), -1).astype(np.float32),
        np.zeros((len(alphas), PATCHES, TRAITS), np.float32),
    )


def wind_key(alphas: np.ndarray) -> str:
    """Changes with anything that this basis depends on."""
    code = Path(__file__).read_bytes() + Path(basis.__file__).read_bytes()
    return hashlib.sha256(alphas.tobytes() + code).hexdigest()[:32]


def _seen(alpha: float, zeta: float) -> np.ndarray:
    """[phase; pole, layer and sector]: the part of the cell's observers who look down a patch."""
    tilt, sight = np.radians(alpha + _ALPHA_SPREAD), np.radians(zeta + _ZETA_SPREAD)
    turned = np.sin(sight) * np.exp(-2j * np.pi * _PHASES)
    up = np.cos(tilt) * np.cos(sight) + np.sin(tilt) * turned.real
    across = np.cos(tilt) * turned.real - np.sin(tilt) * np.cos(sight) + 1j * turned.imag
    layer = np.digitize(abs(up), np.sin(np.radians(LAYERS[1:-1])))
    sector = np.floor(np.angle(np.sign(up) * across) / (2 * np.pi) * SHAPE[1]).astype(int)
    patch = ((up < 0) * SHAPE[0] + layer) * SHAPE[1] + sector % SHAPE[1]
    count = PATCHES // len(DELAYS)
    hits = np.bincount(
        (np.arange(len(_PHASES)) * count + patch).ravel(), None, len(_PHASES) * count
    )
    return (hits.reshape(-1, count) / up[..., 0].size).astype(np.float32)
