"""Where the phase shift probably lies: the light curves' density, simplified, at every shift.

It only guides the sampler, which then asks the true likelihood. So it may be rough, but it must
not be too sure. It takes one typical kernel and one amplitude for all bands, lets the size of the
errors float, and has heavy tails. The filter is `kalman`'s, with a shift in each lane.
"""

import numpy as np

from fitter.likelihood.kalman import WIDTH, get, put, times
from fitter.likelihood.kernels import LAG
from fitter.likelihood.views import SHIFTS
from forward_model.base import lanes
from forward_model.base.lanes import Lanes, kernel_using, step

_IN_PHASE, _COHERENCE = 0.62, 0.91
_TAIL, _FLOOR = 4, 0.01
_VECTORS = -(-SHIFTS // WIDTH)
_ROOM = 2 * _VECTORS * WIDTH + 2 * WIDTH
_load = lanes.loading(WIDTH)


class Alignment:
    """`counts` and their `variance` are [band, cell]; the bands lie at ln(GeV) of `energy`."""

    def __init__(
        self, counts: np.ndarray, variance: np.ndarray, edges: np.ndarray, energy: np.ndarray
    ) -> None:
        widths = np.diff(edges)
        self._unit = np.sqrt(variance.mean(1))
        unit = self._unit[:, None]
        contrast = (counts - counts.sum(1, keepdims=True) * widths) / unit
        decay = _IN_PHASE ** (np.r_[np.inf, widths[1:] + widths[:-1]] / (2 * LAG))
        across = _COHERENCE ** (np.abs(energy[:, None] - energy) / np.log(3))
        parts = contrast, variance / unit**2, widths, decay, across
        self._known = edges % 1, *(part.astype(np.float32) for part in parts), (0,) * len(counts)

    def density(
        self, profiles: np.ndarray, pulsed: np.ndarray, doubt: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """[point, shift], with a mean of 1, for the unshifted `profiles[point, band, phase]`.

        The `pulsed` counts and the `doubt` in them are [point, band].
        """
        sizes = np.stack([pulsed, doubt, error[:, None] * pulsed], -1) / self._unit[:, None]
        return _density(profiles, sizes.astype(np.float32), *self._known)


@step
def _summed(profile: np.ndarray, sums: np.ndarray) -> None:
    """The integral of the profile over its mean, less 1, in two turns: [even | odd, edge]."""
    phases, mean, total = len(profile), 1e-300, 0.0
    for j in range(phases):
        mean += profile[j]
    for j in range(phases):
        sums[j & 1, j >> 1] = sums[j & 1, (j >> 1) + SHIFTS] = total
        total += (profile[j] + 1e-300 / phases) * (1 / mean) - 1 / phases
    for j in range(2 * SHIFTS, _ROOM):
        sums[0, j], sums[1, j] = sums[0, j - SHIFTS], sums[1, j - SHIFTS]


@step
def _at_edge(sums: np.ndarray, band: int, edge: float, vector: int) -> Lanes:
    """That integral at an edge of the data, for profiles that are ever earlier."""
    j, start = int(edge * 2 * SHIFTS), band * 2 * _ROOM + vector * WIDTH
    low = _load(sums, start + (j & 1) * _ROOM + (j >> 1))
    high = _load(sums, start + (j + 1 & 1) * _ROOM + (j + 1 >> 1))
    return low + (high - low) * (edge * 2 * SHIFTS - j)


@step
def _take_in(
    memory: np.ndarray, bands: tuple, band: int, size: Lanes, noise: float, columns: tuple
) -> Lanes:
    """One band of a cell. `memory`: covariance, gain, both columns' means, and their products."""
    count = len(bands)
    gain, means, gram = count * count, count * count + count, count * count + 3 * count
    for k in range(count):
        put(memory, gain + k, get(memory, max(band, k) * count + min(band, k)) * size)
    variance = lanes.maximum(get(memory, gain + band) * size, 0) + noise
    inverse = 1 / variance
    residual = columns[0] - get(memory, means + band) * size
    shape = columns[1] - get(memory, means + count + band) * size
    put(memory, gram, get(memory, gram) + residual * residual * inverse)
    put(memory, gram + 1, get(memory, gram + 1) + residual * shape * inverse)
    put(memory, gram + 2, get(memory, gram + 2) + shape * shape * inverse)
    for j in range(count):
        pull = get(memory, gain + j) * inverse
        put(memory, means + j, get(memory, means + j) + pull * residual)
        put(memory, means + count + j, get(memory, means + count + j) + pull * shape)
        for k in range(count):
            if k <= j:
                at = j * count + k
                put(memory, at, get(memory, at) - pull * get(memory, gain + k))
    return variance


@step
def _predict(memory: np.ndarray, bands: tuple, decay: float, across: np.ndarray) -> None:
    count = len(bands)
    for j in range(count):
        for at in (count * count + count + j, count * count + 2 * count + j):
            put(memory, at, get(memory, at) * decay)
        for k in range(count):
            if k <= j:
                kept = (get(memory, j * count + k) - across[j, k]) * (decay * decay)
                put(memory, j * count + k, kept + across[j, k])


@step
def _heavy_tailed(scores: np.ndarray, density: np.ndarray) -> None:
    """`scores` are for ever earlier profiles. No peak may be narrower than the grid of shifts."""
    best, total = 0, 0.0
    for i in range(SHIFTS):
        best = i if scores[i] > scores[best] else best
    top = scores[best]
    bend = 2 * top - scores[(best + 1) % SHIFTS] - scores[(best + SHIFTS - 1) % SHIFTS]
    scale = 1 / (_TAIL * max(bend / 2, 1))
    for i in range(SHIFTS):
        density[i] = 1 / (1 + (top - scores[SHIFTS - i if i else 0]) * scale) ** _TAIL
        total += density[i]
    for i in range(SHIFTS):
        density[i] = density[i] * ((1 - _FLOOR) * SHIFTS / total) + _FLOOR


@kernel_using("base/lanes.py")
def _density(
    profiles: np.ndarray,
    sizes: np.ndarray,
    edges: np.ndarray,
    contrast: np.ndarray,
    noise: np.ndarray,
    widths: np.ndarray,
    decay: np.ndarray,
    across: np.ndarray,
    bands: tuple,
) -> np.ndarray:
    count, out = len(bands), np.empty((len(profiles), SHIFTS))
    gram = count * count + 3 * count
    product, length = gram + 3, (gram + 5) * WIDTH
    room = np.empty(_VECTORS * length + WIDTH, np.float32)
    room = room[-np.int64(room.ctypes.data) // 4 % WIDTH :]  # on a cache line
    sums, scores = np.empty((count, 2, _ROOM), np.float32), np.empty(_VECTORS * WIDTH, np.float32)
    memories = room[: _VECTORS * length].reshape(_VECTORS, length)
    for point in range(len(profiles)):
        for b in range(count):
            _summed(profiles[point, b], sums[b])
        memories[:] = 0
        memories[:, product * WIDTH : (product + 1) * WIDTH] = 1
        _sweep(memories, bands, sums, sizes[point], edges, contrast, noise, widths, decay, across)
        for vector in range(_VECTORS):
            memory = memories[vector]
            pivot, shared = get(memory, gram + 2) + 1, get(memory, gram + 1)
            chi2 = lanes.maximum(get(memory, gram) - shared * shared / pivot, 1e-6)
            octaves = lanes.log2(get(memory, product) * pivot) + get(memory, product + 1)
            put(scores, vector, (octaves + lanes.log2(chi2) * contrast.size) * (-0.5 * np.log(2)))
        _heavy_tailed(scores, out[point])
    return out


@step
def _sweep(
    memories: np.ndarray,
    bands: tuple,
    sums: np.ndarray,
    sizes: np.ndarray,
    edges: np.ndarray,
    contrast: np.ndarray,
    noise: np.ndarray,
    widths: np.ndarray,
    decay: np.ndarray,
    across: np.ndarray,
) -> None:
    """Vectors of shifts take turns within a cell, so that the processor overlaps their work."""
    at = len(bands) * (len(bands) + 3) + 3
    for i in range(len(widths)):
        for vector in range(_VECTORS):
            memory = memories[vector]
            _predict(memory, bands, decay[i], across)
            product = get(memory, at), get(memory, at + 1)
            for b in range(len(bands)):
                excess = _at_edge(sums, b, edges[i + 1], vector) - _at_edge(
                    sums, b, edges[i], vector
                )
                squared = lanes.maximum(excess * (0.5 * widths[i]) + widths[i] * widths[i], 0)
                columns = contrast[b, i] - excess * sizes[b, 0], excess * sizes[b, 1]
                size = lanes.sqrt(squared) * sizes[b, 2]
                product = times(product, _take_in(memory, bands, b, size, noise[b, i], columns))
            put(memory, at, product[0])
            put(memory, at + 1, product[1])
