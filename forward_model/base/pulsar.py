"""The star, and the physical constants (CODATA 2018, cgs) that scale the model to it."""

import math
from dataclasses import dataclass

from forward_model.base.errors import InputError

LIGHT_SPEED = 2.99792458e10
ELECTRON_CHARGE = 4.803204712570263e-10
ELECTRON_RADIUS = 2.8179403262e-13
COMPTON_LENGTH = 3.8615926796e-11  # reduced
ELECTRON_GEV = 0.51099895e-3
ERG_PER_GEV = 1.602176634e-3
CM_PER_KPC = 3.0856775814913673e21
STAR_RADIUS = 1e6
_MOMENT_OF_INERTIA = 1e45
_SPIN_DOWN_FACTOR = 1.75  # 1 + sin^2(alpha) at 60 degrees, the median of an isotropic axis


@dataclass(frozen=True, kw_only=True)
class Pulsar:
    """A star of radius 10 km. ``VELA`` is the one of Barnard et al. (2022).

    Parameters
    ----------
    period
        In s.
    distance
        In kpc.
    b_polar
        The field at its poles, in G.

    Examples
    --------
    >>> Pulsar(period=0.0893, distance=0.29, b_polar=4e12) == VELA
    True
    """

    period: float
    distance: float
    b_polar: float

    def __post_init__(self) -> None:
        for name, low, high, unit in (
            ("period", 1e-3, 30, "s"),
            ("distance", 1e-3, 1e3, "kpc"),
            ("b_polar", 1e5, 1e16, "G"),
        ):
            if not low <= getattr(self, name) <= high:
                raise InputError(
                    f"The pulsar's {name} is {getattr(self, name)}; "
                    f"give it in {unit}, between {low:g} and {high:g}."
                )

    @classmethod
    def from_spin(cls, *, period: float, period_dot: float, distance: float) -> "Pulsar":
        """Take the field from force-free spin-down at alpha = 60 degrees, I = 1e45 g cm2.

        Parameters
        ----------
        period
            In s.
        period_dot
            In s/s.
        distance
            In kpc.

        Examples
        --------
        >>> print(f"{Pulsar.from_spin(period=0.1, period_dot=1e-13, distance=1).b_polar:.1e}")
        3.9e+12
        """
        if not (period > 0 and period_dot > 0):
            raise InputError(f"period ({period}) and period_dot ({period_dot}) must be positive.")
        omega = 2 * math.pi / period
        power = _MOMENT_OF_INERTIA * omega**2 * period_dot / period
        moment = math.sqrt(power * LIGHT_SPEED**3 / (_SPIN_DOWN_FACTOR * omega**4))
        return cls(period=period, distance=distance, b_polar=2 * moment / STAR_RADIUS**3)

    @property
    def light_cylinder(self) -> float:
        """R_LC in cm."""
        return LIGHT_SPEED * self.period / (2 * math.pi)

    @property
    def spin_down_power(self) -> float:
        """erg/s; the inverse of `from_spin`."""
        moment = self.b_polar * STAR_RADIUS**3 / 2
        return _SPIN_DOWN_FACTOR * moment**2 * LIGHT_SPEED / self.light_cylinder**4

    @property
    def injection_rate(self) -> float:
        """Particles/s at norm = 1, per unit of the footprint's area in the line label x.

        Omega B_p / (2 pi e) per cm2, on a cap whose angles are x sqrt(R / R_LC).
        """
        return self.b_polar * STAR_RADIUS**3 / (self.period * ELECTRON_CHARGE * self.light_cylinder)


def rate_factor(period: float, other: float) -> float:
    """By which the rates at `period` give the same cutoffs and light curves at the `other`."""
    return (period / other) ** (2 / 3)


VELA = Pulsar(period=0.0893, distance=0.29, b_polar=4e12)
"""Vela as Barnard et al. (2022) take it."""
