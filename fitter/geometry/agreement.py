"""Whether a fit's angles agree with those that its light curves give without a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fitter.geometry.ensemble import Ensemble
from fitter.geometry.grid import Angle
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse
from fitter.geometry.radio import RadioPulse
from fitter.likelihood.dataset import Dataset
from forward_model.base.errors import InputError

_FEW, _DRAWS = 0.1, 2000


@dataclass(frozen=True, kw_only=True)
class Agreement:
    """`inside` is the part of the fit's posterior within the 95% region of `pulsarfit geometry`,
    whose `angles` are for isotropic priors. Both are None unless the run asked for this.
    """

    inside: float | None = None
    angles: dict[str, Angle] | None = None

    @property
    def disagrees(self) -> bool:
        return self.inside is not None and self.inside < _FEW

    @property
    def in_words(self) -> str:
        if self.inside is None or self.angles is None:
            return (
                "The angles were not compared with those of `pulsarfit geometry`, which needs no "
                "scenario. Set compare_geometry = true for that."
            )
        found = " and ".join(f"{name} = {angle.in_words}" for name, angle in self.angles.items())
        verb = "DISAGREE with" if self.disagrees else "are compatible with"
        doubt = " The scenario may be bending them." * self.disagrees
        return (
            f"The angles {verb} those of `pulsarfit geometry`, which needs no scenario and gives "
            f"{found}: {self.inside:.0%} of this posterior lies in its 95% region.{doubt}"
        )


def agreement(
    ensemble: Ensemble,
    datasets: Sequence[Dataset],
    period: float,
    pulsar: str | None,
    draws: tuple[np.ndarray | float, np.ndarray | float],
) -> Agreement | None:
    """For `draws` of alpha and zeta. None if no light curve can be used."""
    try:
        pulse = Pulse.from_bands(bands_of(datasets, []))
    except InputError:
        return None
    radio = next((data for data in datasets if isinstance(data, RadioPulse)), None)
    found = infer(ensemble, pulse, population(period), pulsar, radio).angles
    alpha, zeta = np.broadcast_arrays(*map(np.atleast_1d, draws))
    some = np.linspace(0, len(alpha) - 1, min(len(alpha), _DRAWS)).astype(int)
    inside = found.within(alpha[some], zeta[some], 0.95)
    return Agreement(inside=float(inside.mean()), angles=found.angles())
