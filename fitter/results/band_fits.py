"""Cutoff power laws through a few bands or flux points, many at once. For display only."""

from collections.abc import Sequence

import numpy as np

Rule = tuple[np.ndarray, np.ndarray]
"""The energies and weights with which a channel sums dN/dE."""
_STEPS, _START = 25, (1.5, 0.3)


def band_fits(
    rules: Sequence[Rule], flux_rule: Rule, values: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    """[value | error, ..., flux | index | cutoff] by least squares, for `values[..., channel]`.

    An infinite error leaves a channel out. NaN stands where a fit fails, or finds no cutoff.
    """
    energy = np.concatenate([nodes for nodes, _ in (*rules, flux_rule)])
    sums = np.zeros((len(energy), len(rules) + 1))
    owner = np.repeat(np.arange(len(rules) + 1), [len(nodes) for nodes, _ in (*rules, flux_rule)])
    sums[np.arange(len(energy)), owner] = np.concatenate([w for _, w in (*rules, flux_rule)])
    terms = np.array([np.ones(len(energy)), -np.log(energy), -energy])
    slopes = (terms.T[..., None] * sums[:, None]).reshape(len(energy), -1)
    shape, errors = values.shape[:-1], np.broadcast_to(errors, values.shape)
    y, weight = (values / errors).reshape(-1, len(rules)), 1 / errors.reshape(-1, len(rules))
    law = np.tile([0.0, *_START], (len(y), 1))  # ln K, the index, and 1 / cutoff
    with np.errstate(all="ignore"):
        first = (np.exp(law @ terms) @ sums)[:, :-1] * weight
        law[:, 0] = np.nan_to_num(np.log(np.sum(first * y, 1) / np.sum(first**2, 1)))
        for _ in range(_STEPS):
            both = (np.exp(np.minimum(law @ terms, 50)) @ slopes).reshape(len(y), 3, -1)
            jacobian = both[..., :-1] * weight[:, None]
            curvature = np.nan_to_num(jacobian @ jacobian.transpose(0, 2, 1))
            covariance = np.linalg.inv(curvature * (1 + 1e-10 * np.eye(3)) + 1e-100 * np.eye(3))
            pull = np.einsum("pic,pc->pi", jacobian, y - jacobian[:, 0])
            step = np.nan_to_num(np.einsum("pij,pj->pi", covariance, pull))
            size = np.abs(step / np.c_[np.full((len(y), 2), (1, 0.5)), 0.7 * law[:, 2]]).max(1)
            law += step / np.maximum(size, 1)[:, None]
            if size.max() < 1e-3:
                break
        flux = both[..., -1]
        found = np.c_[flux[:, 0], law[:, 1], 1 / law[:, 2]]
        spread = (
            np.sqrt(np.diagonal(covariance, 0, 1, 2)) * np.c_[found[:, :1], found[:, 1:] ** [0, 2]]
        )
        spread[:, 0] = np.sqrt(np.einsum("pi,pij,pj->p", flux, covariance, flux))
    settled = (size < 0.02) & (np.sum(weight > 0, 1) >= 3) & (y.max(1) > 0)
    return np.where(settled[:, None], [found, spread], np.nan).reshape(2, *shape, 3)
