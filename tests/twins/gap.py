"""The paper's calculation step by step, in plain NumPy and at the paper's resolution.

It tests the fast path and is the benchmark's baseline. The two share only the solved field,
its rim, and the physical constants.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import integrate, ndimage, special

from forward_model.base import pulsar as cgs
from forward_model.base.pulsar import Pulsar
from forward_model.field.sampling import sample
from forward_model.field.steady import AnyField, SteadyField
from forward_model.trajectories.tracing import STEP, TIGHTEST, TURNING, find_rim, footpoints, to_lab

DS = 0.001
_LONGEST = 2.6
_FAN, _CROWDING = np.radians(262), 0.8  # lines fan out from this azimuth, so more start there


@dataclass(frozen=True)
class Lines:
    """Arrays [step, line] at path lengths `s`, and each line's footprint in the label x."""

    s: np.ndarray
    r: np.ndarray
    rho_c: np.ndarray
    zeta: np.ndarray
    phase: np.ndarray
    radiates: np.ndarray
    footprint: np.ndarray


def trace(
    field: AnyField, gap: tuple[float, float] = (0.77, 0.83), rings: int = 7, azimuths: int = 360
) -> Lines:
    """Follow the drift velocity in the lab frame (appendix A)."""
    width, steady = (gap[1] - gap[0]) / (rings - 1), isinstance(field, SteadyField)
    even = 2 * np.pi * np.arange(azimuths) / azimuths
    around, spacing = even - _CROWDING * np.sin(even - _FAN), 1 - _CROWDING * np.cos(even - _FAN)
    r_ovc = np.repeat(np.linspace(*gap, rings), azimuths)
    widths = np.repeat(width * np.r_[0.5, np.ones(rings - 2), 0.5], azimuths)
    rim = np.tile(find_rim(field, around), rings)

    def drift(position: np.ndarray, time: float) -> np.ndarray:
        b, slip, _ = sample(field, to_lab(position, np.array(-time)))
        b, slip = (
            to_lab(v / np.linalg.norm(b, axis=1)[:, None], np.array(time)) for v in (b, slip)
        )
        across = np.cross(slip - np.cross(np.cross([0, 0, 1], position), b), b)
        spare = 1 - np.sum(across**2, 1, keepdims=True)
        if not steady:  # no velocity in the current sheet, where corotation would need E > B
            return across + np.sqrt(np.where(spare < 0, np.nan, spare)) * b
        outwards = np.sum(b * position, 1) / np.linalg.norm(position, axis=1)
        v = across + np.sqrt(spare.clip(0)) * np.clip(outwards / TURNING, -1, 1)[:, None] * b
        return v / np.linalg.norm(v, axis=1, keepdims=True)

    s = np.arange(STEP, _LONGEST, DS)
    position, direction = np.empty((2, len(s), len(rim), 3))
    radiates, alive = np.empty((len(s), len(rim)), bool), np.ones(len(rim), bool)
    here = to_lab(footpoints(field.alpha, r_ovc * rim, np.tile(around, rings)), s[0])
    velocity = drift(here, s[0])
    for i, time in enumerate(s):
        new = drift(here + velocity * DS / 2, time + DS / 2)
        alive &= steady | (np.sum(new * here, 1) > 0) & (np.linalg.norm(here, axis=1) < 2.08)
        if steady:
            turn = np.linalg.norm(new - velocity, axis=1, keepdims=True)
            most = DS / (TIGHTEST * np.minimum(np.sum(here**2, 1, keepdims=True), 1))
            sideways = new - np.sum(new * velocity, 1, keepdims=True) * velocity
            steered = velocity + most * sideways / (
                np.linalg.norm(sideways, axis=1)[:, None] + 1e-300
            )
            new = np.where(turn > most, steered / np.linalg.norm(steered, axis=1)[:, None], new)
        velocity = np.where(alive[:, None], new, velocity)
        position[i], direction[i], radiates[i] = here + velocity * DS / 2, velocity, alive
        here = here + velocity * DS
    s = s + DS / 2

    padded = np.pad(direction, ((200, 200), (0, 0), (0, 0)), "reflect", reflect_type="odd")
    smooth = ndimage.gaussian_filter1d(padded, 50, axis=0)[200:-200]
    smooth /= np.linalg.norm(smooth, axis=-1, keepdims=True)
    raw, bent = (np.linalg.norm(np.gradient(n, DS, axis=0), axis=-1) for n in (direction, smooth))
    blend = np.interp(s, [0.075, 0.15], [0, 1])[:, None]
    n = direction + blend[..., None] * (smooth - direction)
    n /= np.linalg.norm(n, axis=-1, keepdims=True)
    r = np.linalg.norm(position, axis=-1)
    angle = s[:, None] - np.arctan2(n[..., 1], n[..., 0]) - np.sum(position * n, -1)
    return Lines(
        s,
        r,
        1 / np.maximum(raw + blend * (bent - raw), 1e-9),
        np.degrees(np.arccos(n[..., 2])),
        angle / (2 * np.pi),
        radiates & (r < 2),
        rim**2 * r_ovc * widths * np.tile(spacing, rings) * 2 * np.pi / azimuths,
    )


@cache
def bessel_table() -> tuple[np.ndarray, np.ndarray]:
    log_x = np.linspace(np.log(1e-9), np.log(600), 8000)
    integrand = (special.kv(5 / 3, np.exp(log_x)) * np.exp(log_x))[::-1]
    return log_x, integrate.cumulative_trapezoid(integrand, -log_x[::-1], initial=0)[::-1]


def dnde(
    lines: Lines,
    pulsar: Pulsar,
    energy: np.ndarray,
    bins: int = 100,
    *,
    zeta: float,
    r_acc_low: float,
    r_acc_high: float,
    norm: float = 1.0,
    phase_shift: float = 0.0,
) -> np.ndarray:
    """dN/dE [phase, energy] in 1/cm2/s/GeV, in `bins` phase bins (appendix B)."""
    r_lc = pulsar.light_cylinder
    step, gamma = DS * r_lc, np.empty_like(lines.r)
    now = np.full(len(lines.footprint), 1 + r_acc_low * max(STEP * r_lc - cgs.STAR_RADIUS, 0))
    for i, s in enumerate(lines.s):
        if s * r_lc > cgs.STAR_RADIUS:
            rate = np.where(lines.r[i] < 1, r_acc_low, r_acc_high)
            loss = 2 / 3 * cgs.ELECTRON_RADIUS * now**3 / (lines.rho_c[i] * r_lc) ** 2
            gamma[i] = now
            now = now + step * (rate - loss * now) / (1 + 2 * step * loss)  # Crank-Nicolson
            gamma[i] = (gamma[i] + now) / 2
        else:
            gamma[i] = 1

    cap = cgs.STAR_RADIUS**3 / r_lc * lines.footprint
    injected = norm * pulsar.b_polar / (pulsar.period * cgs.ELECTRON_CHARGE) * cap
    fine_structure, half_width = cgs.ELECTRON_RADIUS / cgs.COMPTON_LENGTH, 7**0.5
    fine = 20 * bins
    out = np.zeros((fine, len(energy)))
    for sight, turn in ((zeta, 0.0), (180 - zeta, 0.5)):
        seen = np.nonzero((np.abs(lines.zeta - sight) < half_width) & lines.radiates)
        window = 15 / 16 * (1 - ((lines.zeta[seen] - sight) / half_width) ** 2) ** 2
        g, rho_c = gamma[seen], lines.rho_c[seen] * r_lc
        log_cutoff = np.log(1.5 * cgs.COMPTON_LENGTH * g**3 * cgs.ELECTRON_GEV / rho_c)
        photons = fine_structure / (3**0.5 * np.pi * cgs.COMPTON_LENGTH * g**2 * cgs.ELECTRON_GEV)
        photons *= injected[seen[1]] * step * window / np.radians(half_width)
        index = np.floor((lines.phase[seen] + turn + phase_shift) * fine).astype(int) % fine
        for j, e in enumerate(energy):
            weight = photons * np.interp(np.log(e) - log_cutoff, *bessel_table())
            out[:, j] += np.bincount(index, weight, fine)
    # The window is as wide on the sky in phase as it is in zeta.
    sine = np.sin(np.radians(zeta))
    across = (
        np.maximum(
            1 - (np.arange(-fine // 4, fine // 4 + 1) / fine * 360 * sine / half_width) ** 2, 0
        )
        ** 2
    )
    across = np.trim_zeros(across)
    out = ndimage.convolve1d(out, across / across.sum(), axis=0, mode="wrap")
    out = out.reshape(bins, -1, len(energy)).sum(1)
    area = sine * 2 * np.pi / bins * (pulsar.distance * cgs.CM_PER_KPC) ** 2
    return out / area
