"""Where the phase shift probably lies: the light curves' density, simplified, at every shift.

It only guides the sampler, which then asks the true likelihood. So it may be rough, but it must
not be too sure. It takes one typical kernel and one amplitude for all bands, lets the size of the
errors float, and has heavy tails. The filter is `kalman`'s, with a shift in each lane.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numba import carray, njit, types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from fitter.likelihood.kalman import WIDTH, get, load, put, spread, times
from fitter.likelihood.kernels import LAG
from fitter.likelihood.views import FINE_EDGES, SHIFTS
from forward_model.base import lanes
from forward_model.base.lanes import Lanes, inline, kernel_using, step, store

_IN_PHASE, _COHERENCE = 0.62, 0.91
_LEAST_ERROR = 0.3  # or a bright pulsar's guide would shift with its error, by many true widths
_TAIL, _FLOOR = 4, 0.01
_PHASES, _STRIDE = len(FINE_EDGES) - 1, 5
_TRIED = _PHASES // _STRIDE
"""The filter runs at every `_STRIDE`th of the model's phases, and its results are interpolated."""
_NODES = 6
_VECTORS = -(-_TRIED // WIDTH)
_ROOM = _TRIED + (_VECTORS + 1) * WIDTH


class Alignment:
    """`counts` and their `variance` are [band, cell]; the bands lie at ln(GeV) of `energy`."""

    def __init__(
        self, counts: np.ndarray, variance: np.ndarray, edges: np.ndarray, energy: np.ndarray
    ) -> None:
        widths = np.diff(edges)
        self._unit, self._count = np.sqrt(variance.mean(1)), counts.size
        unit = self._unit[:, None]
        contrast = (counts - counts.sum(1, keepdims=True) * widths) / unit
        decay = _IN_PHASE ** (np.r_[np.inf, widths[1:] + widths[:-1]] / (2 * LAG))
        across = _COHERENCE ** (np.abs(energy[:, None] - energy) / np.log(3))
        fresh = (1 - decay**2)[:, None, None] * across
        parts = contrast, variance / unit**2, widths, decay, fresh
        whole, part = np.divmod(edges % 1 * _PHASES, 1)
        sides = np.add.outer(whole.astype(int), [0, 1])
        places = sides % _STRIDE * _ROOM + sides // _STRIDE  # in the array of `_integrate`
        floats = (each.astype(np.float32) for each in (part, *parts))
        self._known = places, *floats, (0,) * len(counts)

    def density(
        self, profiles: np.ndarray, pulsed: np.ndarray, doubt: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """[point, shift], with a mean of 1, for the unshifted `profiles[point, band, phase]`.

        The `pulsed` counts and the `doubt` in them are [point, band].
        """
        sizes = (
            np.stack([pulsed, doubt, np.hypot(error, _LEAST_ERROR)[:, None] * pulsed], -1)
            / self._unit[:, None]
        )
        misfits = _misfits(profiles, sizes.astype(np.float32), *self._known)
        return _densities(misfits, self._count, *_interpolation())


@step
def _integrate(profile: np.ndarray, sums: np.ndarray) -> None:
    """The integral of the profile over its mean, less 1: [phase % _STRIDE, phase // _STRIDE].

    It is periodic, and is repeated to the rows' ends.
    """
    total, before = 0.0, 0.0
    for i in range(_TRIED):
        part = 0.0
        for j in range(_STRIDE):
            part += profile[i * _STRIDE + j]
        total += part
    per_total, even = (1 / total, 1 / _PHASES) if total > 1e-300 else (0.0, 0.0)
    for i in range(_TRIED):
        part = 0.0
        for j in range(_STRIDE):
            sums[j * _ROOM + i] = before + part
            part += profile[i * _STRIDE + j] * per_total - even
        before += part
    for j in range(0, _STRIDE * _ROOM, _ROOM):
        for i in range(j, j + _ROOM - _TRIED, WIDTH):
            store(sums, i + _TRIED, load(sums, i))


@step
def _shift_into_cells(
    sums: np.ndarray,
    vector: int,
    places: np.ndarray,
    parts: np.ndarray,
    widths: np.ndarray,
    error: float,
    out: np.ndarray,
) -> None:
    """out[cell, excess | the error's size, lane], for profiles that are ever earlier."""
    start = spread(0)
    for edge in range(len(parts)):
        low = load(sums, places[edge, 0] + vector * WIDTH)
        stop = low + (load(sums, places[edge, 1] + vector * WIDTH) - low) * parts[edge]
        if edge:
            excess, width = stop - start, widths[edge - 1]
            put(out, 2 * edge - 2, excess)
            put(out, 2 * edge - 1, spread(width * error))
        start = stop


@intrinsic
def _on_stack(typing: Any, bands: Any) -> Any:
    """Room for the filter's memory. The compiler can keep this, unlike an array's, in registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, count = context.get_value_type(lanes.LanesType(WIDTH)), len(bands)
        room = cgutils.alloca_once(builder, vector, size=count * (count + 3))
        return builder.bitcast(room, context.get_value_type(signature.return_type))

    return types.CPointer(types.float32)(bands), generate


@step
def _predict(memory: np.ndarray, bands: tuple, decay: float, fresh: np.ndarray) -> None:
    """`memory` holds the covariance, the gain, and the means of residuals and shapes."""
    count, kept = len(bands), decay * decay
    for j in range(count):
        for at in (count * count + count + j, count * count + 2 * count + j):
            put(memory, at, get(memory, at) * decay)
        for k in range(count):
            if k <= j:
                put(memory, j * count + k, get(memory, j * count + k) * kept + fresh[j, k])


@step
def _take_in(
    memory: np.ndarray, bands: tuple, band: int, size: Lanes, noise: float, columns: tuple
) -> tuple[Lanes, ...]:
    """One band of a cell: its variance, and the three products of its two whitened columns."""
    count = len(bands)
    gain, means = count * count, count * count + count
    for k in range(count):
        put(memory, gain + k, get(memory, max(band, k) * count + min(band, k)) * size)
    variance = lanes.maximum(get(memory, gain + band) * size + noise, noise)
    inverse = 1 / variance
    residual = columns[0] - get(memory, means + band) * size
    shape = columns[1] - get(memory, means + count + band) * size
    for j in range(count):
        pull = get(memory, gain + j) * inverse
        put(memory, means + j, get(memory, means + j) + pull * residual)
        put(memory, means + count + j, get(memory, means + count + j) + pull * shape)
        for k in range(count):
            if k <= j:
                at = j * count + k
                put(memory, at, get(memory, at) - pull * get(memory, gain + k))
    weighted = residual * inverse
    return variance, residual * weighted, shape * weighted, shape * shape * inverse


def _through_bands(memory, bands, left, cell, totals):  # type: ignore[no-untyped-def]
    """Take in the last `len(left)` bands of a cell. A loop would not be unrolled; this is."""


@overload(_through_bands, jit_options={"forceinline": True, "error_model": "numpy", "_nrt": False})
def _(memory, bands, left, cell, totals):  # type: ignore[no-untyped-def]
    if len(left) == 0:
        return lambda memory, bands, left, cell, totals: totals

    def first_then_others(memory, bands, left, cell, totals):  # type: ignore[no-untyped-def]
        (i, cells, sizes, contrast, noise), b = cell, len(bands) - len(left)
        excess, size = get(cells[b], 2 * i), get(cells[b], 2 * i + 1)
        columns = contrast[b, i] - excess * sizes[b, 0], excess * sizes[b, 1]
        variance, first, both, second = _take_in(memory, bands, b, size, noise[b, i], columns)
        totals = totals[0] + first, totals[1] + both, totals[2] + second, times(totals[3], variance)
        return _through_bands(memory, bands, left[1:], cell, totals)

    return first_then_others


@inline
def _sweep(
    bands: tuple,
    cells: np.ndarray,
    sizes: np.ndarray,
    contrast: np.ndarray,
    noise: np.ndarray,
    decay: np.ndarray,
    fresh: np.ndarray,
) -> tuple[Lanes, Lanes]:
    """The chi-square and log2 of the determinant, for one vector of shifts."""
    count = len(bands)
    memory = carray(_on_stack(bands), count * (count + 3) * WIDTH)
    for at in range(count * (count + 3)):
        put(memory, at, spread(0))
    totals = spread(0), spread(0), spread(1), (spread(1), spread(0))
    for i in range(len(decay)):
        _predict(memory, bands, decay[i], fresh[i])
        totals = _through_bands(memory, bands, bands, (i, cells, sizes, contrast, noise), totals)
    chi2, shared, pivot, product = totals
    chi2 = lanes.maximum(chi2 - shared * shared / pivot, 1e-6)
    return chi2, lanes.log2(product[0] * pivot) + product[1]


@kernel_using("base/lanes.py", Path(__file__).with_name("kalman.py"))
def _misfits(
    profiles: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    parts: np.ndarray,
    contrast: np.ndarray,
    noise: np.ndarray,
    widths: np.ndarray,
    decay: np.ndarray,
    fresh: np.ndarray,
    bands: tuple,
) -> np.ndarray:
    """[point, chi-square | log2 of the determinant, shift], for ever earlier profiles."""
    out = np.empty((len(profiles), 2, _VECTORS * WIDTH), np.float32)
    sums = np.zeros((len(bands), _STRIDE * _ROOM + WIDTH), np.float32)
    cells = np.empty((len(bands), 2 * len(widths) * WIDTH), np.float32)
    for point in range(len(profiles)):
        for b in range(len(bands)):
            _integrate(profiles[point, b], sums[b])
        for vector in range(_VECTORS):
            for b in range(len(bands)):
                error = sizes[point, b, 2]
                _shift_into_cells(sums[b], vector, places, parts, widths, error, cells[b])
            chi2, octaves = _sweep(bands, cells, sizes[point], contrast, noise, decay, fresh)
            put(out[point, 0], vector, chi2)
            put(out[point, 1], vector, octaves)
    return out


@cache
def _interpolation() -> tuple[np.ndarray, np.ndarray]:
    """[shift, node]: the tried shifts around each of `SHIFTS`, and their Lagrange weights."""
    below, part = np.divmod(-np.arange(SHIFTS) * _TRIED / SHIFTS, 1)
    nodes = np.arange(_NODES) + 1 - _NODES // 2
    weights = np.vander(part, _NODES) @ np.linalg.inv(np.vander(nodes))
    return ((below[:, None] + nodes) % _TRIED).astype(np.uint32), weights.astype(np.float32)


@kernel_using("base/lanes.py")
def _densities(
    misfits: np.ndarray, count: int, nodes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The size of the `count` errors floats, so that the chi-square enters by its logarithm."""
    out, fine = np.empty((len(misfits), SHIFTS)), np.ones((2, SHIFTS + WIDTH), np.float32)
    chi2, scores = fine[0], fine[1]
    for point in range(len(misfits)):
        tried = misfits[point]
        for i in range(SHIFTS):
            square = octaves = np.float32(0)
            for j in range(_NODES):
                square += tried[0, nodes[i, j]] * weights[i, j]
                octaves += tried[1, nodes[i, j]] * weights[i, j]
            chi2[i], scores[i] = square, octaves
        least = tried[0, :_TRIED].min() / 100
        blunting = _blunting(chi2, count)
        for at in range(0, SHIFTS, WIDTH):
            misfit = lanes.log2(lanes.maximum(load(chi2, at) + blunting, least)) * count
            store(scores, at, (load(scores, at) + misfit) * (-0.5 * np.log(2)))
        _heavy_tailed(scores, out[point])
    return out


@njit(fastmath=True, error_model="numpy")
def _blunting(chi2: np.ndarray, count: int) -> float:
    """What must join the chi-square, lest its best peak be narrower than the grid of shifts."""
    best = chi2[:SHIFTS].argmin()
    bend = chi2[(best + 1) % SHIFTS] + chi2[(best + SHIFTS - 1) % SHIFTS] - 2 * chi2[best]
    return max(bend * count / 3 - chi2[best], 0.0)


@njit(fastmath=True, error_model="numpy")
def _heavy_tailed(scores: np.ndarray, density: np.ndarray) -> None:
    top, total = np.float64(scores[:SHIFTS].max()), 0.0
    for i in range(SHIFTS):
        density[i] = 1 / (1 + (top - scores[i]) / _TAIL) ** _TAIL
        total += density[i]
    for i in range(SHIFTS):
        density[i] = density[i] * ((1 - _FLOOR) * SHIFTS / total) + _FLOOR
