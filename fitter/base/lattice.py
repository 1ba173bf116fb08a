"""Points that fill the unit cube more evenly than random ones."""

import numpy as np


def evenly(count: int, size: int, shift: np.ndarray | float = 0.5) -> np.ndarray:
    """[count, size]: a Kronecker sequence, from `shift` on."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    shares = shift + np.arange(count)[:, None] * root ** -np.arange(1.0, size + 1)
    return np.clip(shares % 1, 1e-9, 1 - 1e-9)
