"""Posteriors of what follows from a fit's parameters, within its scenario."""

import numpy as np

from fitter.geometry.grid import Spread
from fitter.posterior.batches import BOLOMETRIC
from fitter.posterior.problem import Problem
from forward_model.base import pulsar as cgs

DERIVED = {
    "luminosity": "luminosity, of all the sky and all energies [erg/s]",
    "efficiency": "efficiency: that over the spin-down power",
    "beaming_factor": "beaming factor: that over 4π d² times the energy flux",
    "field_ratio": "accelerating field over B, at the light cylinder",
    "lorentz_factor": "highest Lorentz factor, below which 99% of the power lies",
}
_DRAWS, _FEW = 1000, 40  # the few each take a sum over all places


def derived(problem: Problem, thetas: np.ndarray) -> dict[str, Spread]:
    """From the draws `thetas`. The field is that of the outer rate, where a scenario has one."""
    thetas, model = thetas[:: -(-len(thetas) // _DRAWS)], problem.model
    rng, star = np.random.default_rng((problem.run.seed, 12)), model.pulsar
    values = problem.columns(thetas) | problem.latent_draws(thetas, rng)
    own = {name: column for name, column in values.items() if name in model.defaults}
    folded = model.fold_many(own, len(thetas), BOLOMETRIC[None][:0], BOLOMETRIC[None], True)
    sphere = 4 * np.pi * (star.distance * cgs.CM_PER_KPC) ** 2 * cgs.ERG_PER_GEV
    found = {"luminosity": sphere * folded.on_sky[1] * values["norm"]}
    found["efficiency"] = found["luminosity"] / star.spin_down_power
    found["beaming_factor"] = folded.on_sky[1] / (folded.means[:, 0] + 1e-100)
    if (rate := values.get("r_acc_high", values.get("r_acc"))) is not None:
        field = star.b_polar / 2 * (cgs.STAR_RADIUS / star.light_cylinder) ** 3
        found["field_ratio"] = (
            rate * cgs.ELECTRON_GEV * cgs.ERG_PER_GEV / cgs.ELECTRON_CHARGE / field
        )
    highest = []
    for i in range(0, len(thetas), -(-len(thetas) // _FEW)):
        places = model.emitter.origins(model.complete({name: x[i] for name, x in own.items()}))
        powers, edges = np.histogram(np.log(places.about["gamma"]), 400, weights=places.power)
        highest.append(np.exp(np.interp(0.99 * powers.sum(), np.cumsum(powers), edges[1:])))
    return {
        name: Spread.of(x) for name, x in (found | {"lorentz_factor": np.array(highest)}).items()
    }
