"""What a catalogue knows of each pulsar, and the flags that follow from it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fitter.data.catalogue import Entry
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, GeometrySummary, Spread
from fitter.geometry.radio import population
from fitter.results.records import Brief
from forward_model.base.pulsar import CM_PER_KPC, STAR_RADIUS, Pulsar

DECISIVE = 3.0
"""The lead in ln Z that counts as a preference."""
CATALOGUE_FLAGS = {
    "uninformative": (
        "The data say little or nothing: they show no pulse, or narrow neither angle's 68% "
        "interval by a quarter of the prior's."
    ),
    "no-pulse": "The light curves show no significant pulse.",
    "no-spectrum": "3PC has no flux points, so the rates rest on the light curves alone.",
    "no-distance": "3PC has no distance, or only a limit.",
    "no-spin-down": "3PC has no period derivative.",
    "spin-down-limit": (
        "3PC has only a limit on the period derivative once proper motion is taken off, or a "
        "negative value, so the observed one is used. The spin-down power and the field are upper "
        "limits, and the age and the efficiency lower ones."
    ),
    "too-efficient": "The efficiency's whole 95% interval lies above 1.",
    "undecided": f"The best scenario leads by less than {DECISIVE:g} in ln Z.",
    "poor": "Even the best scenario fits poorly.",
    "unphysical": "The best scenario's fit needs more than the spin-down power.",
    "unconverged": "A scenario's chain did not converge.",
    "failed": "A step ended with an error.",
}
_YEAR = 365.25 * 86400
_NARROWER = 0.75  # than the prior's 68% interval, which one angle's must be to have been measured
_DRAWS = 100_000
_SCORES = ndtri([0.025, 0.16, 0.5, 0.84, 0.975])
Measure = tuple[float, float, float]
"""A value, and its errors downwards and upwards."""


@dataclass(frozen=True, kw_only=True)
class CatalogueRow:
    """`fits` and their `draws` are by scenario.

    A step that failed is absent, and has its reason among `errors`.
    """

    pulsar: str
    known: Entry
    geometry: GeometrySummary | None
    fits: dict[str, Brief]
    errors: dict[str, str] = field(default_factory=dict)
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)

    @property
    def population(self) -> str:
        return population(self.known.spin["period"])

    @cached_property
    def _star(self) -> Pulsar | None:
        spin = self.known.spin
        return Pulsar.from_spin(**(spin | {"distance": 1.0})) if "period_dot" in spin else None

    @property
    def spin_down_power(self) -> float | None:
        return self._star.spin_down_power if self._star else None

    @property
    def age(self) -> float | None:
        """Years: the characteristic one."""
        spin = self.known.spin
        return spin["period"] / (2 * spin["period_dot"]) / _YEAR if self._star else None

    @property
    def b_light_cylinder(self) -> float | None:
        """G: the dipole's moment over R_LC^3."""
        star = self._star
        return star.b_polar / 2 * (STAR_RADIUS / star.light_cylinder) ** 3 if star else None

    @cached_property
    def efficiency(self) -> Spread | None:
        known, beaming = self.known, self.geometry.beaming_factor if self.geometry else None
        if not (beaming and known.energy_flux and self._star and "distance" in known.spin):
            return None
        (flux, error), distance = known.energy_flux, (known.spin["distance"], *known.distance_error)
        return efficiency(beaming, (flux, error, error), distance, self._star.spin_down_power)

    def power_needed(self, scenario: str) -> float | None:
        """Over the spin-down power; not known where the fit had to assume that, or a distance."""
        if not (scenario in self.fits and self._star and "distance" in self.known.spin):
            return None
        power = self.fits[scenario].summary.power
        return power.gained / power.spin_down

    @property
    def ranking(self) -> list[str]:
        """The scenarios, best evidence first; none if one of them failed."""
        whole = self.errors.keys() <= {"geometry"}
        return sorted(self.fits, key=lambda name: -self.fits[name].log_evidence) if whole else []

    @property
    def best(self) -> Brief | None:
        return self.fits[self.ranking[0]] if self.ranking else None

    @property
    def lead(self) -> float | None:
        """The best scenario's ln Z, less the next one's."""
        scores = [self.fits[name].log_evidence for name in self.ranking]
        return scores[0] - scores[1] if len(scores) > 1 else None

    @property
    def flags(self) -> list[str]:
        summaries, best = [fit.summary for fit in self.fits.values()], self.best
        no_pulse = any(summary.fit_quality.pulse_seen is False for summary in summaries)
        holds = {
            "uninformative": no_pulse or self._as_wide_as_the_prior(),
            "no-pulse": no_pulse,
            "no-spectrum": self.known.spectrum is None,
            "no-distance": "distance" not in self.known.spin,
            "no-spin-down": self._star is None,
            "spin-down-limit": self.known.period_dot_is_limit,
            "too-efficient": self.efficiency and self.efficiency.ci95[0] > 1,
            "undecided": self.lead is not None and self.lead < DECISIVE,
            "poor": best and best.summary.fit_quality.grade == "poor",
            "unphysical": best and (self.power_needed(self.ranking[0]) or 0) > 1,
            "unconverged": not all(summary.converged for summary in summaries),
            "failed": self.errors,
        }
        return [name for name in CATALOGUE_FLAGS if holds[name]]

    def _as_wide_as_the_prior(self) -> bool:
        return self.geometry is not None and all(
            np.ptp(self.geometry.parameters[name].ci68)
            > _NARROWER * np.ptp(prior.quantile([0.16, 0.84]))
            for name, prior in (("alpha", ANY_ALPHA), ("zeta", ANY_ZETA))
        )


def efficiency(beaming: Spread, flux: Measure, distance: Measure, spin_down: float) -> Spread:
    """4 pi f_Omega d^2 G / (spin-down power), for an energy flux G at a distance d.

    `flux` is in erg/cm2/s, `distance` in kpc, and `spin_down`, taken as exact, in erg/s.
    """
    scores = np.random.default_rng(0).standard_normal((3, _DRAWS))
    factor = at_scores(beaming, scores[0])
    flux_drawn, distance_drawn = (
        _through(np.array([-1, 0, 1]), (max(value - down, value / 10), value, value + up), own)
        for (value, down, up), own in zip((flux, distance), scores[1:], strict=True)
    )
    area = 4 * np.pi * (distance_drawn * CM_PER_KPC) ** 2
    return Spread.of(factor * area * flux_drawn / spin_down)


def at_scores(spread: Spread, scores: np.ndarray) -> np.ndarray:
    """Draws of a positive quantity, from those of a standard normal."""
    ends = spread.ci95[0], spread.ci68[0], spread.median, spread.ci68[1], spread.ci95[1]
    return _through(_SCORES, ends, scores)


def _through(known: np.ndarray, values: tuple[float, ...], scores: np.ndarray) -> np.ndarray:
    """At normal `scores`, a quantity that is log-normal between, and beyond, the `known` ones."""
    logs = np.log(values)
    piece = np.clip(np.searchsorted(known, scores) - 1, 0, len(known) - 2)
    return np.exp(logs[piece] + (np.diff(logs) / np.diff(known))[piece] * (scores - known[piece]))
