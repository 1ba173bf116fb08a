"""How often the 95% intervals of `geometry` hold the angles of SIMULATED pulsars.

    python benchmarks/geometry_simulated.py [--seed 13] [--count 100]

Seed 13 and 100 pulsars were fixed beforehand as the check; develop on another seed. The data come
from the code of `pulsarfit simulate`, which the prior's learning does not use.
"""

import argparse
from collections.abc import Iterator

import numpy as np

from fitter.geometry.ensemble import Ensemble
from fitter.geometry.grid import AngleMap
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import BLUR, infer
from fitter.geometry.prior import population, shipped
from fitter.geometry.pulse import Pulse
from fitter.likelihood.light_curves import LAT_ACCEPTANCE, LightCurves
from fitter.likelihood.profiles import FEWEST_PHOTONS, effective_photons
from fitter.workflows.simulation import NUISANCE_TRUTH, lat_records
from forward_model import VELA, Model, Pulsar
from forward_model.emission.radiation import band_response

SCENARIOS = "constant", "two-step", "power-law", "local-field", "sheet", "layered"
STARS = (VELA, 0.25), (Pulsar(period=0.003, distance=1, b_polar=4e8), 3.0)  # with R_acc, 1/cm


def pulsars(seed: int, count: int) -> Iterator[tuple[Model, dict[str, float], Pulse]]:
    """alpha is even in 15-90 and zeta in 20-90 degrees; a third are millisecond pulsars.

    Only the rates are drawn again for a pulsar too soft to be seen, so the angles stay even.
    """
    rng = np.random.default_rng(seed)
    response = np.array([band_response(b, LAT_ACCEPTANCE) for b in [(0.1, 0.3), (0.3, 100)]])
    for number in range(count):
        star, usual = STARS[int(rng.random() < 1 / 3)]
        model = Model(star, SCENARIOS[number % len(SCENARIOS)])
        place = {"alpha": rng.uniform(15, 90), "zeta": rng.uniform(20, 90)}
        soft, hard = 1.0, 0.0
        while hard <= 0.1 * soft:
            rate = usual * 10 ** rng.uniform(-0.5, 0.5)
            drawn = {
                "r_acc": rate,
                "r_acc_high": rate,
                "r_acc_low": rate * 10 ** rng.uniform(-1.3, 0),
                "radial_index": rng.uniform(-1, 2),
                "field_index": rng.uniform(-0.5, 0.5),
                "sheet_width": rng.uniform(0.1, 0.5),
                "acc_slope": rng.uniform(-5, 5),
                "current_slope": rng.uniform(0, 20),
                "gap_center": rng.choice([0.8, rng.uniform(0.7, 0.92)]),
                "phase_shift": rng.uniform(-0.5, 0.5),
            }
            truth = place | {k: float(v) for k, v in drawn.items() if k in model.defaults}
            prediction = model.predict(**truth)
            soft, hard = prediction.fold(response, np.array([0.0, 1.0]))[:, 0]
            usual *= 1.3
        exposure = 2e10
        bright = prediction.moved(factor=10 ** rng.uniform(3.5, 5.5) / exposure / (soft + hard))
        profiles, _ = lat_records(bright, NUISANCE_TRUTH, rng, exposure)
        profiles = [each for each in profiles if effective_photons(each) >= FEWEST_PHOTONS]
        curves = LightCurves(profiles, name="lat", instrument="lat")
        yield model, truth, Pulse.from_bands(bands_of([curves], []))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=13)
    parser.add_argument("--count", type=int, default=100)
    given, ensemble, rows = parser.parse_args(), Ensemble(), []
    for model, truth, pulse in pulsars(given.seed, given.count):
        posterior = infer(ensemble, pulse, population(model.pulsar.period))
        # The lessons of the catalogue alone, which have seen no simulation.
        apart = len(shipped("scenarios")[0].families)
        alone = posterior.probability[:-apart].sum(0).reshape(len(ensemble.alphas), -1)
        maps = posterior.angles, AngleMap.blurred(ensemble.alphas, alone, BLUR)
        found = [(name, angle) for each in maps for name, angle in each.angles().items()]
        rows.append([(truth[name], a.median, *a.ci68, *a.ci95) for name, a in found])
    print(f"{given.count} SIMULATED pulsars, seed {given.seed}")
    unseen = np.arange(given.count) % len(SCENARIOS) == SCENARIOS.index("local-field")
    names = "alpha", "zeta", "alpha, catalogue's part alone", "zeta, catalogue's part alone"
    for name, columns in zip(names, np.transpose(rows, (1, 2, 0)), strict=True):
        true, median, low, high, lowest, highest = columns
        held = (lowest <= true) & (true <= highest)
        print(
            f"{name}: 95% holds {held.sum()}; below 55 degrees {held[true < 55].sum()} of "
            f"{np.sum(true < 55)}; local-field {held[unseen].sum()} of {unseen.sum()}; 68% holds "
            f"{np.sum((low <= true) & (true <= high))}; median miss "
            f"{np.median(abs(median - true)):.1f}, median width {np.median(highest - lowest):.1f}; "
            f"always answering 55 misses by {np.median(abs(55 - true)):.1f}"
        )


if __name__ == "__main__":
    main()
