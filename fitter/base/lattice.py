"""Points that fill the unit cube more evenly than random ones."""

import numpy as np


def evenly(count: int, size: int) -> np.ndarray:
    """[count, size]: a Kronecker sequence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    shares = 0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, size + 1)
    return np.clip(shares % 1, 1e-9, 1 - 1e-9)
