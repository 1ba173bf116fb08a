"""Plain measures of binned pulses, which need no likelihood."""

import numpy as np

LEAST_H = 25
"""Of a significant pulse."""
_BINS = 100


def misplaced_fraction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Half the summed absolute difference along the last axis, each normalised to one."""
    shares = [counts / counts.sum(-1, keepdims=True) for counts in (first, second)]
    return np.abs(shares[0] - shares[1]).sum(-1) / 2


def h_statistic(counts: np.ndarray, variance: np.ndarray, edges: np.ndarray) -> float:
    """The H-test (de Jager et al. 1989) of each row of `counts[row, bin]`; the greatest."""
    widths = np.diff(edges)
    orders = np.arange(1, min(20, len(widths) // 2) + 1)
    waves = np.exp(2j * np.pi * np.outer(edges[:-1] + widths / 2, orders))
    excess = counts - counts.sum(1, keepdims=True) * widths
    power = 2 * np.abs(excess @ waves) ** 2 / variance.sum(1, keepdims=True)
    return float(np.max(np.cumsum(power, 1) - 4 * (orders - 1), initial=0))


def coarse(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """`values[row, bin]`, summed into at most 100 bins."""
    if len(edges) <= _BINS + 1:
        return values
    totals = np.cumsum(np.pad(values, ((0, 0), (1, 0))), 1)
    return np.diff(
        [np.interp(np.linspace(edges[0], edges[-1], _BINS + 1), edges, t) for t in totals]
    )
