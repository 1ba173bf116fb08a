"""The normal density of residuals [band, cell] that hold noise and a correlated model error.

The error is `sizes` times a process of unit variance, which is Markov in phase: the correlation
of two cells is the product of the `decay` between them, times `across[band, band]`. A Kalman
filter therefore whitens the residuals in one sweep, for a whole vector of kernels at once.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from forward_model.base import lanes
from forward_model.base.lanes import Lanes, kernel_using, step, store

WIDTH = 16
load, spread = lanes.loading(WIDTH), lanes.spreading(WIDTH)

# The steps take `bands` as a tuple of that length. numba then compiles them for each number of
# bands, so that their loops are unrolled and what they hand on stays in registers.


class _Places(NamedTuple):
    """Where the parts of the filter's memory start, in vectors, after the covariance's triangle."""

    gain: int  # [band, band taken in]
    inverse: int  # [band]: 1 / the standard deviation of what is new in it
    means: int  # [column, band]
    white: int  # [column, band]
    gram: int  # [column, column], the lower triangle
    end: int


@step
def _places(count: int) -> _Places:
    inverse, columns = 2 * count * count, 2 * count + 1
    means = inverse + count
    white, gram = means + columns * count, means + 2 * columns * count
    return _Places(inverse // 2, inverse, means, white, gram, gram + columns * columns)


@step
def get(memory: np.ndarray, at: int) -> Lanes:
    return load(memory, at * WIDTH)


@intrinsic
def _get_each(typing: Any, memory: Any, at: Any, bands: Any) -> Any:
    """A tuple of one vector for each band."""
    result = types.UniTuple(lanes.LanesType(WIDTH), len(bands))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(result.dtype)
        first = lanes.pointer(context, builder, signature, [values[0], values[1].type(0)], vector)
        places = (builder.add(values[1], values[1].type(i)) for i in range(len(bands)))
        found = [builder.load(builder.gep(first, [at]), align=4, typ=vector) for at in places]
        return context.make_tuple(builder, result, found)

    return result(memory, types.intp, bands), generate


@step
def put(memory: np.ndarray, at: int, value: Lanes) -> None:
    store(memory, at * WIDTH, value)


@step
def _predict(memory: np.ndarray, bands: tuple, decay: Lanes, across: np.ndarray) -> None:
    """The covariance, from one cell to the next."""
    count, kept = len(bands), decay * decay
    for j in range(count):
        for k in range(j + 1):
            fresh = get(across, j * count + k)
            put(memory, j * count + k, fresh + kept * (get(memory, j * count + k) - fresh))


@step
def _take_in(memory: np.ndarray, bands: tuple, band: int, size: float, noise: float) -> Lanes:
    """One band of a cell: find its gain, narrow the covariance, and return its variance."""
    count, at = len(bands), _places(len(bands))
    variance = lanes.maximum(get(memory, band * count + band), 0) * (size * size) + noise
    inverse = 1 / lanes.sqrt(variance)
    put(memory, at.inverse + band, inverse)
    for k in range(count):
        shared = get(memory, max(band, k) * count + min(band, k))
        put(memory, at.gain + k * count + band, shared * (inverse * size))
    for j in range(count):
        gain = get(memory, at.gain + j * count + band)
        for k in range(count):
            if k <= j:
                known = gain * get(memory, at.gain + k * count + band)
                put(memory, j * count + k, get(memory, j * count + k) - known)
    return variance


@step
def _whiten(memory: np.ndarray, bands: tuple, band: int, cell: np.ndarray, decay: Lanes) -> None:
    """What is new in one band of a cell, for every column, given the bands before it."""
    count, at = len(bands), _places(len(bands))
    inverse = get(memory, at.inverse + band)
    gains, pull = _get_each(memory, at.gain + band * count, bands), inverse * -cell[band, 3]
    for own in range(0, (2 * count + 1) * count, count):
        mean = get(memory, at.means + own + band) * decay
        for earlier in range(count):
            if earlier < band:
                mean = mean + gains[earlier] * get(memory, at.white + own + earlier)
        put(memory, at.means + own + band, mean)
        put(memory, at.white + own + band, mean * pull)
    for part, column in enumerate((2 * count, 2 * band, 2 * band + 1)):  # the others hold 0
        place = at.white + column * count + band
        put(memory, place, get(memory, place) + inverse * cell[band, part])


@step
def _complete_means(memory: np.ndarray, bands: tuple, column: int) -> None:
    """Add to each band's mean what it learns from itself and the bands after it."""
    count, at = len(bands), _places(len(bands))
    new = _get_each(memory, at.white + column * count, bands)
    for k in range(count):
        mean = get(memory, at.means + column * count + k)
        for band in range(count):
            if band >= k:
                mean = mean + get(memory, at.gain + k * count + band) * new[band]
        put(memory, at.means + column * count + k, mean)


@step
def _accumulate(memory: np.ndarray, bands: tuple, j: int) -> None:
    """Add the cell's products of column `j` with those up to it."""
    count, at = len(bands), _places(len(bands))
    new = _get_each(memory, at.white + j * count, bands)
    for k in range(j + 1):
        place = at.gram + j * (2 * count + 1) + k
        total = get(memory, place)
        for b in range(count):
            total = total + new[b] * get(memory, at.white + k * count + b)
        put(memory, place, total)


@step
def _eliminate(gram: np.ndarray, columns: int, i: int) -> Lanes:
    """Integrate out the coefficient of column `i`, and return the factor on the determinant."""
    pivot = lanes.maximum(get(gram, i * columns + i), 0) + 1
    for j in range(i + 1, columns):
        part = get(gram, j * columns + i) / pivot
        for k in range(i + 1, j + 1):
            at = j * columns + k
            put(gram, at, get(gram, at) - part * get(gram, k * columns + i))
    return pivot


@step
def times(product: tuple[Lanes, Lanes], factor: Lanes) -> tuple[Lanes, Lanes]:
    """A product is kept as a mantissa and an exponent, which cannot overflow."""
    whole = product[0] * factor
    return lanes.mantissa(whole), product[1] + lanes.exponent(whole)


def misfits(cells: np.ndarray, decay: np.ndarray, across: np.ndarray) -> np.ndarray:
    """[point, 2, kernel]: the chi-square, and ln of the covariance's determinant.

    `cells[point, cell, band]` holds five numbers: the residual; two columns, each of which adds
    to the band with a standard normal coefficient; the error's size; and the noise's variance.
    Kernels come in groups: `decay[group, cell, lane]` and `across[group, band, band, lane]`.
    """
    return _misfits(cells, decay, across, (0,) * cells.shape[2])


@kernel_using("base/lanes.py")
def _misfits(cells: np.ndarray, decay: np.ndarray, across: np.ndarray, bands: tuple) -> np.ndarray:
    points, count, columns, at = len(cells), cells.shape[1], 2 * len(bands) + 1, _places(len(bands))
    out, room = (
        np.empty((points, 2, len(decay) * WIDTH)),
        np.empty((at.end + 1) * WIDTH, np.float32),
    )
    memory = room[-np.int64(room.ctypes.data) // 4 % WIDTH :]  # on a cache line
    gram = memory[at.gram * WIDTH :]
    for point in range(points):
        for group in range(len(decay)):
            for i in range(at.end):
                put(memory, i, spread(0))
            product = spread(1), spread(0)
            for i in range(count):
                cell, kept = cells[point, i], get(decay, group * count + i)
                _predict(memory, bands, kept, across[group])
                for band in range(len(bands)):
                    variance = _take_in(memory, bands, band, cell[band, 3], cell[band, 4])
                    product = times(product, variance)
                    _whiten(memory, bands, band, cell, kept)
                for column in range(columns):
                    _complete_means(memory, bands, column)
                    _accumulate(memory, bands, column)
            for i in range(columns - 1):
                product = times(product, _eliminate(gram, columns, i))
            put(memory, 0, product[0])
            put(memory, 1, product[1])
            for lane in range(WIDTH):
                log_det = np.log(memory[lane]) + np.log(2) * memory[WIDTH + lane]
                out[point, 0, group * WIDTH + lane] = gram[(columns * columns - 1) * WIDTH + lane]
                out[point, 1, group * WIDTH + lane] = log_det
    return out


def grouped(decay: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`decay[kernel, cell]` and `across[kernel, band, band]` as `misfits` takes them."""
    order = np.arange(-(-len(decay) // WIDTH) * WIDTH).reshape(-1, WIDTH) % len(decay)
    first, second = (np.moveaxis(part[order], 1, -1) for part in (decay, across))
    return np.ascontiguousarray(first, np.float32), np.ascontiguousarray(second, np.float32)
