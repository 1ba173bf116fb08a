"""Values along lines as small integers, which compress well."""

import numpy as np

_MIDPOINT = np.array([3, -25, 150, 150, -25, 3]) / 256


def pack(values: np.ndarray, quantum: float, order: int) -> np.ndarray:
    """Bytes [2, point, ..., line] from `values[line, point, ...]`, rounded to `quantum` and
    differenced `order` times along the line.
    """
    whole = np.rint(np.moveaxis(values, 0, -1) / quantum).astype(np.int64)
    for _ in range(order):
        whole = np.diff(whole, axis=0, prepend=0)
    # Zigzag coding, then one plane a byte: the high bytes are almost all zero.
    small = np.where(whole < 0, -2 * whole - 1, 2 * whole)
    if not np.isfinite(values).all() or small.max() >= 2**16:
        raise FloatingPointError("These values do not fit a trajectory bundle.")
    planes = np.ascontiguousarray(small, "<u2")[..., None].view(np.uint8)
    return np.moveaxis(planes, -1, 0).copy()


def unpack(planes: np.ndarray, quantum: float, order: int) -> np.ndarray:
    small = planes[0] + 256 * planes[1].astype(np.int32)
    whole = (small >> 1) ^ -(small & 1)
    for _ in range(order):
        whole = np.cumsum(whole, axis=0)
    return np.moveaxis(whole * quantum, -1, 0)


def midpoints(values: np.ndarray) -> np.ndarray:
    """A smooth guess halfway between the points of `values[line, point, 3]`."""
    padded = np.pad(values, ((0, 0), (2, 2), (0, 0)), "reflect", reflect_type="odd")
    return np.lib.stride_tricks.sliding_window_view(padded, 6, 1) @ _MIDPOINT
