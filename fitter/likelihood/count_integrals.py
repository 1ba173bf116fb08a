"""Compiled integrals over what the likelihoods of counts do not know.

Each integrand is a broad prior times a likelihood with a plateau, a cliff and perhaps a narrow
peak, so its nodes are chosen adaptively.
"""

import math
from pathlib import Path

import numpy as np
from numba import njit

from fitter.likelihood.model_error import dispersion, quasi_likelihood
from forward_model.base.jit import kernel_using

_TOLERANCE, _MOST_NODES = 0.004, 300
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
kernel = kernel_using(Path(__file__).with_name("model_error.py"))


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


@kernel
def phasogram_at(
    log_pulsed: float,
    counts: np.ndarray,
    widths: np.ndarray,
    shape: np.ndarray,
    errors: np.ndarray,
    of_noise: float,
    freedom: float,
) -> np.ndarray:
    """ln L for each of the shape's `errors`, with these pulsed counts and the rest background.

    The Poisson deviance stands for the chi-square. Pulsed counts beyond the total are no model
    error of the shape, so they do not add to the dispersion.
    """
    total, pulsed = counts.sum(), math.exp(min(log_pulsed, 100))
    deviance = 2 * max(pulsed - total, 0.0)
    for i, seen in enumerate(counts):
        if seen > 0:
            mean = pulsed * shape[i] + max(total - pulsed, 0.0) * widths[i]
            deviance += 2 * seen * math.log(seen / (mean + 1e-300))
    out = np.empty(len(errors))
    for n, error in enumerate(errors):
        spread = dispersion(error, min(pulsed, total) / math.sqrt(total), freedom)
        out[n] = quasi_likelihood(deviance, of_noise, freedom, spread)
    return out


@kernel
def phasogram_integral(
    centre: float,
    width: float,
    counts: np.ndarray,
    widths: np.ndarray,
    shape: np.ndarray,
    errors: np.ndarray,
    of_noise: float,
    freedom: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """ln of the mean of L over `errors` and a normal ln(pulsed counts); its nodes and values."""
    log_total = math.log(counts.sum())
    seen = np.arange(-2.0 + log_total / 2, log_total + 2)  # from too faint to tell, to too bright
    nodes = centre + width * np.arange(-4.5, 4.6)
    nodes = np.sort(np.concatenate((nodes, seen)))
    nodes = nodes[np.concatenate((np.ones(1, np.bool_), np.diff(nodes) > min(width, 1) / 4))]
    values = np.full(len(nodes), np.nan)
    while True:
        for i in np.flatnonzero(np.isnan(values)):
            each = phasogram_at(nodes[i], counts, widths, shape, errors, of_noise, freedom)
            top, prior = each.max(), -0.5 * ((nodes[i] - centre) / width) ** 2
            values[i] = top + math.log(np.exp(each - top).mean()) + prior
        count = len(nodes)
        total, nodes, values = _refined(nodes, values)
        if len(nodes) == count:
            return total - math.log(width) - _LOG_ROOT_2PI, nodes, values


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
    on: np.ndarray, off: np.ndarray, alpha: np.ndarray, signal: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """[channel]: ln of the mean of exp(-WStat / 2) over a log-normal error of the signal."""
    out = np.empty(len(on))
    for c, error in enumerate(errors):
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
