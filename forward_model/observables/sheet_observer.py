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

from forward_model.acceleration import departure
from forward_model.acceleration import sheet as law
from forward_model.acceleration.flow import checked
from forward_model.acceleration.scenarios import SheetScenario
from forward_model.base import lanes
from forward_model.base.errors import OutOfRangeError
from forward_model.emission import sheet
from forward_model.emission.radiation import ROW_STEP
from forward_model.emission.sheet import ALPHA_STEP, PHASES, SPREAD
from forward_model.field.sheet import SHAPE, volumes
from forward_model.trajectories.inclinations import Sheets

LOG_CUTOFFS = np.arange(-round(SPREAD / ROW_STEP), 60) * ROW_STEP
"""Of the rows, as in `sheet.Places`."""
_RINGS = 720  # of zeta, from pole to pole
_REACH = [10, 25, 155, 170], [5, 3.2, 3.2, 5]
"""By zeta, in standard deviations of the beam. Near the axis, most light is from beams' edges."""
_CENTRES = (np.arange(_RINGS) + 0.5) * np.pi / _RINGS
_SAMPLED = 4000  # cells, at most, that give the power on all the sky
_STRIPE, _IN_A_STRIPE = 2.0, 400  # degrees of zeta, and the cells that `_favoured` keeps there
_STEPS = 1.2207440846 ** -np.arange(1, 4)  # of the root of x^4 = x + 1
_GRAIN = 1.0  # degrees^2 by which the grid of phase itself widens a beam
_ANGLES = np.cos(np.arange(PHASES // 2 + 1) * 2 * np.pi / PHASES) - 1
TERMS = 1 + len(departure.TERMS)
_load = lanes.loading(TERMS)
_TOP_ROW = np.float32(len(LOG_CUTOFFS) - 1.001)


class _Cells(NamedTuple):
    """`quantities[quantity, cell]` are the law's, and then the drift. The rest are [cell, ...]."""

    quantities: np.ndarray
    terms: np.ndarray  # of a departure, if there is one
    volume: np.ndarray
    row: np.ndarray  # at a rate of `r_acc`
    ring: np.ndarray
    phase: np.ndarray  # in cells of the grid

    def part(self, which: Any) -> "_Cells":
        return _Cells(self.quantities[:, which], *(each[which] for each in self[1:]))

    def packed(self) -> "_Cells":
        found = _Cells(*map(np.ascontiguousarray, self))
        found.quantities.flags.writeable = False
        return found


class Light(NamedTuple):
    """Of some cells, each [cell]: the `power` over `r_acc`, and the `row` of the cutoff."""

    power: np.ndarray
    row: np.ndarray
    phase: np.ndarray
    terms: np.ndarray

    def departed(self, coefficients: np.ndarray) -> "Light":
        brighter, row = _departed(self.terms, departure.by_term(coefficients), self.row)
        return Light(np.exp(brighter, out=brighter) * self.power, row, self.phase, self.terms)

    def blurred(self, taps: np.ndarray) -> np.ndarray:
        """[row, phase]"""
        grid = np.zeros((int(self.row.max(initial=0)) + 2, PHASES + 1), np.float32)
        _deposit(self.power, self.row, self.phase, grid)
        return _blurred(grid, taps)


def _favoured(found: sheet.Places) -> np.ndarray:
    """[cell]: for how many cells each stands, where only some are kept.

    A bright one has the better chance, and each stripe of the sky gets as many. A Kronecker
    sequence over the grid picks them, which leaves far less noise than lots would.
    """
    stripe = (np.minimum(found.zeta, 180 - found.zeta) / _STRIPE).astype(int)
    chance = found.power**0.55 + 1e-30
    for _ in range(8):
        chance = np.minimum(chance * _IN_A_STRIPE / np.bincount(stripe, chance)[stripe], 1)
    return (_STEPS @ np.indices(SHAPE).reshape(3, -1) % 1 < chance) / chance


@lru_cache(maxsize=40)
def _sorted(
    library: Sheets, alpha: float, share: float, flexible: bool
) -> tuple[_Cells, np.ndarray, _Cells]:
    """Cells of both hemispheres, by ring; where each ring starts; and a sample of the whole sky.

    An unknown law gets every second cell.
    """
    cells = law.Cells(library.at(alpha))
    found = sheet.places(cells, law.PARAMETERS | {"r_acc": 1, "drift_share": share})
    weight = _favoured(found) if flexible else np.indices(SHAPE).sum(0).ravel() % 2 * 2
    north = _Cells(
        np.array([*(getattr(cells, name) for name in law.QUANTITIES), *cells.drift], np.float32),
        departure.terms(cells, alpha) if flexible else np.empty((len(weight), 0), np.float32),
        (volumes() * weight).astype(np.float32),
        ((0.5 * np.log(cells.r) - LOG_CUTOFFS[0]) / ROW_STEP).astype(np.float32),
        np.minimum(found.zeta * _RINGS / 180, _RINGS - 1).astype(np.int16),
        ((found.phase * PHASES - 0.5) % PHASES).astype(np.float32),
    ).part(weight > 0)
    south = north._replace(
        terms=departure.of_images(north.terms),
        ring=_RINGS - 1 - north.ring,
        phase=north.phase + PHASES // 2,
    )
    both = _Cells(
        np.c_[north.quantities, south.quantities],
        *map(np.concatenate, zip(north[1:], south[1:], strict=True)),
    )
    both.phase[:] %= PHASES
    step = len(both.ring) // _SAMPLED + 1 | 1
    sample = both.part(np.s_[::step])
    sample = sample._replace(volume=sample.volume * step).packed()
    both = both.part(np.argsort(both.ring, kind="stable")).packed()
    return both, np.searchsorted(both.ring, np.arange(_RINGS + 1)), sample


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
        below, own = min(int(place), self._steps - 1), self._scenario
        for node in (below, below + 1):
            if weight := max(1 - abs(place - node), 0):
                alpha = self._low + node * self._step
                yield weight, *_sorted(self._library, alpha, values["drift_share"], own.flexible)

    def _shining(self, cells: _Cells, weights: Any, values: Mapping[str, float]) -> Light:
        own, p, shape = self._scenario, SimpleNamespace(**values), cells.row.shape
        given: Any = SimpleNamespace(drift=cells.quantities[len(law.QUANTITIES) :])
        vars(given).update(zip(law.QUANTITIES, cells.quantities, strict=False))
        rate = checked(own, "rate", own.rate(given, p), shape, values) * np.float32(1 / p.r_acc)
        density = checked(own, "density", own.density(given, p), shape, values)
        row = np.log(rate + np.float32(1e-30)) * np.float32(0.75 / ROW_STEP) + cells.row
        if row.max(initial=0) > _TOP_ROW:
            raise OutOfRangeError(f"The rate of {own.name} must stay below 5000 times r_acc.")
        power = density * rate * cells.volume * weights
        return Light(power, np.maximum(row, 0), cells.phase, cells.terms)

    def _departed(self, light: Light, values: Mapping[str, float]) -> Light:
        flexible = self._scenario.flexible
        return light.departed(departure.coefficients_in(values)) if flexible else light

    def facing(self, values: Mapping[str, float]) -> Light:
        """Per solid angle, and before any departure."""
        zeta, width = np.radians([values["zeta"], values["beam_width"]])
        reach = width * np.interp(values["zeta"], *_REACH)
        first, last = np.searchsorted(_CENTRES, [zeta - reach, zeta + reach])
        rings, weights, parts = _CENTRES[first:last], np.zeros(_RINGS, np.float32), []
        weights[first:last] = np.exp((np.cos(rings - zeta) - 1) / width**2)
        weights[first:last] *= i0e(np.sin(rings) * np.sin(zeta) / width**2) / (2 * np.pi * width**2)
        for share, cells, starts, _ in self._around(values):
            near = cells.part(slice(starts[first], starts[last]))
            own = np.repeat(weights * np.float32(share), np.diff(starts) * (weights > 0))
            parts.append(self._shining(near, own, values))
        return Light(*map(np.concatenate, zip(*parts, strict=True)))

    def seen(self, values: Mapping[str, float]) -> np.ndarray:
        """[row of `LOG_CUTOFFS`, phase]: the power per solid angle."""
        return self._departed(self.facing(values), values).blurred(blur(values))

    def totals(self, values: Mapping[str, float]) -> np.ndarray:
        """[2, row], as `SkyMaps.total`, to a few per cent."""
        out = np.zeros((2, len(LOG_CUTOFFS)))
        for share, _, _, sample in self._around(values):
            light = self._departed(self._shining(sample, np.float32(share), values), values)
            _by_row(light.power, light.row, np.log(sample.quantities[0]), out)
        return out


def blur(values: Mapping[str, float]) -> np.ndarray:
    """The beam in phase, from its centre on, in cells of the grid."""
    zeta, width = np.radians([values["zeta"], values["beam_width"]])
    sines = np.sin(zeta) * np.hypot(np.sin(zeta), width)  # near the axis, light is from farther out
    taps = np.exp(_ANGLES * (sines / (width**2 - np.radians(1) ** 2 * _GRAIN * sines)))
    return taps[taps > 1e-4].astype(np.float32)


@lanes.kernel
def _departed(terms: np.ndarray, both: np.ndarray, row: np.ndarray) -> np.ndarray:
    """[gain in ln(power) | new row, cell], for coefficients `departure.by_term`."""
    out, of_power, of_row = (
        np.empty((2, len(row)), np.float32),
        _load(both, 0),
        _load(both, TERMS) / ROW_STEP,
    )
    for i in range(len(row)):
        own = _load(terms, i * TERMS)
        out[0, i], out[1, i] = lanes.total(own * of_power), lanes.total(own * of_row)
    for i in range(len(row)):
        out[0, i] = min(out[0, i], np.float32(30))
        out[1, i] = min(max(out[1, i] + row[i], np.float32(0)), _TOP_ROW)
    return out


@njit(cache=True, fastmath=True)
def _deposit(power: np.ndarray, row: np.ndarray, phase: np.ndarray, grid: np.ndarray) -> None:
    """Share each cell between four of `grid[row, phase]`."""
    flat, stride = grid.reshape(-1), np.uint32(grid.shape[1])
    for i in range(len(power)):
        below, left = np.uint32(row[i]), np.uint32(phase[i])
        up, right = power[i] * (row[i] - np.float32(below)), phase[i] - np.float32(left)
        down, at = power[i] - up, below * stride + left
        flat[at] += down - down * right
        flat[at + np.uint32(1)] += down * right
        flat[at + stride] += up - up * right
        flat[at + stride + np.uint32(1)] += up * right


@njit(cache=True, fastmath=True)
def _blurred(grid: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Periodically, by symmetric `taps` that start at the centre. The last column is the first."""
    out, turns = np.zeros((len(grid), PHASES), np.float32), np.empty(3 * PHASES, np.float32)
    taps = taps.copy()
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
def _by_row(power: np.ndarray, row: np.ndarray, log_r: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(power)):
        below = int(row[i])
        up = power[i] * (row[i] - below)
        for at, part in ((below, power[i] - up), (below + 1, up)):
            out[0, at] += part
            out[1, at] += part * log_r[i]
