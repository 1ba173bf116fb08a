"""The tables that the kernel reads: 16 bits a value, block by block, so that they stay in cache.

A table is [block, BLOCK] words of 32 bits, typed as float32. A block is eight neighbouring lines,
and a row one word for each of them. Most words hold two values, a high and a low one:

    for each node   phase | zeta
                    curvature at the node before | at this node
    for each node   curvature of the segment that ends here | radius
    for each node   ln(field r^3) | distance to the sheet, of that segment
    for each node   as a float: the parallel current, of that segment
    128 words       the block's least | greatest x, then y, on each segment: see `near_axis`
    64 words        likewise zeta
    three rows      as floats: the lines' ends, their areas, and the segments that can shine

Rounding moves zeta by up to 0.0014 degrees, phase by 8e-6 turns, the radius by 3e-5 R_LC and a
curvature by 0.025%.
"""

import numpy as np

from forward_model.base.jit import WIDTH
from forward_model.trajectories.tracing import OUTER_RADIUS

SEGMENTS = 55
SKY, BENDS, NODE = 0, WIDTH, 2 * WIDTH
PATH = (SEGMENTS + 1) * NODE
SURROUNDINGS = PATH + (SEGMENTS + 1) * WIDTH
CURRENT = SURROUNDINGS + (SEGMENTS + 1) * WIDTH
BOXES = CURRENT + (SEGMENTS + 1) * WIDTH
REACH = BOXES + 2 * 64
ENDS, AREAS, LIVE = (REACH + 64 + row * WIDTH for row in range(3))
BLOCK = LIVE + 4 * WIDTH  # an odd number of cache lines, so that blocks do not evict each other
R_OVC, HARMONICS, LABELS = 0, WIDTH, 5 * WIDTH
"""Where a block's `labels` start, and their length."""

HIGH = 2.0**-16  # a high integer is read 2^16 times too large
DEGREE, TURN, LENGTH, LOG, DISTANCE = 180 / 65535, 2.0**-16, 3 / 65535, 2.0**-11, 2.0**-13
CURVATURE = 2.0**106  # small floats then run from 1e-6 to 2,000 / R_LC


def labels(r_ovc: np.ndarray, harmonics: np.ndarray) -> np.ndarray:
    """[block, LABELS]: what is known of each line at every inclination."""
    return _by_block(np.vstack([r_ovc, harmonics], dtype=np.float32))


def pack(values: np.ndarray, ends: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """A compact table, from the `values` [quantity, node, line] of a full one."""
    zeta, phase, radius, node_curvature, curvature, log_field, sheet, current = values
    bends = _small_float(node_curvature)
    nodes = [_words(phase / TURN, zeta / DEGREE), _words(_before(bends), bends)]
    path = _words(_before(_small_float(curvature)), radius / LENGTH)
    surroundings = _words(_before(log_field / LOG).clip(-32767, 32767), _before(sheet / DISTANCE))
    least, greatest = _extent(zeta)
    reach = _words(least / 2 - 1, greatest + 1)
    place = np.minimum(zeta, 180 - zeta).clip(0, 89) * np.exp(2j * np.pi * phase)
    sides = map(_extent, (place.real, place.imag))
    boxes = [_words(low - 4, high + 4 + 90 / DEGREE) for low, high in sides]
    live = ((radius[:-1] < OUTER_RADIUS) * np.arange(1, SEGMENTS + 1)[:, None]).max(0)
    live = live.reshape(-1, WIDTH).max(1).repeat(WIDTH)
    parts = [
        _by_block(np.stack(nodes, 1).reshape(-1, len(ends))),
        _by_block(path),
        _by_block(surroundings),
        _by_block(_before(current).astype(np.float32).view(np.uint32)),
        *(np.pad(words, ((0, 0), (0, 64 - SEGMENTS))) for words in (*boxes, reach)),
        _by_block(np.array([ends, areas, live], np.float32).view(np.uint32)),
    ]
    table = np.hstack(parts)
    return np.pad(table, ((0, 0), (0, BLOCK - table.shape[1]))).view(np.float32)


def _extent(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[block, segment]: the least and the greatest of [node, line], in steps of `DEGREE`."""
    blocks = degrees.reshape(SEGMENTS + 1, -1, WIDTH).T / DEGREE
    low, high = blocks.min(0), blocks.max(0)
    return np.minimum(low[:, 1:], low[:, :-1]), np.maximum(high[:, 1:], high[:, :-1])


def _by_block(rows: np.ndarray) -> np.ndarray:
    blocks = rows.reshape(len(rows), -1, WIDTH).swapaxes(0, 1)
    return np.ascontiguousarray(blocks).reshape(len(blocks), -1)


def _before(values: np.ndarray) -> np.ndarray:
    return np.roll(values, 1, 0)


def _small_float(curvature: np.ndarray) -> np.ndarray:
    scaled = (curvature / np.float64(CURVATURE)).clip(2.0**-126, 1.99 * 2.0**-96)
    return scaled.astype(np.float32).view(np.uint32) / 2**12


def _words(high: np.ndarray, low: np.ndarray) -> np.ndarray:
    """`high` is rounded with `low` as its last bits, and wraps around."""
    low = np.rint(low).clip(0, 65535).astype(np.int64)
    return (np.rint(high - low * HIGH).astype(np.int64) * 2**16 + low).astype(np.uint32)
