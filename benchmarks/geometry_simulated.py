"""How often the 95% intervals of `geometry` hold the angles of SIMULATED pulsars.

    python benchmarks/geometry_simulated.py [--seed 24] [--count 200]

None of their scenarios taught the prior or the network. Seed 24 and 200 pulsars were fixed
beforehand as the check; develop on another seed.
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fitter.geometry.cap import draw_maps
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, isotropic
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse
from fitter.geometry.record import Spread
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.profiles import FEWEST_PHOTONS, effective_photons
from fitter.workflows.simulation import NUISANCE_TRUTH, lat_records
from forward_model import VELA, Model, Pulsar
from forward_model.emission.radiation import band_response

SCENARIOS = "current-sheet", "separatrix", "reconnection", "current", "local-field"
STARS = (VELA, 0.4), (Pulsar(period=0.003, distance=1, b_polar=4e8), 4.0)  # with R_acc, 1/cm
RESPONSE = np.array([band_response(band) for band in pairwise((0.1, 1, 100))])
EXPOSURE = 2e10  # cm2 s


def pulsars(seed: int, count: int) -> Iterator[tuple[Model, dict[str, float], Pulse]]:
    """alpha is even in 15-90 and zeta in 20-90 degrees, with 3,000 to 300,000 pulsed photons.

    Only the rates are drawn again for a pulsar too soft to be seen, so the angles stay even.
    """
    rng = np.random.default_rng(seed)
    for number in range(count):
        star, usual = STARS[int(rng.random() < 1 / 3)]
        model = Model(star, SCENARIOS[number % len(SCENARIOS)])
        place = {"alpha": rng.uniform(15, 90), "zeta": rng.uniform(20, 90)}
        soft, hard = 1.0, 0.0
        while hard <= 0.05 * soft:
            rate = min(usual * 10 ** rng.uniform(-0.3, 0.5), 1e3)
            drawn = {
                "r_acc": rate,
                "r_acc_high": rate,
                "r_acc_low": rate * 10 ** rng.uniform(-1.3, 0),
                "radial_index": rng.uniform(-1, 2),
                "field_index": rng.uniform(-0.5, 0.5),
                "sheet_width": rng.uniform(0.1, 0.5),
                "acc_slope": rng.uniform(-5, 5),
                "current_slope": rng.uniform(0, 20),
                "gap_center": rng.uniform(0.7, 0.96),
                "particle_index": rng.uniform(1, 5),
                "sheet_index": rng.uniform(0.6, 3),
                "phase_shift": rng.uniform(-0.5, 0.5),
            }
            truth = place | {k: float(v) for k, v in drawn.items() if k in model.defaults}
            prediction = model.predict(**truth)
            soft, hard = prediction.fold(RESPONSE, np.array([0.0, 1.0]))[:, 0]
            usual *= 1.3
        bright = prediction.moved(factor=10 ** rng.uniform(3.5, 5.5) / EXPOSURE / (soft + hard))
        profiles, _ = lat_records(bright, NUISANCE_TRUTH, rng, EXPOSURE)
        profiles = [each for each in profiles if effective_photons(each) >= FEWEST_PHOTONS]
        curves = LightCurves(profiles, name="lat", instrument="lat")
        yield model, truth, Pulse.from_bands(bands_of([curves], []))


def report(name: str, columns: np.ndarray, densities: np.ndarray) -> None:
    true, median, low, high, lowest, highest = columns
    held = (lowest <= true) & (true <= highest)
    print(f"{name}: 95% holds {held.sum()}; 68% holds {np.sum((low <= true) & (true <= high))}")
    if name == "f_Omega":
        miss, span, plain = np.median(abs(np.log10([median / true, highest / lowest, true])), 1)
        print(f"  dex: median miss {miss:.2f}, width {span:.2f}; always 1 misses {plain:.2f}")
        return
    print(
        f"  below 55 degrees {held[true < 55].sum()} of {np.sum(true < 55)}; median miss "
        f"{np.median(abs(median - true)):.1f}, median width {np.median(highest - lowest):.1f}; "
        f"always answering 55 misses by {np.median(abs(55 - true)):.1f}"
    )
    for place, scenario in enumerate(SCENARIOS):
        own = slice(place, None, len(SCENARIOS))
        print(
            f"  {scenario}: {held[own].sum()} of {len(held[own])}; mean ln(density over the "
            f"isotropic one) at both angles {np.log(densities[own]).mean():.2f}"
        )


def main(seed: int, count: int) -> None:
    ensemble, rng, rows, densities = Ensemble(), np.random.default_rng(seed), [], []
    for model, truth, pulse in pulsars(seed, count):
        posterior = infer(ensemble, pulse, population(model.pulsar.period))
        weights = np.outer(*posterior.angles.node_weights(ANY_ALPHA, ANY_ZETA))
        weights = (weights / isotropic(ensemble.alphas)).ravel()
        beaming = Spread.of(draw_maps(ensemble.basis, posterior, pulse, None, weights, rng).beaming)
        fluxes = model.predict_with_fluxes(truth)[1][:, 0]
        found = [(truth[name], angle) for name, angle in posterior.angles.angles().items()]
        found.append((fluxes[2] / fluxes[0], beaming))
        rows.append([(true, a.median, *a.ci68, *a.ci95) for true, a in found])
        densities.append(posterior.angles.at(truth["alpha"], truth["zeta"])[0])
    print(f"{count} SIMULATED pulsars, seed {seed}")
    columns = np.transpose(rows, (1, 2, 0))
    for name, own in zip(("alpha", "zeta", "f_Omega"), columns, strict=True):
        report(name, own, np.array(densities))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=24)
    parser.add_argument("--count", type=int, default=200)
    main(**vars(parser.parse_args()))
