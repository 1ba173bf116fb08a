"""The normal density of residuals [band, cell] that hold noise and a correlated model error.

The error is `sizes` times a process of unit variance, which is Markov in phase: the correlation
of two cells is the product of the `decay` between them, times `across[band, band]`. A Kalman
filter therefore whitens the residuals in one sweep, for a whole vector of kernels at once.
"""

import numpy as np

from forward_model.base import lanes
from forward_model.base.lanes import WIDTH, Lanes, inline, kernel, load, store


@inline
def _predict(state: np.ndarray, bands: int, decay: Lanes, across: np.ndarray) -> None:
    """From one cell to the next. `state` holds the covariance, and then each column's mean."""
    kept, square = decay * decay, bands * bands * WIDTH
    for at in range(0, square, WIDTH):
        fresh = load(across, at)
        store(state, at, fresh + kept * (load(state, at) - fresh))
    for at in range(square, len(state), WIDTH):
        store(state, at, decay * load(state, at))


@inline
def _update(
    state: np.ndarray, gain: np.ndarray, white: np.ndarray, bands: int, band: int, cell: np.ndarray
) -> Lanes:
    """Take in one band's `cell`, whiten its columns, and return its variance."""
    residual, shape, flat, size, noise = cell[0], cell[1], cell[2], cell[3], cell[4]
    row, columns = bands * WIDTH, 2 * bands + 1
    variance = lanes.maximum(load(state, band * row + band * WIDTH), 0) * (size * size) + noise
    inverse = 1 / lanes.sqrt(variance)
    for k in range(bands):
        store(gain, k * WIDTH, load(state, band * row + k * WIDTH) * inverse * size)
    for j in range(bands + columns):
        if j < bands:
            pull = 0 - load(gain, j * WIDTH)
        else:
            column = j - bands
            value = shape if column == 2 * band else flat if column == 2 * band + 1 else 0
            value = residual if column == columns - 1 else value
            pull = (value - load(state, j * row + band * WIDTH) * size) * inverse
            store(white, column * row + band * WIDTH, pull)
        for k in range(bands):
            at = j * row + k * WIDTH
            store(state, at, load(state, at) + load(gain, k * WIDTH) * pull)
    return variance


@inline
def _accumulate(gram: np.ndarray, white: np.ndarray, bands: int) -> None:
    row, columns = bands * WIDTH, 2 * bands + 1
    for j in range(columns):
        for k in range(j + 1):
            total = load(gram, (j * columns + k) * WIDTH)
            for b in range(bands):
                total = total + load(white, j * row + b * WIDTH) * load(white, k * row + b * WIDTH)
            store(gram, (j * columns + k) * WIDTH, total)


@inline
def _eliminate(gram: np.ndarray, columns: int, i: int) -> Lanes:
    """Integrate out the coefficient of column `i`, and return the factor on the determinant."""
    pivot = lanes.maximum(load(gram, (i * columns + i) * WIDTH), 0) + 1
    for j in range(i + 1, columns):
        part = load(gram, (j * columns + i) * WIDTH) / pivot
        for k in range(i + 1, j + 1):
            at = (j * columns + k) * WIDTH
            store(gram, at, load(gram, at) - part * load(gram, (k * columns + i) * WIDTH))
    return pivot


@inline
def _times(product: tuple[Lanes, Lanes], factor: Lanes) -> tuple[Lanes, Lanes]:
    """A product is kept as a mantissa and an exponent, which cannot overflow."""
    whole = product[0] * factor
    return lanes.mantissa(whole), product[1] + lanes.exponent(whole)


@kernel
def misfits(cells: np.ndarray, decay: np.ndarray, across: np.ndarray) -> np.ndarray:
    """[point, 2, kernel]: the chi-square, and ln of the covariance's determinant.

    `cells[point, cell, band]` holds five numbers: the residual; two columns, each of which adds
    to the band with a standard normal coefficient; the error's size; and the noise's variance.
    Kernels come in groups: `decay[group, cell, lane]` and `across[group, band, band, lane]`.
    """
    points, count, bands, _ = cells.shape
    columns, out = 2 * bands + 1, np.empty((points, 2, len(decay) * WIDTH))
    state = np.empty((bands + columns) * bands * WIDTH, np.float32)
    white = np.empty(columns * bands * WIDTH, np.float32)
    gram = np.empty(columns * columns * WIDTH, np.float32)
    gain, last = np.empty(bands * WIDTH, np.float32), np.empty(3 * WIDTH, np.float32)
    for point in range(points):
        for group in range(len(decay)):
            state[:], gram[:] = 0, 0
            product, coherence = (lanes.spread(1), lanes.spread(0)), across[group]
            for i in range(count):
                _predict(state, bands, load(decay, (group * count + i) * WIDTH), coherence)
                for band in range(bands):
                    variance = _update(state, gain, white, bands, band, cells[point, i, band])
                    product = _times(product, variance)
                _accumulate(gram, white, bands)
            for i in range(columns - 1):
                product = _times(product, _eliminate(gram, columns, i))
            store(last, 0, load(gram, len(gram) - WIDTH))
            store(last, WIDTH, product[0])
            store(last, 2 * WIDTH, product[1])
            for lane in range(WIDTH):
                log_det = np.log(last[WIDTH + lane]) + np.log(2) * last[2 * WIDTH + lane]
                out[point, 0, group * WIDTH + lane] = last[lane]
                out[point, 1, group * WIDTH + lane] = log_det
    return out


def grouped(decay: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`decay[kernel, cell]` and `across[kernel, band, band]` as `misfits` takes them."""
    order = np.arange(-(-len(decay) // WIDTH) * WIDTH).reshape(-1, WIDTH) % len(decay)
    first, second = (np.moveaxis(part[order], 1, -1) for part in (decay, across))
    return np.ascontiguousarray(first, np.float32), np.ascontiguousarray(second, np.float32)
