"""SIMULATED pulses from the scenarios, with the gap anywhere, for the prior's second part."""

from itertools import pairwise

import numpy as np

from fitter.geometry.learning import Example
from fitter.geometry.pulse import Band, Pulse
from forward_model.acceleration.scenarios import HARMONICS
from forward_model.base.errors import OutOfRangeError
from forward_model.base.pulsar import VELA, Pulsar
from forward_model.emission.radiation import band_response
from forward_model.observables.basis import ZETA_STEP, ZETAS, sinusoids
from forward_model.observables.model import Model

SCENARIOS = "constant", "two-step", "power-law", "sheet", "layered"
"""`local-field` is kept out, so that the check on simulations meets one that was never seen."""
STARS = (
    (VELA, 0.25),
    (Pulsar(period=0.25, distance=1, b_polar=2e12), 0.05),
    (Pulsar(period=0.0035, distance=1, b_polar=3e8), 2.5),
)
"""Each with a rate in 1/cm that puts its cutoff at a few GeV."""
_BANDS = list(pairwise([0.1, 0.3, 1.0, 3.0, 10.0, 100.0]))
_EDGES = np.linspace(0, 1, 101)


def examples(alphas: np.ndarray, count: int, seed: int) -> list[Example]:
    """Evenly over the grid's cells, and anywhere within each."""
    rng, found = np.random.default_rng(seed), []
    models = [(Model(star, name), rate) for star, rate in STARS for name in SCENARIOS]
    response = np.array([band_response(band) for band in _BANDS])
    for cell in np.arange(count) * len(alphas) * len(ZETAS) // count:
        model, rate = models[rng.integers(len(models))]
        alpha = alphas[cell // len(ZETAS)] + (alphas[1] - alphas[0]) * rng.uniform(-0.5, 0.5)
        zeta = ZETAS[cell % len(ZETAS)] + ZETA_STEP * rng.uniform(-0.5, 0.5)
        values = _parameters(model, rate, rng)
        try:
            seen = model.predict(alpha=np.clip(alpha, alphas[0], alphas[-1]), zeta=zeta, **values)
        except OutOfRangeError:
            continue
        flux = seen.fold(response, _EDGES)
        if flux[1].sum() > 0.02 * flux[0].sum() > 0:  # else too soft to be a gamma-ray pulsar
            found.append(Example(_observed(flux, rng), cell=int(cell)))
    return found


def _parameters(model: Model, rate: float, rng: np.random.Generator) -> dict[str, float]:
    rate *= 10 ** rng.uniform(-0.7, 0.7)
    values = {
        "r_acc": rate,
        "r_acc_high": rate,
        "r_acc_low": rate * 10 ** rng.uniform(-1.7, 0.3),
        "radial_index": rng.uniform(-1.5, 2.5),
        "sheet_width": 10 ** rng.uniform(-1.2, -0.2),
        "acc_slope": rng.uniform(-8, 8),
        "current_slope": rng.uniform(-10, 20),
    }
    if rng.random() < 0.5:  # the rest keep the default gap
        width = rng.uniform(0.03, 0.2)
        values |= {"gap_width": width, "gap_center": rng.uniform(0.65, 1 - width / 2)}
        values |= {f"current_{term}": rng.normal(0, 0.5) for term in HARMONICS}
        values["r_outer"] = min(rng.uniform(1.2, 2.8), 2)
    return {name: value for name, value in values.items() if name in model.defaults}


def _observed(flux: np.ndarray, rng: np.random.Generator) -> Pulse:
    """With a smooth error of up to 15% of the mean, a background, and Poisson noise."""
    pulsed = flux * 10 ** rng.uniform(3.3, 5.5) / flux.sum()
    level = pulsed.mean(1, keepdims=True)
    ripple = rng.standard_normal((len(flux), 16)) + rng.standard_normal(16)
    ripple = ripple @ sinusoids(_EDGES[:-1], 8) / 4 * rng.uniform(0, 0.15)
    background = level * rng.uniform(0.3, 3) + 0.3
    mean = np.maximum(pulsed + ripple * np.sqrt(level * (level + pulsed) / 2) + background, 0.01)
    bands = [
        Band(energies=band, edges=_EDGES, counts=counts, noise=noise, background=sky * len(counts))
        for band, counts, noise, sky in zip(
            _BANDS, rng.poisson(mean), np.sqrt(mean), background[:, 0], strict=True
        )
    ]
    return Pulse.from_bands([band for band in bands if band.pulsed > np.linalg.norm(band.noise)])
