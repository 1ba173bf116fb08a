"""The light curve of each patch of the open field lines, for every inclination and observer.

A patch is a ring and a sector of the polar cap, and a range of distance along its lines. Each
shines evenly along its lines, as particles do at the radiation-reaction limit under a constant
rate. That needs no period, field or scenario, so one basis serves every pulsar.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forward_model.base.folders import cache_folder
from forward_model.base.storage import replacing
from forward_model.trajectories import library as tables
from forward_model.trajectories.library import NODES, Library

RINGS = np.array([0.495, 0.615, 0.705, 0.765, 0.835, 0.885, 0.925, 0.965, 1.005])
"""Edges in r_ovc."""
SECTORS = np.array(
    [0, 35, 70, 105, 140, 175, 205, 228, 243, 253, 261, 269, 279, 293, 312, 335, 360]
)
"""Edges in magnetic azimuth, degrees; closer on the trailing side, from which lines fan out."""
ZONES = np.array([0, 0.4, 0.7, 1.0, 1.3, 1.6, 2.0])
"""Edges in the distance from the star, R_LC."""
SHAPE = len(RINGS) - 1, len(SECTORS) - 1, len(ZONES) - 1
_ONE_POLE = SHAPE[0] * SHAPE[1] * SHAPE[2]
PATCHES = 2 * _ONE_POLE
"""They count through [pole, ring, sector, zone], from the pole on the observer's side."""
HARMONICS = 12
ZETA_STEP = 2.5
ZETAS = np.arange(5, 90 + ZETA_STEP, ZETA_STEP)
TRAITS = 3
_PHASES, _STEPS = 256, 4  # cells in a turn, and samples on a segment


@dataclass(frozen=True)
class Basis:
    """`waves[alpha, zeta, row, patch]` is the power per solid angle.

    Row 0 is its mean over phase; rows 2k - 1 and 2k are twice its mean with cos and sin of
    2 pi k phase. `volume[alpha, patch]` is the footprint times the length that gives this power,
    and `traits[alpha, patch, 3]` the patch's mean ln(curvature), ln(distance to the current
    sheet) and asinh(field-aligned current).
    """

    alphas: np.ndarray
    waves: np.ndarray
    volume: np.ndarray
    traits: np.ndarray


def open_basis(
    library: Library,
    indices: Sequence[int] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Basis:
    """For the library's inclinations, or those of `indices`. Built once, and then cached."""
    chosen = list(range(len(library.alphas)) if indices is None else indices)
    key = basis_key(library, chosen)
    rows = len(ZETAS) * (2 * HARMONICS + 1)

    def build() -> np.ndarray:
        parts = []
        for done, index in enumerate(chosen):
            if progress:
                progress(done, len(chosen))
            parts.append(_one_inclination(library, index))
        if progress:
            progress(len(chosen), len(chosen))
        return np.array(parts, np.float32)

    flat = cached(f"basis-{key}", (len(chosen), rows + 1 + TRAITS, PATCHES), build)
    waves = flat[:, :rows].reshape(len(chosen), len(ZETAS), -1, PATCHES)
    traits = flat[:, rows + 1 :].transpose(0, 2, 1)
    return Basis(np.array(library.alphas, float)[chosen], waves, flat[:, rows], traits)


def basis_key(library: Library, indices: Sequence[int]) -> str:
    """Changes with anything that the basis depends on."""
    about = f"{library.checksum} {library.smoothing!r} {library.thinning} {list(indices)}"
    sources = Path(__file__), *sorted(Path(tables.__file__).parent.glob("*.py"))
    code = b"".join(source.read_bytes() for source in sources)
    return hashlib.sha256(about.encode() + code).hexdigest()[:32]


def cache_path(name: str) -> Path:
    return cache_folder() / "geometry" / f"{name}.npy"


def cached(name: str, shape: tuple[int, ...], build: Callable[[], np.ndarray]) -> np.ndarray:
    """An array from the cache, built if it is missing or damaged."""
    path = cache_path(name)
    try:
        return np.asarray(np.load(path, mmap_mode="r")).reshape(shape)
    except (OSError, ValueError, EOFError):
        array = build()
    try:
        with replacing(path) as aside:
            np.save(aside, array)
    except OSError:  # without a writable cache it is built each time
        pass
    return array


def _one_inclination(library: Library, index: int) -> np.ndarray:
    """[zeta and row, then volume, then traits; patch]"""
    table = library.table(index)
    along = ((np.arange(_STEPS) + 0.5) / _STEPS)[:, None, None]

    def sampled(nodes: np.ndarray) -> np.ndarray:
        """[step, segment, line], without the first segment, which only accelerates."""
        return nodes[1:-1] + along * np.diff(nodes[1:], axis=0)

    values = table.values
    radius, path = sampled(values[tables.RADIUS]), sampled(NODES[:, None])
    shines = (radius < ZONES[-1]) & (path < table.ends)
    weight = np.diff(NODES)[1:, None] / _STEPS * table.areas * shines
    ring = np.digitize(library.r_ovc, RINGS[1:-1])
    sector = np.digitize(np.degrees(library.azimuth) % 360, SECTORS[1:-1])
    patch = (ring * SHAPE[1] + sector) * SHAPE[2] + np.digitize(radius, ZONES[1:-1])

    def summed(value: np.ndarray | float) -> np.ndarray:
        return np.bincount(patch.ravel(), (weight * value).ravel(), _ONE_POLE)

    volume = summed(1.0)
    traits = [
        np.log(np.maximum(values[tables.CURVATURE, 1:-1], 0.02)),
        np.log(values[tables.SHEET, 1:-1] + 0.05),
        np.arcsinh(values[tables.CURRENT, 1:-1]),
    ]
    phase = sampled(np.unwrap(values[tables.PHASE], period=1, axis=0))
    waves = _on_the_sky(*(a[shines] for a in (patch, sampled(values[tables.ZETA]), phase, weight)))
    means = [summed(trait) / np.maximum(volume, 1e-30) for trait in traits]
    return np.vstack([waves.reshape(-1, PATCHES), np.tile([volume, *means], 2)])


def _on_the_sky(
    patch: np.ndarray, zeta: np.ndarray, phase: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """[zeta, row, patch]. Light is shared linearly between neighbouring values of zeta."""
    count = round(180 / ZETA_STEP) + 1
    place = np.clip(zeta / ZETA_STEP, 0, count - 1.001)
    lower = place.astype(int)
    cell = (lower * _ONE_POLE + patch) * _PHASES + np.round(phase * _PHASES).astype(int) % _PHASES
    upper = weight * (place - lower)
    sky = np.bincount(
        np.r_[cell, cell + _ONE_POLE * _PHASES],
        np.r_[weight - upper, upper],
        count * _ONE_POLE * _PHASES,
    ).reshape(count, _ONE_POLE, _PHASES)
    seen = np.round(ZETAS / ZETA_STEP).astype(int)
    sky = np.hstack([sky[seen], np.roll(sky[count - 1 - seen], _PHASES // 2, -1)])  # both poles
    rows = np.vstack([np.ones(_PHASES), 2 * sinusoids(np.arange(_PHASES) / _PHASES)])
    solid_angle = 2 * np.pi * np.radians(ZETA_STEP) * np.sin(np.radians(ZETAS))
    return rows @ sky.transpose(0, 2, 1) / solid_angle[:, None, None]


def sinusoids(phase: np.ndarray, harmonics: int = HARMONICS) -> np.ndarray:
    """[2 harmonics, phase]: cos and sin of each harmonic in turn."""
    angle = 2 * np.pi * np.arange(1, harmonics + 1)[:, None] * phase
    return np.stack([np.cos(angle), np.sin(angle)], 1).reshape(2 * harmonics, -1)
