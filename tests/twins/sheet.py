"""The current sheet's light cell by cell, in plain NumPy and cgs units.

It tests the fast path, with which it shares only the sheet's cells and the physical constants.
"""

from collections.abc import Mapping

import numpy as np

from forward_model.base import pulsar as cgs
from forward_model.base.pulsar import Pulsar
from forward_model.field import sheet
from forward_model.field.sheet import Sheet
from tests.twins.gap import bessel_table

_LORENTZ_FACTORS = 40  # at which a cell's power law is sampled


def compton_rate(gamma: float, energy: np.ndarray, temperature: float) -> np.ndarray:
    """One electron's dN/dE/dt in a black body of that many eV, but for a constant factor."""
    seed = np.geomspace(1e-3, 40, 150)[:, None] * temperature * 1e-9
    recoil, share = 4 * seed * gamma / cgs.ELECTRON_GEV, energy / (gamma * cgs.ELECTRON_GEV)
    q = np.clip(share / (recoil * np.maximum(1 - share, 1e-30)), 0, 1)
    kernel = 2 * q * np.log(q) + (1 + 2 * q) * (1 - q)
    kernel += (recoil * q) ** 2 * (1 - q) / (2 * (1 + recoil * q))
    return np.sum(kernel * seed**2 / np.expm1(seed / (temperature * 1e-9)), 0) / gamma**2


def _inverse_compton(
    gained: np.ndarray, highest: np.ndarray, energy: np.ndarray, p: Mapping[str, float]
) -> np.ndarray:
    """[cell, energy]"""
    edges, grid = (
        np.geomspace(p["pair_gamma_min"], highest.max(), 2001),
        np.geomspace(1e-4, 1e6, 900),
    )
    gammas = np.sqrt(edges[1:] * edges[:-1])
    rates = [compton_rate(g, np.r_[energy, grid], p["seed_temperature"]) for g in gammas]
    below = np.cumsum(rates * gammas[:, None] ** (1 - p["pair_index"]), 0)
    powers = np.trapezoid(below[:, len(energy) :] * grid**2, np.log(grid))
    *photons, power = (
        gained * np.interp(highest, edges, np.r_[0, x]) for x in (*below.T[: len(energy)], powers)
    )
    return np.transpose(photons) * p["compton_dominance"] * gained.sum() / power.sum()


def dnde(
    solved: Sheet,
    pulsar: Pulsar,
    energy: np.ndarray,
    bins: int,
    p: Mapping[str, float],
    factors: tuple[np.ndarray | float, np.ndarray | float] = (1, 1),
    hemispheres: tuple[int, ...] = (1, -1),
) -> np.ndarray:
    """dN/dE [phase, energy] in 1/cm2/s/GeV, for all of the scenario's parameters `p`.

    `factors` multiply each cell's rate and density.
    """
    position, r_lc = sheet.positions(solved.alpha), pulsar.light_cylinder
    r, basis = np.linalg.norm(position, axis=1), sheet.spherical_basis(position)
    log_current, log_field, charge, southward, *drift = solved.values.astype(float)

    away = np.log(np.hypot(*position.T[:2]) / p["radial_center"]) / p["radial_width"]
    rate = p["r_acc"] * np.exp(-(away**2) / 2 - p["acc_poleward"] * southward * position[:, 2] / r)
    moment = pulsar.b_polar * cgs.STAR_RADIUS**3 / 2
    current = cgs.LIGHT_SPEED / (4 * np.pi) * moment / r_lc**4 * np.exp(log_current) / r**2
    density = p["norm"] * current / (cgs.ELECTRON_CHARGE * cgs.LIGHT_SPEED)
    density *= np.exp(p["charge_index"] * charge) / np.exp(log_field) ** p["sheet_index"]
    rate, density = rate * factors[0], density * factors[1]
    gained = density * sheet.volumes() * r_lc**3 * rate * cgs.LIGHT_SPEED * cgs.ELECTRON_GEV

    rho_c = r * r_lc
    lowest = (1.5 * p["r_acc"] * r_lc**2 / cgs.ELECTRON_RADIUS) ** 0.25 / 8 * r ** (1 / 3)
    highest = np.maximum((1.5 * rate * rho_c**2 / cgs.ELECTRON_RADIUS) ** 0.25, lowest)
    steps = (np.arange(_LORENTZ_FACTORS)[:, None] + 0.5) / _LORENTZ_FACTORS
    gamma = lowest * (highest / lowest) ** steps
    power = gamma ** (1 - p["particle_index"]) * gamma**4
    power *= gained / power.sum(0)
    cutoff = 1.5 * cgs.COMPTON_LENGTH * cgs.ELECTRON_GEV * gamma**3 / rho_c
    photons, (log_x, steady) = np.empty((len(r), len(energy))), bessel_table()
    moves = p["cutoff_scatter"] * (normal := np.linspace(-5, 5, 101))
    moved = [np.interp(log_x - move, log_x, steady) * np.exp(-2 * move) for move in moves]
    scattered = np.average(moved, 0, np.exp(-(normal**2) / 2))
    for i, e in enumerate(energy):
        integral = np.interp(np.log(e / cutoff), log_x, scattered)
        photons[:, i] = np.sum(power * 9 * 3**0.5 / (8 * np.pi) * integral / cutoff**2, 0)
    if p["compton_dominance"]:
        photons += _inverse_compton(gained, highest, energy, p)

    along = basis[0] + p["drift_share"] * sum(
        v[:, None] * e for v, e in zip(drift, basis, strict=True)
    )
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    azimuth = np.arctan2(along[:, 1], along[:, 0]) + np.sum(position * along, 1)
    kappa, zeta, out = np.radians(p["beam_width"]) ** -2, np.radians(p["zeta"]), []
    for phase in (np.arange(3 * bins) + 0.5) / (3 * bins) - p["phase_shift"]:
        cosine = np.cos(zeta) * along[:, 2]
        cosine += np.sin(zeta) * np.hypot(*along.T[:2]) * np.cos(azimuth + 2 * np.pi * phase)
        # The other hemisphere's cells shine the opposite way.
        beam = sum(np.exp(kappa * (side * cosine - 1)) for side in hemispheres)
        out.append(kappa / (2 * np.pi) * beam @ photons)
    return np.reshape(out, (bins, 3, -1)).mean(1) / (pulsar.distance * cgs.CM_PER_KPC) ** 2
