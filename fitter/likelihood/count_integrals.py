"""Compiled integrals over what the likelihoods of counts do not know.

Each integrand is a broad prior times a likelihood with a plateau, a cliff and perhaps a narrow
peak, so its nodes are chosen adaptively. Kernels that call each other share this file, since
numba's cache misses edits in another.
"""

import math

import numpy as np
from numba import njit

GREATEST_BACKGROUND = 1e12
"""Counts. A phasogram's background is uniform up to it."""
_TOLERANCE, _MOST_NODES = 0.004, 300
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@njit(cache=True, error_model="numpy")
def log_areas(nodes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln of the integral of exp(values) between neighbouring nodes, and ln of its likely error.

    `values` is taken as a parabola there, with the curvature that the neighbours show.
    """
    count = len(nodes) - 1
    areas, errors, left = np.empty(count), np.empty(count), 0.0
    for i in range(count):
        width, rise = nodes[i + 1] - nodes[i], values[i + 1] - values[i]
        right = left
        if i + 1 < count:
            following = (values[i + 2] - values[i + 1]) / (nodes[i + 2] - nodes[i + 1])
            right = (rise / width - following) / (nodes[i + 2] - nodes[i])
        left = left if i else right
        bulge, most = (left + right) * width**2 / 8, max(abs(left), abs(right)) * width**2 / 4
        top, fall = max(values[i], values[i + 1]), abs(rise) + 1e-9
        lift = 2 / 3 * min(bulge, 1.0) / math.sqrt(1 + fall**2 / 36)
        areas[i] = top + math.log(width * -math.expm1(-fall) / fall) + lift
        hidden = max(8 * most - fall, 0.0) ** 2 / (32 * most + 1e-300)  # with twice the bulge
        doubt = min(most**2 + abs(left - right) * width**2 / 40, 1.0)
        errors[i] = top + hidden + math.log(width * doubt + 1e-300)
        left = right
    return areas, errors


@njit(cache=True)
def _refined(nodes: np.ndarray, values: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """ln of the integral so far; and the nodes with more where they are needed, valued NaN."""
    areas, errors = log_areas(nodes, values)
    top = areas.max()
    total = top + math.log(np.exp(areas - top).sum())
    more, known, count = np.empty(2 * len(nodes)), np.empty(2 * len(nodes)), 0
    for i in range(len(nodes)):
        more[count], known[count], count = nodes[i], values[i], count + 1
        if i < len(areas) and errors[i] > total + math.log(_TOLERANCE) and len(nodes) < _MOST_NODES:
            more[count], known[count], count = (nodes[i] + nodes[i + 1]) / 2, np.nan, count + 1
    return total, more[:count], known[:count]


@njit(cache=True, error_model="numpy")
def _stirling_rest(z: float) -> float:
    if z < 4:
        return math.lgamma(z) - (z - 0.5) * math.log(z) + z - _LOG_ROOT_2PI
    inverse = 1 / z
    return inverse * (1 / 12 - inverse * inverse / 360)


@njit(cache=True, error_model="numpy")
def phasogram_at(
    logit: float,
    counts: np.ndarray,
    widths: np.ndarray,
    shape: np.ndarray,
    error: float,
    log_pulsed: float,
    spread: float,
) -> tuple[float, float, float]:
    """For a pulsed part x of the T expected counts: ln(density in logit x), ln T and its error.

    A bin's mean is T ((1 - x) width + x shape). Its counts are negative binomial, with a variance
    of the mean plus (error T x shape)^2. ln(T x) is normal about `log_pulsed`, or equal to it if
    `spread` is 0. The sum of ln(counts!) is left out.
    """
    pulsed, flat = 1 / (1 + math.exp(-logit)), 1 / (1 + math.exp(logit))
    log_part = min(logit, 0.0) - math.log1p(math.exp(-abs(logit)))
    parts = flat * widths + pulsed * shape
    dispersion = (error * pulsed * shape / parts) ** 2 + 1e-30  # the same for every T
    level, width, density = log_pulsed - log_part, 0.0, 0.0
    if spread:  # Laplace's method in ln T, in which all is concave
        centre, level, bend = level, math.log(counts.sum() + 1), 1.0
        for _ in range(60):
            total, slope, bend = math.exp(level), 1 - (level - centre) / spread**2, 1 / spread**2
            for i in range(len(counts)):
                mean = total * parts[i]
                weight = 1 / (1 + dispersion[i] * mean)
                slope += (counts[i] - mean) * weight
                bend += mean * (1 + dispersion[i] * counts[i]) * weight**2
            level += min(max(slope / bend, -1.0), 1.0)
            if slope**2 < 1e-3 * bend:
                break
        width = 1 / math.sqrt(bend)
        density = math.log(width / spread) - 0.5 * ((level - centre) / spread) ** 2
    total, product = math.exp(level), 1.0
    for i in range(len(counts)):
        seen, mean, size = counts[i], total * parts[i], 1 / dispersion[i]
        ratio = (seen - mean) / (size + mean)
        log_ratio = math.log1p(ratio) if ratio > -0.5 else math.log((size + seen) / (size + mean))
        density += (seen + size) * log_ratio
        if seen > 0:
            density += seen * (math.log(mean) - 1)
            density += _stirling_rest(seen + size) - _stirling_rest(size)
            product *= 1 + seen * dispersion[i]
            if product > 1e200:
                density, product = density - 0.5 * math.log(product), 1.0
    background = level + log_part - logit  # its logarithm, which is also that of the Jacobian
    return density - 0.5 * math.log(product) + background, level, width


@njit(cache=True)
def phasogram_integral(
    counts: np.ndarray,
    widths: np.ndarray,
    shape: np.ndarray,
    error: float,
    log_pulsed: float,
    spread: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """ln of the integral of `phasogram_at`, and its nodes and values."""
    log_total = math.log(counts.sum() + 1)
    if spread:
        faintest = -0.5 * log_total - 3  # below it the counts cannot tell a pulse from none
        prior = min(log_pulsed - log_total, faintest) + spread * np.arange(-4.0, 5.0)
        nodes = np.concatenate((prior[prior < faintest - 1], np.arange(faintest, log_total + 9, 2)))
    else:
        nodes = log_pulsed + np.arange(-max(log_total, log_pulsed) - 5, 9, 2)
    values = np.full(len(nodes), np.nan)
    while True:
        for i in np.flatnonzero(np.isnan(values)):
            values[i] = phasogram_at(nodes[i], counts, widths, shape, error, log_pulsed, spread)[0]
        count = len(nodes)
        total, nodes, values = _refined(nodes, values)
        if len(nodes) == count:
            return total - math.log(GREATEST_BACKGROUND), nodes, values


@njit(cache=True, error_model="numpy")
def off_counts(on: float, off: float, alpha: float, signal: float) -> float:
    """The expected off counts that maximise the likelihood, for a given signal."""
    half = alpha * (on + off) - (1 + alpha) * signal
    root = math.sqrt(half**2 + 4 * alpha * (1 + alpha) * off * signal)
    if half >= 0:  # each form avoids a cancellation
        return (half + root) / (2 * alpha * (1 + alpha))
    return 2 * off * signal / (root - half)


@njit(cache=True, error_model="numpy")
def _log_on_off(on: float, off: float, alpha: float, signal: float) -> float:
    """-WStat / 2"""
    background = off_counts(on, off, alpha, signal)
    total = on + off - signal - (1 + alpha) * background
    if on > 0:
        total += on * math.log((signal + alpha * background) / on)
    return total + off * math.log(background / off) if off > 0 else total


@njit(cache=True)
def on_off_integrals(
    on: np.ndarray, off: np.ndarray, alpha: np.ndarray, signal: np.ndarray, error: float
) -> np.ndarray:
    """[channel]: ln of the mean of exp(-WStat / 2) over a log-normal error of the signal."""
    out = np.empty(len(on))
    for c in range(len(on)):
        if error == 0 or signal[c] <= 0:
            out[c] = _log_on_off(on[c], off[c], alpha[c], signal[c])
            continue
        # In deviations of the error: about the model, and about the signal that the counts allow.
        asked = max(on[c] - alpha[c] * off[c], 0) + math.sqrt(on[c] + alpha[c] ** 2 * off[c] + 1)
        wanted = (math.log(asked) - math.log(signal[c]) + np.arange(-2.0, 3.0)) / error
        nodes = np.concatenate((wanted[wanted < -5], np.arange(-4.5, 4.6), wanted[wanted > 5]))
        values = np.full(len(nodes), np.nan)
        while True:
            for i in np.flatnonzero(np.isnan(values)):
                moved = math.exp(min(math.log(signal[c]) + error * nodes[i], 100))
                values[i] = _log_on_off(on[c], off[c], alpha[c], moved) - nodes[i] ** 2 / 2
            count = len(nodes)
            total, nodes, values = _refined(nodes, values)
            if len(nodes) == count:
                break
        out[c] = total - _LOG_ROOT_2PI
    return out
