"""A race uphill by the BFGS method, for a dear posterior whose modes lie far from a scan's.

Importance sampling alone would creep up its ridges, at ten times the cost.
"""

import numpy as np
from scipy.special import softmax

from fitter.inference.importance import summits, tempered
from fitter.inference.mixture import Mixture
from fitter.inference.target import Target

_DRAWS, _STEPS = 300, 25
_KEPT, _FEWEST = 0.87, 4  # of the starts, at each step
_LENGTHS = np.array([0.15, 0.6, 1.8])  # of a step, all of which are tried
_DIFFERENCE = 0.015  # large enough to step over the likelihood's grain
_FIRST_WIDTHS, _BROAD_WIDTHS = (0.04, 0.15), (0.06, 0.4)  # in the angles, and in the rest


def ascended(target: Target, start: Mixture, rng: np.random.Generator, effort: float) -> Mixture:
    """A proposal about the summits that draws from `start` lead to."""

    def heights(x: np.ndarray) -> np.ndarray:
        found = target.forward(x.reshape(-1, target.size)).log_density
        return np.maximum(found, -1e9).reshape(x.shape[:-1])

    def slopes(x: np.ndarray, levels: np.ndarray) -> np.ndarray:
        rises = heights(x[:, None] + _DIFFERENCE * unit) - levels[:, None]
        return rises.clip(-10, 10) / _DIFFERENCE

    unit, x = np.eye(target.size), start.draw(round(_DRAWS * effort), rng)
    best = summits(target, x, levels := heights(x), np.inf)
    x, levels, count = x[best], levels[best], float(len(best))
    slope, scale = slopes(x, levels), unit * np.where(target.is_angle, *_FIRST_WIDTHS) ** 2
    scales = np.tile(scale, (len(x), 1, 1))
    for _ in range(round(_STEPS * min(effort, 1))):
        moves = (scales @ slope[..., None]).mT * _LENGTHS[:, None]
        tried = heights(x[:, None] + moves)
        rose = tried.max(1) > levels
        move = moves[np.arange(len(x)), tried.argmax(1)] * rose[:, None]
        x, levels, before = x + move, np.maximum(levels, tried.max(1)), slope.copy()
        slope[rose] = slopes(x[rose], levels[rose])
        scales = np.array(list(map(_updated, scales, move, before - slope)))
        scales[~rose] = 0.3 * scales[~rose] + 0.02 * scale
        kept = np.argsort(-levels)[: max(round(count := count * _KEPT), _FEWEST)]
        x, levels, slope, scales = x[kept], levels[kept], slope[kept], scales[kept]
    weights = softmax(tempered(levels, len(x) / 2))
    broad = Mixture.around(x, np.where(target.is_angle, *_BROAD_WIDTHS)).roots
    own = np.linalg.cholesky(scales + scale / 4)
    parts = [(0.45, Mixture(weights, x, roots)) for roots in (own, broad)]
    return Mixture.blend([*parts, (0.1, start)])


def _updated(inverse: np.ndarray, move: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The inverse of the curvature, once a `move` has lowered the slope by `change`."""
    if (bend := move @ change) <= 0.1 * move @ move:  # the prior alone would give 1
        return inverse
    turn = np.eye(len(move)) - np.outer(move, change) / bend
    return turn @ inverse @ turn.T + np.outer(move, move) / bend
