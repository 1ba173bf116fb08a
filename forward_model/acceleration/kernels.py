"""Compiled reading of the library's tables, eight lines at a time.

`first` and `second` are the tables on either side of alpha, and `mix` the weight of the second.
"""

import numpy as np

from forward_model.base import lanes
from forward_model.base.lanes import (
    WIDTH,
    between,
    beyond,
    clip,
    inline,
    kernel,
    load,
    log2,
    maximum,
    minimum,
    store,
)
from forward_model.trajectories.library import RADIUS


@inline
def _greatest(values: np.ndarray) -> float:
    top = values[0]
    for lane in range(1, WIDTH):
        top = max(top, values[lane])
    return top


@kernel
def select(
    first: np.ndarray, second: np.ndarray, mix: float, share: np.ndarray, zeta: float, window: float
) -> tuple[np.ndarray, np.ndarray]:
    """Lines of the gap's blocks that ever face the observer, and each block's segments needed."""
    blocks, needed, count = np.empty(len(first), np.int64), np.empty(len(first), np.int64), 0
    nodes, south, scratch = first.shape[2], 180 - zeta, np.empty(WIDTH, np.float32)
    for block in range(len(first)):
        if not lanes.any_less(0, load(share, block * WIDTH)):
            continue
        last, at = lanes.spread(0), block * 3 * nodes
        for k in range(0, nodes, WIDTH):
            low = between(first, second, mix, at + k) - window
            high = between(first, second, mix, at + nodes + k) + window
            inside = maximum(minimum(zeta - low, high - zeta), minimum(south - low, high - south))
            alive = maximum(load(first, at + 2 * nodes + k), load(second, at + 2 * nodes + k))
            last = maximum(last, lanes.where_less(0, inside, alive, 0))
        store(scratch, 0, last)
        blocks[count], needed[count] = block, int(_greatest(scratch))
        count += needed[count] > 0
    lines = np.empty(count * WIDTH, np.int64)
    for i in range(len(lines)):
        lines[i] = blocks[i // WIDTH] * WIDTH + i % WIDTH
    return lines, needed[:count]


@kernel
def footprints(
    first_areas: np.ndarray,
    second_areas: np.ndarray,
    first_ends: np.ndarray,
    second_ends: np.ndarray,
    mix: float,
    share: np.ndarray,
    lines: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each line's footprint within the gap, and its length."""
    areas, ends = np.empty(len(lines), np.float32), np.empty(len(lines), np.float32)
    for i in range(0, len(lines), WIDTH):
        store(areas, i, between(first_areas, second_areas, mix, lines[i]) * load(share, lines[i]))
        store(ends, i, between(first_ends, second_ends, mix, lines[i]))
    return areas, ends


@kernel
def gather(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    lines: np.ndarray,
    quantity: int,
    radius: float,
) -> np.ndarray:
    """A quantity's mean [segment, line]; for `radius` >= 0, each segment's part beyond it."""
    _, nodes, width = first.shape
    out = np.empty((nodes - 1, len(lines)), np.float32)
    for k in range(nodes - 1):
        for i in range(0, len(lines), WIDTH):
            at = (quantity * nodes + k) * width + lines[i]
            value = between(first, second, mix, at)
            if quantity == RADIUS:
                outer = between(first, second, mix, at + width)
                value = beyond(value, outer, radius) if radius >= 0 else (value + outer) * 0.5
            store(out, k * len(lines) + i, value)
    return out


@kernel
def raised(base: np.ndarray, index: float) -> np.ndarray:
    """base[segment, line] ** index, to about 3e-5 times the index; far faster than NumPy's."""
    out = np.empty_like(base)
    for at in range(0, base.size, WIDTH):
        octaves = clip(log2(load(base, at)) * index, -125, 125)
        whole = lanes.floor(octaves + 0.5)
        x = (octaves - whole) * np.log(2)
        series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
        store(out, at, series * lanes.two_to(whole))
    return out
