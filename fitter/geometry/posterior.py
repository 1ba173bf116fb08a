"""The posterior in alpha and zeta, and at each geometry the odds of the prior's families.

The angles are the mean of two opinions: the network's, and that of the families' Gaussians. These
are too sure, so their likelihood is raised to a power. They alone give the evidence, the phase
shift that a radio pulse needs, and maps to draw. docs/geometry.md says how all this was chosen.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from fitter.geometry.ensemble import Ensemble, Member
from fitter.geometry.evidence import SHIFTS, log_likelihood
from fitter.geometry.grid import AngleMap, isotropic
from fitter.geometry.network import shipped_network
from fitter.geometry.prior import SHARES, shipped
from fitter.geometry.pulse import Pulse
from fitter.geometry.radio import RadioPulse
from forward_model.observables.basis import ZETAS

_POWER = 0.5
_BLUR = 2.0  # degrees


@dataclass(frozen=True)
class Posterior:
    """`probability[member, cell]` is not yet blurred. The evidence is of the light curves alone."""

    angles: AngleMap
    members: list[Member]
    probability: np.ndarray
    log_evidence: float

    def share(self, part: str) -> float:
        """The weight of one of the prior's parts."""
        return float(self.probability[[member.part == part for member in self.members]].sum())


def infer(
    ensemble: Ensemble,
    pulse: Pulse,
    population: str,
    pulsar: str | None = None,
    radio: RadioPulse | None = None,
) -> Posterior:
    """The lessons of one part count equally, since each is as good a guess as another."""
    members, priors = list[Member](), []
    for part, share in SHARES[population].items():
        lessons = ensemble.lessons(part, population, pulsar, pulse)
        for lesson in lessons:
            members += lesson
            priors += [member.log_prior + np.log(share / len(lessons)) for member in lesson]
    alpha, zeta = (a.reshape(-1, 1) for a in np.meshgrid(ensemble.alphas, ZETAS, indexing="ij"))
    heard = radio.density(alpha, zeta, SHIFTS) if radio else None
    likelihood, by_radio = np.stack([_over_shifts(each, pulse, heard) for each in members], 1)
    unseen = [pulsar not in lesson.learned_from for lesson in shipped("wind")]  # of both kinds
    by_network = shipped_network().likelihood(pulse, unseen, ensemble.alphas)
    by_network *= isotropic(ensemble.alphas).ravel()
    tempered = priors + _POWER * likelihood
    probability = softmax(tempered) + by_network / by_network.sum() * softmax(tempered, 0)
    probability *= by_radio
    probability /= probability.sum()
    summed = probability.sum(0).reshape(len(ensemble.alphas), -1)
    angles = AngleMap.blurred(ensemble.alphas, summed, _BLUR)
    return Posterior(angles, members, probability, float(logsumexp(priors + likelihood)))


def _over_shifts(member: Member, pulse: Pulse, heard: np.ndarray | None) -> np.ndarray:
    """[2, cell]: the pulse's log likelihood, and the mean of `heard[cell, shift]` given it."""
    joint = log_likelihood(member.family, member.gaussians, pulse)
    top = joint.max((1, 2), keepdims=True)
    by_shift = np.exp(np.maximum(joint - top, -60)).sum(1)
    radio = np.ones(len(top)) if heard is None else np.sum(by_shift * heard, 1) / by_shift.sum(1)
    return np.array([top.ravel() + np.log(by_shift.mean(1)), radio])
