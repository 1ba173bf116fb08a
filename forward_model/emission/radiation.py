"""The spectrum, as a linear response to power on a grid of energies.

Curvature light is binned by its cutoff. A particle that radiates power P with cutoff E_c emits
dN/dE = P S(E/E_c) / (E E_c), where S(x) = (9 sqrt 3 / 8 pi) x int_x^inf K_5/3 integrates to 1.
Inverse Compton light is binned by its photons' own energy, on the same grid.
"""

from functools import cache
from typing import Any

import numpy as np

from forward_model.base.errors import InputError

ROWS_PER_OCTAVE, LOWEST_OCTAVE, ROWS = 6, -14, 200
CUTOFFS = 2.0 ** (LOWEST_OCTAVE + np.arange(ROWS) / ROWS_PER_OCTAVE)
"""The grid of E_c, in GeV."""
BASIS = 2 * ROWS
"""The length of a response: the rows of curvature light, then those of inverse Compton light."""
ROW_STEP = np.log(2) / ROWS_PER_OCTAVE
ENERGY_RANGE = (1e-3, 1e6)
_LOG_X = np.linspace(np.log(1e-10), np.log(600), 6000)


@cache
def _log_shape() -> np.ndarray:
    """ln S + x on `_LOG_X`, from int_x^inf K_5/3 = int_0^inf e^(-x cosh t) cosh(5t/3)/cosh t."""
    x = np.exp(_LOG_X)
    reach = np.arccosh(1 + 40 / x)
    t = reach[:, None] * (np.arange(96) + 0.5) / 96
    terms = np.exp(-x[:, None] * (np.cosh(t) - 1)) * np.cosh(5 * t / 3) / np.cosh(t)
    return np.log(9 * 3**0.5 / (8 * np.pi) * x * reach * terms.mean(1))


def shape(x: np.ndarray) -> np.ndarray:
    """S(x)."""
    return np.exp(np.interp(np.log(x), _LOG_X, _log_shape()) - x)


def response(energy: np.ndarray) -> np.ndarray:
    """dN/dE [energy, `BASIS`] in 1/GeV2, per unit of power deposited on a row of `CUTOFFS`.

    Power is shared linearly between neighbouring rows, which on average inflates an
    exponential tail by (sinh(s/2) / (s/2))^2, s being the change of ln S a row. That is undone.
    """
    energy = np.asarray(energy, float)
    if not np.all((energy >= ENERGY_RANGE[0]) & (energy <= ENERGY_RANGE[1])):
        raise InputError(
            f"Energies of {energy.min():g} to {energy.max():g} GeV were asked for; the model "
            f"covers {ENERGY_RANGE[0]:g} to {ENERGY_RANGE[1]:g} GeV. Check the unit."
        )
    x = energy[..., None] / CUTOFFS
    slope = np.minimum(x, 100) - 1.5  # d ln(S / E_c) / d ln E_c in the tail
    inflation = np.sinh(slope * ROW_STEP / 2 + 1e-9) / (slope * ROW_STEP / 2 + 1e-9)
    inflation = inflation**2 - np.minimum(x, 100) * ROW_STEP**2 / 12
    curvature = shape(x) / (inflation * energy[..., None] * CUTOFFS)
    nearness = np.maximum(1 - np.abs(np.log(x)) / ROW_STEP, 0)
    return np.concatenate([curvature, nearness / (ROW_STEP * energy[..., None] ** 2)], -1)


def band_quadrature(
    low: float, high: float, acceptance: Any = None
) -> tuple[np.ndarray, np.ndarray]:
    """Energies and weights (GeV) that integrate a steep spectrum from `low` to `high`.

    `acceptance`, as [(GeV, value), ...], is interpolated in ln E and joins the weights.
    """
    if not 0 < low < high < np.inf:
        raise InputError(f"An energy band needs 0 < low < high, not {low:g} to {high:g} GeV.")
    edges = np.linspace(np.log(low), np.log(high), 1 + int(np.ceil(np.log(high / low) / 0.25)))
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = (edges[1] - edges[0]) / 2
    energy = np.exp(edges[:-1, None] + half * (1 + nodes))
    weight = half * weights * energy
    if acceptance is not None:
        nodes, values = np.transpose(acceptance)
        weight *= np.interp(np.log(energy), np.log(nodes), values)
    return energy.ravel(), weight.ravel()


def band_response(band: tuple[float, float], acceptance: Any = None, moment: int = 0) -> np.ndarray:
    """`response` [`BASIS`], integrated over `band` with E^moment and the acceptance."""
    energy, weight = band_quadrature(*band, acceptance)
    return (weight * energy**moment) @ response(energy)
