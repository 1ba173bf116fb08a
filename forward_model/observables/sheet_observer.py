"""The current sheet's light for one observer, summed over the cells that face it, by any law.

A cell's place on the sky does not hang on the law. So each inclination's cells are sorted once by
their angle from the spin axis, and those within reach of a beam are then one slice. The beam, von
Mises and Fisher's, is taken as a product: of a weight in zeta, and of a blur in phase.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.special import i0e

from forward_model.acceleration import sheet as law
from forward_model.acceleration.flow import checked
from forward_model.acceleration.scenarios import SheetScenario
from forward_model.base.errors import OutOfRangeError
from forward_model.emission import sheet
from forward_model.emission.radiation import ROW_STEP
from forward_model.emission.sheet import ALPHA_STEP, PHASES, SPREAD
from forward_model.field.sheet import SHAPE, volumes
from forward_model.trajectories.inclinations import Sheets

LOG_CUTOFFS = np.arange(-round(SPREAD / ROW_STEP), 60) * ROW_STEP
"""Of the rows, as in `sheet.Places`."""
_RINGS, _REACH = 360, 3.5  # of zeta, from the axis to the equator; standard deviations of the beam
_CENTRES = (np.arange(_RINGS) + 0.5) * np.pi / 2 / _RINGS
_SAMPLED = 11  # one cell in so many gives the power on all the sky
_GRAIN = 1.0  # degrees^2 by which the grid of phase itself widens a beam
_ANGLES = np.cos(np.arange(PHASES // 2 + 1) * 2 * np.pi / PHASES) - 1


class _Cells(NamedTuple):
    """Each array ends in [cell]. `quantities` are the law's, and then the drift."""

    quantities: np.ndarray
    volume: np.ndarray
    row: np.ndarray  # at a rate of `r_acc`
    ring: np.ndarray
    phase: np.ndarray  # in cells of the grid

    def part(self, which: Any) -> "_Cells":
        return _Cells(*(each[..., which] for each in self))


@lru_cache(maxsize=40)
def _sorted(library: Sheets, alpha: float, share: float) -> tuple[_Cells, np.ndarray, _Cells]:
    """Every second cell, by ring; where each ring starts; and a sample of the whole sky.

    A cell that shines southwards stands for its image through the star's centre.
    """
    cells = law.Cells(library.at(alpha))
    found = sheet.places(cells, law.PARAMETERS | {"r_acc": 1, "drift_share": share})
    south = found.zeta > 90
    ring = np.minimum(np.where(south, 180 - found.zeta, found.zeta) * _RINGS / 90, _RINGS - 1)
    quantities = [*(getattr(cells, name) for name in law.QUANTITIES), *cells.drift]
    row = (0.5 * np.log(cells.r) - LOG_CUTOFFS[0]) / ROW_STEP
    phase = ((found.phase + south / 2) * PHASES - 0.5) % PHASES
    own = np.array(quantities, np.float32), volumes().astype(np.float32), row.astype(np.float32)
    every = _Cells(*own, ring.astype(np.int16), phase.astype(np.float32))
    chequer = np.flatnonzero(np.indices(SHAPE).sum(0) % 2)
    half = every.part(chequer[np.argsort(every.ring[chequer], kind="stable")])
    half, sample = (
        _Cells(*map(np.ascontiguousarray, x)) for x in (half, every.part(np.s_[::_SAMPLED]))
    )
    half.quantities.flags.writeable = sample.quantities.flags.writeable = False
    return half, np.searchsorted(half.ring, np.arange(_RINGS + 1)), sample


class Observer:
    """Its light is mixed from that of the inclinations on either side, as the maps' is."""

    def __init__(self, library: Sheets, scenario: SheetScenario) -> None:
        self._library, self._scenario = library, scenario
        self._low, span = library.alphas[0], library.alphas[-1] - library.alphas[0]
        self._steps = max(round(span / ALPHA_STEP), 1)
        self._step = max(span / self._steps, 1e-9)

    def _around(self, values: Mapping[str, float]) -> Iterator[tuple[Any, ...]]:
        """The weight and the `_sorted` cells of each inclination."""
        place = (values["alpha"] - self._low) / self._step
        below = min(int(place), self._steps - 1)
        for node in (below, below + 1):
            if weight := max(1 - abs(place - node), 0):
                alpha = self._low + node * self._step
                yield weight, *_sorted(self._library, alpha, values["drift_share"])

    def _shining(self, cells: _Cells, values: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """[cell]: the power over `r_acc`, and the row of the cutoff."""
        own, p, shape = self._scenario, SimpleNamespace(**values), cells.row.shape
        given: Any = SimpleNamespace(drift=cells.quantities[len(law.QUANTITIES) :])
        vars(given).update(zip(law.QUANTITIES, cells.quantities, strict=False))
        rate = checked(own, "rate", own.rate(given, p), shape, values) * np.float32(1 / p.r_acc)
        density = checked(own, "density", own.density(given, p), shape, values)
        row = np.log(rate + np.float32(1e-30)) * np.float32(0.75 / ROW_STEP) + cells.row
        if row.max(initial=0) >= len(LOG_CUTOFFS) - 1:
            raise OutOfRangeError(f"The rate of {own.name} must stay below 5000 times r_acc.")
        return density * rate * cells.volume, np.maximum(row, 0)

    def seen(self, values: Mapping[str, float]) -> np.ndarray:
        """[row of `LOG_CUTOFFS`, phase]: the power per solid angle, with zeta folded north."""
        zeta, width = np.radians([min(values["zeta"], 180 - values["zeta"]), values["beam_width"]])
        first, last = np.searchsorted(_CENTRES, [zeta - _REACH * width, zeta + _REACH * width])
        rings, weights = _CENTRES[first:last], np.zeros((2, _RINGS), np.float32)
        weights[:, first:last] = np.exp(
            (np.cos([rings - zeta, np.pi - rings - zeta]) - 1) / width**2
        )
        weights[:, first:last] *= i0e(np.sin(rings) * np.sin(zeta) / width**2) / (
            np.pi * width**2
        )  # for every second cell
        grid, top = np.zeros((len(LOG_CUTOFFS), PHASES + 1), np.float32), 0
        images = 1 + (np.pi - 2 * zeta < 2 * _REACH * width)  # near the equator, both shine our way
        for weight, cells, starts, _ in self._around(values):
            facing = cells.part(slice(starts[first], starts[last]))
            power, row = self._shining(facing, values)
            own = np.float32(weight) * weights[:images]
            top = max(top, _deposit(power, row, facing.ring, facing.phase, own, grid))
        # Near the axis, the light that is seen comes from rather farther out.
        sines = np.sin(zeta) * np.hypot(np.sin(zeta), width)
        blur = np.exp(_ANGLES * (sines / (width**2 - np.radians(1) ** 2 * _GRAIN * sines)))
        return _blurred(grid[: top + 2], blur[blur > 1e-4].astype(np.float32))

    def totals(self, values: Mapping[str, float]) -> np.ndarray:
        """[2, row], as `SkyMaps.total`, to a few per cent."""
        out = np.zeros((2, len(LOG_CUTOFFS)))
        for weight, _, _, sample in self._around(values):
            _by_row(
                *self._shining(sample, values), sample.quantities[0], 2 * _SAMPLED * weight, out
            )
        return out[:, : out[0].nonzero()[0].max(initial=0) + 1]


@njit(cache=True, fastmath=True)
def _deposit(
    power: np.ndarray,
    row: np.ndarray,
    ring: np.ndarray,
    phase: np.ndarray,
    weights: np.ndarray,
    grid: np.ndarray,
) -> int:
    """Share each cell between four of `grid[row, phase]`, and give the highest row.

    `weights[image, ring]` is for the cells themselves, and then for any images, half a turn later.
    """
    flat, stride, top = grid.reshape(-1), np.uint32(grid.shape[1]), np.uint32(0)
    for image, weight in enumerate(weights):
        for i in range(len(power)):
            below, left = np.uint32(row[i]), np.uint32(phase[i])
            whole, right = power[i] * weight[np.uint16(ring[i])], phase[i] - np.float32(left)
            up, top = whole * (row[i] - np.float32(below)), max(top, below)
            left += np.uint32(image * PHASES // 2)
            at = below * stride + (left if left < PHASES else left - np.uint32(PHASES))
            flat[at] += (whole - up) * (1 - right)
            flat[at + np.uint32(1)] += (whole - up) * right
            flat[at + stride] += up * (1 - right)
            flat[at + stride + np.uint32(1)] += up * right
    return int(top)


@njit(cache=True, fastmath=True)
def _blurred(grid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Periodically, by symmetric `taps` that start at the centre. The last column is the first."""
    out, turns = np.zeros((len(grid), PHASES), np.float32), np.empty(3 * PHASES, np.float32)
    taps[0] /= 2
    taps[PHASES // 2 :] /= 2
    taps *= np.float32(PHASES / (2 * taps.sum()))
    for row in range(len(grid)):
        for turn in range(3):
            turns[turn * PHASES : (turn + 1) * PHASES] = grid[row, :PHASES]
            turns[turn * PHASES] += grid[row, PHASES]
        own = out[row]
        for n, tap in enumerate(taps):
            before, after = turns[PHASES - n :], turns[PHASES + n :]
            for j in range(PHASES):
                own[j] += tap * (before[j] + after[j])
    return out


@njit(cache=True, fastmath=True)
def _by_row(
    power: np.ndarray, row: np.ndarray, r: np.ndarray, weight: float, out: np.ndarray
) -> None:
    for i in range(len(power)):
        below, log_r = int(row[i]), np.log(r[i])
        up = weight * power[i] * (row[i] - below)
        for at, part in ((below, weight * power[i] - up), (below + 1, up)):
            out[0, at] += part
            out[1, at] += part * log_r
