"""Compiled reading of the library's tables, eight lines at a time.

`first` and `second` are the tables on either side of alpha, and `mix` the weight of the second.
"""

import numpy as np

from forward_model.acceleration import laws
from forward_model.acceleration.gap import gap_blocks, gap_share
from forward_model.base import wide
from forward_model.base.jit import WIDTH, kernel_using
from forward_model.base.lanes import between, beyond, load, store
from forward_model.base.wide import BLOCKS
from forward_model.trajectories import compact, reading
from forward_model.trajectories.library import RADIUS

kernel = kernel_using(
    "base/lanes.py",
    "base/wide.py",
    "trajectories/*.py",
    "acceleration/gap.py",
    "acceleration/laws.py",
)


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
        north, south = reading.facing(reading.Pair(first, second, mix), at, zeta, window)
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
def evaluate(
    first: np.ndarray,
    second: np.ndarray,
    mix: float,
    labels: np.ndarray,
    blocks: np.ndarray,
    shape: int,
    settings: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A law's rate [segment, line], its factor on the current [line], and its levels' shares."""
    padded, pair = np.zeros(len(blocks) + BLOCKS, np.int32), reading.Pair(first, second, mix)
    for n, block in enumerate(blocks):  # a slice would take seconds to compile
        padded[n] = block
    count, width = len(blocks) * WIDTH, len(padded) * WIDTH
    in_table = (padded * compact.BLOCK).astype(np.int32)
    in_labels = (padded * compact.LABELS).astype(np.int32)
    rate = np.empty((compact.SEGMENTS * (shape != laws.GIVEN), width), np.float32)
    current, shares = np.empty(width, np.float32), np.empty(len(laws.LEVELS), np.float32)
    for n in range(0, len(blocks), BLOCKS):
        own, labelled = wide.places(in_table, n), wide.places(in_labels, n)
        offset = wide.gather(labels, compact.R_OVC, labelled) - settings[laws.GAP_CENTER]
        low, high, factor = laws.of_lines(shape, settings, labels, labelled, offset)
        store(current, n * WIDTH, factor * (1 / laws.mean_current(settings)))
        inner = reading.curvature_and_radius(pair, 0, own)[1]
        for k in range(len(rate)):
            curvature, outer = reading.curvature_and_radius(pair, k + 1, own)
            found = laws.rate_at(
                shape, settings, pair, k, own, (inner, outer), curvature, (low, high)
            )
            store(rate, k * width + n * WIDTH, found)
            inner = outer
    return rate[:, :count], current[:count], shares[: laws.spread(shape, settings, shares)]
