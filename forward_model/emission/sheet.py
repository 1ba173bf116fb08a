"""The current sheet's light on the sky, which serves every pulsar.

At the radiation-reaction limit a cell radiates what it gains, and the period and `r_acc` only scale
its power and its cutoff. So maps of the sky are made once, at nodes of alpha and `sheet_index`,
and a prediction interpolates them.
"""

from collections.abc import Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from forward_model.acceleration import sheet as law
from forward_model.base.folders import derived_folder
from forward_model.base.pulsar import COMPTON_LENGTH, ELECTRON_GEV, ELECTRON_RADIUS
from forward_model.base.storage import mapped
from forward_model.emission.radiation import ROW_STEP
from forward_model.field.sheet import volumes
from forward_model.trajectories.inclinations import Sheets

ALPHA_STEP, INDEX_STEP, INDICES = 2.5, 0.6, 7
ZETA_STEP, ZETAS, PHASES = 2.0, 46, 200
DEPTHS = np.array([34, 25, 19, 15, 12, 10, 8, 7, 6, 5, 4, 3, 2, 1, 0])
"""The maps' cutoffs, in rows of the radiation's grid below the highest."""
SPREAD = 9 * np.log(2)
"""The particles' power law starts at an eighth of `reference_gamma`: so far below in ln(cutoff)."""
_GRAIN = 1.2  # degrees^2 by which the grid itself widens a beam


class Places(NamedTuple):
    """Each [cell], at r_acc = 1. `log_cutoff` is over that of `reference_gamma`."""

    r: np.ndarray
    log_cutoff: np.ndarray
    power: np.ndarray
    zeta: np.ndarray
    phase: np.ndarray


def reference_gamma(r_acc: float | np.ndarray, light_cylinder: float) -> np.ndarray:
    """Where the loss balances `r_acc`, on a path as curved as the light cylinder."""
    return np.power(1.5 * r_acc * light_cylinder**2 / ELECTRON_RADIUS, 0.25)


def cutoff(gamma: np.ndarray, rho_c: float | np.ndarray) -> np.ndarray:
    """In GeV."""
    return 1.5 * COMPTON_LENGTH * ELECTRON_GEV * gamma**3 / rho_c


def places(cells: law.Cells, values: Mapping[str, Any], scenario: Any = law) -> Places:
    """By the `scenario`'s rate and density. A path's radius of curvature is taken to be r."""
    p = SimpleNamespace(**{"r_acc": 1, **values})
    rate, along = scenario.rate(cells, p) / (p.r_acc or 1), law.direction(cells, p)
    angle = np.arctan2(along[:, 1], along[:, 0]) + np.einsum("cx,cx->c", cells.position, along)
    return Places(
        cells.r,
        0.75 * np.log(rate + 1e-30) + 0.5 * np.log(cells.r),
        scenario.density(cells, p) * rate * volumes(),
        np.degrees(np.arccos(along[:, 2].clip(-1, 1))),
        -angle / (2 * np.pi),
    )


class SkyMaps:
    """`power[alpha, index, zeta, cutoff, phase]` is per solid angle.

    `total[alpha, index, 2, cutoff]` holds its integral, and that of power times ln r.
    `log_cutoffs` are as in `Places`. With the shipped constants all maps are made at once, and
    cached. With others, `prepare` makes those that are needed.
    """

    def __init__(self, library: Sheets, constants: Mapping[str, float]) -> None:
        self._library, self._constants = library, constants
        low, high = library.alphas[0], library.alphas[-1]
        self.alphas = np.linspace(low, high, max(round((high - low) / ALPHA_STEP), 1) + 1)
        shipped = law.PARAMETERS, law.PARAMETERS | law.OTHER_CONSTANTS
        if any(constants.items() <= each.items() for each in shipped):
            folder = derived_folder("maps", f"{library.checksum} {constants}")
            self._hold(mapped(folder / "maps.npy", self._complete))
        else:
            self._begin()

    def _hold(self, record: np.ndarray) -> None:
        """Always read-only, or the kernels would be compiled twice."""
        self._record, view = record, np.asarray(record).view()
        view.flags.writeable = False
        self.log_cutoffs, self.total, self.power = view["log_cutoffs"], view["total"], view["power"]

    def _begin(self) -> None:
        nodes, rows = (len(self.alphas), INDICES), len(DEPTHS)
        fields = [("log_cutoffs", "f8", (rows,)), ("total", "f8", (*nodes, 2, rows))]
        self._hold(np.zeros((), [*fields, ("power", "f4", (*nodes, ZETAS, rows, PHASES))]))
        some = np.linspace(self.alphas[0], self.alphas[-1], 4)
        top = max(self._places(alpha, np.zeros(1)).log_cutoff.max() for alpha in some)
        self._record["log_cutoffs"] = top - ROW_STEP * DEPTHS

    def _complete(self) -> np.ndarray:
        self._begin()
        self.prepare(np.ones(self.total.shape[:2], bool))
        return self._record

    def _places(self, alpha: float, indices: np.ndarray) -> Places:
        """Their power is [index, cell]."""
        given: dict[str, Any] = {**self._constants, "sheet_index": np.float32(indices[:, None])}
        return places(law.Cells(self._library.at(alpha)), given)

    def prepare(self, wanted: np.ndarray) -> None:
        """The maps that are marked in `wanted[alpha, index]`."""
        from scipy.sparse import csr_array

        power, total = self._record["power"], self._record["total"]
        for node in np.flatnonzero(wanted.any(1)):
            indices = np.flatnonzero(wanted[node])
            found = self._places(self.alphas[node], INDEX_STEP * indices)
            targets, shares = self._sharing(found)
            starts = np.arange(0, targets.size + 1, targets.shape[1])
            shape = len(targets), (2 * ZETAS - 1) * len(DEPTHS) * PHASES
            skies = found.power @ csr_array((shares.ravel(), targets.ravel(), starts), shape)
            rows = (targets // PHASES % len(DEPTHS)).ravel()
            by_cutoff = csr_array((shares.ravel(), rows, starts), (len(targets), len(DEPTHS)))
            for moment, weights in enumerate((found.power, found.power * np.log(found.r))):
                total[node, indices, moment] = 2 * weights @ by_cutoff
            for index, sky in zip(indices, skies, strict=True):
                sky = sky.reshape(-1, len(DEPTHS), PHASES).astype(np.float32)
                both = sky + np.roll(sky[::-1], PHASES // 2, 2)  # with the other hemisphere's
                power[node, index] = _beamed(both, self._constants["beam_width"])

    def _sharing(self, found: Places) -> tuple[np.ndarray, np.ndarray]:
        """[cell, 8]: the nearest nodes of [zeta, cutoff, phase], and each one's share."""
        zeta = np.minimum(found.zeta / ZETA_STEP, 2 * ZETAS - 2.001)
        row = np.interp(found.log_cutoff, self.log_cutoffs, np.arange(len(DEPTHS)))
        axes = zeta, np.minimum(row, len(DEPTHS) - 1.001), found.phase * PHASES - 0.5
        targets, shares = np.zeros((1, len(row)), np.int32), np.ones((1, len(row)))
        for place, size in zip(axes, (2 * ZETAS - 1, len(DEPTHS), PHASES), strict=True):
            below = np.floor(place).astype(np.int32)
            targets = np.r_[targets * size + below % size, targets * size + (below + 1) % size]
            shares = np.r_[shares * (below + 1 - place), shares * (place - below)]
        return targets.T, shares.T


@lru_cache(maxsize=1)  # they take 135 MB
def open_maps(library: Sheets, constants: tuple[tuple[str, float], ...]) -> SkyMaps:
    return SkyMaps(library, dict(constants))


def _beamed(sky: np.ndarray, width: float) -> np.ndarray:
    """The northern half of `sky[zeta, cutoff, phase]`, convolved on the sphere."""
    from scipy import fft

    kernel = _beam(width)
    waves = np.ascontiguousarray(fft.rfft(sky)[..., : len(kernel)].transpose(2, 0, 1))
    waves = (kernel @ waves.view(np.float32)).view(np.complex64)
    return fft.irfft(waves.transpose(1, 2, 0), PHASES).clip(0)


@lru_cache(maxsize=2)
def _beam(width: float) -> np.ndarray:
    """[harmonic, seen zeta, emitted zeta]: von Mises and Fisher's distribution, by phase cell."""
    kappa = 1 / np.radians(np.sqrt(width**2 - _GRAIN)) ** 2
    emitted = np.radians(ZETA_STEP) * np.arange(2 * ZETAS - 1)
    seen, turn = emitted[:ZETAS, None], np.cos(np.arange(PHASES) * 2 * np.pi / PHASES)
    cosine = np.cos(seen) * np.cos(emitted) + np.sin(seen) * np.sin(emitted) * turn[:, None, None]
    density = (
        kappa / (2 * np.pi * -np.expm1(-2 * kappa)) * np.exp(np.maximum(kappa * (cosine - 1), -40))
    )
    return np.fft.rfft(density, axis=0).real.astype(np.float32)
