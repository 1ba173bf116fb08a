"""Inverse Compton light of the current sheet, with the Klein-Nishina kernel.

Each place holds pairs in proportion to its curvature power, with dN/dgamma ~ gamma^-`pair_index`.
They begin at `pair_gamma_min`, and end at the Lorentz factor that gives the place's GeV light. They
scatter an isotropic black body, whose density `compton_dominance` stands for: the power of this
light over that of the curvature light, on all the sky.
"""

from functools import lru_cache

import numpy as np
from numba.extending import register_jitable

from forward_model.base.pulsar import ELECTRON_GEV
from forward_model.emission.radiation import CUTOFFS, ROW_STEP, ROWS

DEFAULTS = {"compton_dominance": 0.0, "pair_index": 2.0, "pair_gamma_min": 1e4}
DEFAULTS["seed_temperature"] = 1.0  # kT in eV
LOWEST_GAMMA = 1e3
_FIRST = np.log(CUTOFFS[0] / ELECTRON_GEV)  # ln of the Lorentz factor that has row 0's energy
_SEEDS, _STEPS = np.geomspace(0.03, 20, 20), 120  # in kT; and of the integral over q


@lru_cache(maxsize=2)
def spectra(temperature: float) -> np.ndarray:
    """[particle's row, photons' row]: one particle's power, but for a common factor.

    By equation 2.48 of Blumenthal and Gould (1970). A particle's row is that of its energy.
    """
    rows = np.flatnonzero(CUTOFFS > LOWEST_GAMMA * ELECTRON_GEV / 2)
    energy = CUTOFFS[rows, None, None]
    seed = _SEEDS[:, None] * temperature * 1e-9
    recoil = 4 * seed * energy / ELECTRON_GEV**2
    reach = np.log(300 * (1 + recoil))  # in ln q, below which there is no power to speak of
    q = np.exp(-reach * (np.arange(_STEPS) + 0.5) / _STEPS)
    ratio = recoil * q
    kernel = 2 * q * np.log(q) + (1 + 2 * q) * (1 - q) + ratio**2 * (1 - q) / (2 * (1 + ratio))
    photon = energy * ratio / (1 + ratio)
    seeds = (_SEEDS**2 / np.expm1(_SEEDS))[:, None]  # n(seed) / seed, for a step in ln(seed)
    power = seeds * kernel * (photon / energy) ** 2 * reach / (1 + ratio)
    place = np.log(photon / CUTOFFS[0]).clip(0) / ROW_STEP
    cells, part = rows[:, None, None] * ROWS + place.astype(int), place % 1
    power = np.bincount(np.ravel([cells, cells + 1]), np.ravel([power * (1 - part), power * part]))
    return np.pad(power, (0, ROWS**2))[: ROWS**2].reshape(ROWS, ROWS)


@register_jitable
def scattered(
    table: np.ndarray, index: float, lowest: float, log_highest: np.ndarray
) -> np.ndarray:
    """[place, photons' row]: the power of pairs from `lowest` to each of `log_highest`, which rise.

    `table` is from `spectra`.
    """
    out, total = np.empty((len(log_highest), ROWS)), np.zeros(ROWS)
    at = start = (np.log(lowest) - _FIRST) / ROW_STEP + 0.5
    for place, log_gamma in enumerate(log_highest):
        end = min((log_gamma - _FIRST) / ROW_STEP + 0.5, ROWS - 1)
        while at < end:
            row = int(at)
            stop = min(row + 1, end)
            pairs, own = (stop - at) * np.exp((1 - index) * ROW_STEP * (row - start)), table[row]
            for photons in range(row + 1):
                total[photons] += pairs * own[photons]
            at = stop
        for photons in range(ROWS):
            out[place, photons] = total[photons]
    return out
