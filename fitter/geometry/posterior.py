"""The posterior in alpha and zeta, summed over families, their scales and the phase shift.

Gaussians are surer than the pulses that they stand for, so the likelihood is raised to a power
below 1 and the map is blurred. docs/geometry.md says how these numbers were chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from fitter.geometry.ensemble import Ensemble, Member
from fitter.geometry.evidence import SHIFTS, log_likelihood
from fitter.geometry.grid import AngleMap
from fitter.geometry.prior import SHARES
from fitter.geometry.pulse import Pulse
from fitter.geometry.radio import RadioPulse
from forward_model.observables.basis import ZETAS

_POWERS = {"young": 0.5, "millisecond": 0.5, "scenarios": 0.25}
_ODDS_POWER = 0.5  # on the evidence of one part against another
BLUR = 3.0  # degrees


@dataclass(frozen=True)
class Posterior:
    """`probability[member, cell]` is not yet blurred. The evidence is of the light curves alone.

    `scenario_share` is the posterior weight of the families learned from simulations.
    """

    angles: AngleMap
    members: list[Member]
    probability: np.ndarray
    log_evidence: float
    scenario_share: float


class _Opinion(NamedTuple):
    """Of one lesson. `log_radio` is the density that it gave the radio pulse."""

    probability: np.ndarray
    log_evidence: float
    log_radio: float


def infer(
    ensemble: Ensemble,
    pulse: Pulse,
    population: str,
    pulsar: str | None = None,
    radio: RadioPulse | None = None,
) -> Posterior:
    """The lessons of one part count equally, since each is as good a guess as another."""
    lessons = {
        part: ensemble.lessons(part, population, pulsar, pulse) for part in SHARES[population]
    }
    alpha, zeta = (a.reshape(-1, 1) for a in np.meshgrid(ensemble.alphas, ZETAS, indexing="ij"))
    heard = (radio.density(alpha, zeta, SHIFTS), radio.visibility(alpha, zeta)) if radio else None
    parts = [
        [_opinion(members, pulse, _POWERS[part], heard) for members in lessons[part]]
        for part in lessons
    ]
    prior = np.log(list(SHARES[population].values()))
    evidence = np.array([_log_mean([each.log_evidence for each in part]) for part in parts])
    by_radio = np.array([_log_mean([each.log_radio for each in part]) for part in parts])
    shares = softmax(prior + _ODDS_POWER * evidence + by_radio)
    probability = np.concatenate(
        [
            share / len(part) * each.probability
            for share, part in zip(shares, parts, strict=True)
            for each in part
        ]
    )
    summed = probability.sum(0).reshape(len(ensemble.alphas), -1)
    return Posterior(
        AngleMap.blurred(ensemble.alphas, summed, BLUR),
        [member for part in lessons.values() for members in part for member in members],
        probability,
        float(logsumexp(prior + evidence)),
        float(shares[-1]),
    )


def _log_mean(logs: Sequence[float]) -> float:
    return float(logsumexp(logs) - np.log(len(logs)))


def _opinion(
    members: Sequence[Member],
    pulse: Pulse,
    power: float,
    heard: tuple[np.ndarray, np.ndarray] | None,
) -> _Opinion:
    """`heard` holds the radio pulse's density [cell, shift] and its visibility [cell, 1]."""
    prior = np.array([member.log_prior for member in members])
    likelihood, radio = np.empty_like(prior), np.ones_like(prior)
    for i, member in enumerate(members):
        joint = log_likelihood(member.family, member.gaussians, pulse)
        top = joint.max((1, 2), keepdims=True)
        by_shift = np.exp(np.maximum(joint - top, -60)).sum(1)
        likelihood[i] = top.ravel() + np.log(by_shift.mean(1))
        if heard:
            radio[i] = np.sum(by_shift * heard[0], 1) / by_shift.sum(1)
            radio[i] /= softmax(prior[i]) @ heard[1]
    tempered = softmax(prior + power * likelihood) * radio
    total = tempered.sum()
    return _Opinion(tempered / total, float(logsumexp(prior + likelihood)), float(np.log(total)))
