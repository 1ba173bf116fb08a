"""A pulsar's smooth departure from the sheet's common law, for the scenario `flexible-sheet`.

ln(power) and twice ln(cutoff) each gain a sum of `TERMS`, times coefficients. Those have a normal
prior, whose standard deviation is `departure_width`.
"""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from forward_model.acceleration import sheet
from forward_model.field.sheet import magnetic_latitudes, volumes

TERMS = "current charge2 poleward cylinder cylinder2 drift_theta drift_phi across".split()
TERMS += "cos sin cos2 sin2 pole odd_cos odd_sin".split()
ODD = 3
"""The last so many change sign between a cell and its image through the star's centre."""
COEFFICIENTS = [f"{kind}_{term}" for kind in ("bright", "hard") for term in TERMS]
OF_CUTOFF = 0.5
WIDTH, OTHER_WIDTH = 0.24, 0.26
"""By `benchmarks/flexible.py width`, from the halves that set the common law's constants."""
_MOST = 4.0  # standard deviations, lest a few faint cells take over


def terms(cells: sheet.Cells, alpha: float) -> np.ndarray:
    """[cell, 1 | term]. Over the common law's power, each has about unit variance and no mean.

    Of 17 quantities of the field, these are left when the five most redundant go.
    """
    usual = SimpleNamespace(**sheet.PARAMETERS | {"r_acc": 1})
    power = sheet.rate(cells, usual) * sheet.density(cells, usual) * volumes()
    weights, away = power / power.sum(), np.log(cells.cylinder)
    local = [np.log(cells.current * cells.r**2), cells.charge**2, cells.poleward, away]
    local += [(away - weights @ away) ** 2, *cells.drift[1:], magnetic_latitudes()]
    centred = np.array(local) - np.dot(local, weights)[:, None]
    scaled = (centred / np.sqrt(centred**2 @ weights)[:, None]).clip(-_MOST, _MOST)
    wave = np.exp(1j * cells.azimuth)
    tilted = np.sin(np.radians(alpha)) * wave  # an aligned star has no azimuth, unless off centre
    first, second, odd = (2**0.5 * np.array([x.real, x.imag]) for x in (tilted, tilted**2, wave))
    ones = np.ones(len(power))
    return np.column_stack([ones, *scaled, *first, *second, ones, *odd]).astype(np.float32)


def of_images(terms: np.ndarray) -> np.ndarray:
    return np.c_[terms[:, :-ODD], -terms[:, -ODD:]] if terms.size else terms


def coefficients_in(values: Mapping[str, float]) -> np.ndarray:
    return np.array([values[name] for name in COEFFICIENTS])


def by_term(coefficients: np.ndarray) -> np.ndarray:
    """[of ln(power) | of ln(cutoff), 1 | term]"""
    both = np.zeros((2, 1 + len(TERMS)), np.float32)
    both[0, 1:], both[1, 1:] = coefficients[: len(TERMS)], OF_CUTOFF * coefficients[len(TERMS) :]
    return both
