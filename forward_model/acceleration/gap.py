"""Which blocks of lines lie in the gap, and how much of each line's ring does."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from forward_model.base.jit import WIDTH
from forward_model.base.lanes import Lanes, maximum, minimum, step, where_less
from forward_model.trajectories.bundle import AZIMUTHS, INNERMOST, RING_WIDTH

SAMPLED = AZIMUTHS // WIDTH
"""The blocks of a ring, and so of a sample of the gap."""
_SLIVER = 2e-5  # of a ring: float32 cannot tell it from nothing


@register_jitable
def gap_fits(center: Any, width: Any) -> Any:
    """Whether a gap, or each of an array of them, lies within the library's rings."""
    return (center - width / 2 >= INNERMOST - 1e-9) & (center + width / 2 <= 1 + 1e-9)


@step
def gap_blocks(labels: np.ndarray, thinning: int, center: float, width: float) -> tuple[int, int]:
    """The range of blocks whose rings overlap the gap. `thinning` rings share their blocks."""
    inner = int((center - width / 2 - INNERMOST) / RING_WIDTH + 0.5 + _SLIVER) // thinning
    outer = int((center + width / 2 - INNERMOST) / RING_WIDTH + 0.5 - _SLIVER) // thinning
    return inner * (AZIMUTHS // WIDTH), min((outer + 1) * (AZIMUTHS // WIDTH), len(labels))


@register_jitable
def gap_sample(thinning: int, center: float, width: float, n: int) -> tuple[int, float]:
    """The `n`th block round the cap, at one depth in the gap, and the weight that it then has."""
    low = (center - width / 2 - INNERMOST) / RING_WIDTH + 0.5
    high = low + width / RING_WIDTH
    rings = int(low + (high - low) * (7 * n % SAMPLED + 0.5) / SAMPLED) // thinning
    held = min(high, (rings + 1) * thinning) - max(low, rings * thinning)
    return rings * SAMPLED + n % SAMPLED, (high - low) / held


@step
def gap_share(offset: Lanes, width: float) -> Lanes:
    """The part that lies in the gap, of a ring at `offset` from its centre."""
    inside = minimum(offset + RING_WIDTH / 2, width / 2) - maximum(
        offset - RING_WIDTH / 2, -width / 2
    )
    return where_less(_SLIVER * RING_WIDTH, inside, inside * (1 / RING_WIDTH), 0)
