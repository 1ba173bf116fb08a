"""Compiled reading of the library's tables, eight lines at a time.

`first` and `second` are the tables on either side of alpha, and `mix` the weight of the second.
"""

import numpy as np

from forward_model.acceleration.gap import gap_blocks, gap_share
from forward_model.base.lanes import WIDTH, between, beyond, exp2, kernel_using, load, log2, store
from forward_model.trajectories import compact
from forward_model.trajectories.library import RADIUS

kernel = kernel_using("base/lanes.py", "base/wide.py", "trajectories/*.py", "acceleration/gap.py")


@kernel
def select(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    labels: np.ndarray,
    thinning: int,
    center: float,
    width: float,
    zeta: float,
    window: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lines of the gap's blocks that ever face the observer, from compact tables.

    Also each one's footprint within the gap, and its length.
    """
    start, stop = gap_blocks(labels, thinning, center, width)
    lines, count = np.empty((stop - start) * WIDTH, np.int64), 0
    areas, ends = np.empty(len(lines), np.float32), np.empty(len(lines), np.float32)
    for block in range(start, stop):
        at = block * compact.BLOCK
        north, south = compact.facing(compact.Pair(first, second, mix), at, zeta, window)
        if north | south:
            share = gap_share(load(labels, block * compact.LABELS + compact.R_OVC) - center, width)
            store(areas, count, between(first, second, mix, at + compact.AREAS) * share)
            store(ends, count, between(first, second, mix, at + compact.ENDS))
            for lane in range(WIDTH):
                lines[count + lane] = block * WIDTH + lane
            count += WIDTH
    return lines[:count], areas[:count], ends[:count]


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
        store(out, at, exp2(log2(load(base, at)) * index))
    return out
