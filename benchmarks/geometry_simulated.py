"""How often the 95% intervals of `geometry` hold the angles of SIMULATED pulsars.

    python benchmarks/geometry_simulated.py [--seed 13] [--count 100] [--unseen]

Seed 13 and 100 pulsars were fixed beforehand as the check; develop on another seed. The data come
from the code of `pulsarfit simulate`, which the prior's learning does not use. `--unseen` takes
physics and a library that it never met.
"""

import argparse
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fitter.geometry.cap import draw_maps
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, isotropic
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse
from fitter.geometry.record import Spread
from fitter.likelihood.light_curves import LAT_ACCEPTANCE, LightCurves
from fitter.likelihood.profiles import FEWEST_PHOTONS, effective_photons
from fitter.workflows.simulation import NUISANCE_TRUTH, lat_records
from forward_model import VELA, Model, Pulsar, Scenario, analysis
from forward_model.emission.radiation import band_response
from forward_model.observables.basis import ZETAS
from forward_model.observables.prediction import Prediction

SCENARIOS = "constant", "two-step", "power-law", "local-field", "sheet", "layered"
STARS = (VELA, 0.25), (Pulsar(period=0.003, distance=1, b_polar=4e8), 3.0)  # with R_acc, 1/cm
RESPONSE = np.array([band_response(b, LAT_ACCEPTANCE) for b in [(0.1, 0.3), (0.3, 100)]])


def pulsars(seed: int, count: int) -> Iterator[tuple[Model, dict[str, float], Pulse]]:
    """alpha is even in 15-90 and zeta in 20-90 degrees; a third are millisecond pulsars.

    Only the rates are drawn again for a pulsar too soft to be seen, so the angles stay even.
    """
    rng = np.random.default_rng(seed)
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
            soft, hard = prediction.fold(RESPONSE, np.array([0.0, 1.0]))[:, 0]
            usual *= 1.3
        yield model, truth, observed(prediction, soft + hard, rng)


def _rate(points: Any, p: Any) -> np.ndarray:
    follows = (abs(points.j_parallel) + 0.2) ** p.rate_index
    return p.r_acc * follows * (0.1 + 0.9 * points.beyond(p.r_transition))


def unseen_pulsars(seed: int, count: int) -> Iterator[tuple[Model, dict[str, float], Pulse]]:
    """As `pulsars`, on the library `check`. The rate and the injection follow the solved current,
    in a gap that ends near the rim.
    """
    scenario = Scenario(
        name="unseen",
        rate=_rate,
        current=lambda points, p: (abs(points.j_parallel[2]) + 0.1) ** p.current_index,
        parameters=dict.fromkeys(("r_acc", "rate_index", "current_index", "r_transition")),
    )
    rng = np.random.default_rng(seed)
    models = [(Model(star, scenario, library="check"), usual) for star, usual in STARS]
    while count:
        model, usual = models[int(rng.random() < 1 / 3)]
        place = {"alpha": rng.uniform(15, 90), "zeta": rng.uniform(20, 90)}
        for attempt in range(12):
            width = rng.uniform(0.05, 0.3)
            truth = place | {
                "r_acc": usual * 1.3**attempt * 10 ** rng.uniform(-0.5, 0.5),
                "rate_index": rng.uniform(0.2, 1),
                "current_index": rng.uniform(0, 1.5),
                "r_transition": rng.uniform(0.5, 1.1),
                "gap_width": width,
                "gap_center": rng.uniform(0.87, 1) - width / 2,
                "phase_shift": rng.uniform(-0.5, 0.5),
            }
            prediction = model.predict(**truth)
            soft, hard = prediction.fold(RESPONSE, np.array([0.0, 1.0]))[:, 0]
            if hard > 0.1 * soft:
                yield model, truth, observed(prediction, soft + hard, rng)
                count -= 1
                break


def observed(prediction: Prediction, flux: float, rng: np.random.Generator) -> Pulse:
    exposure = 2e10
    bright = prediction.moved(factor=10 ** rng.uniform(3.5, 5.5) / exposure / flux)
    profiles, _ = lat_records(bright, NUISANCE_TRUTH, rng, exposure)
    profiles = [each for each in profiles if effective_photons(each) >= FEWEST_PHOTONS]
    return Pulse.from_bands(bands_of([LightCurves(profiles, name="lat", instrument="lat")], []))


def true_beaming(model: Model, truth: dict[str, float]) -> float:
    """Of the energy flux at 0.1-100 GeV."""
    edges, zetas = np.geomspace(0.1, 100, 10), ZETAS[::2]
    sky = analysis.sky_map(model, truth, [*pairwise(edges)], [*zetas, truth["zeta"]], [0, 1])
    flux = np.sqrt(edges[1:] * edges[:-1]) @ sky[..., 0]
    return float(isotropic(zetas, zetas).sum(0) @ flux[:-1] / flux[-1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=13)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--unseen", action="store_true")
    given, ensemble, rows = parser.parse_args(), Ensemble(), []
    source, rng = unseen_pulsars if given.unseen else pulsars, np.random.default_rng(given.seed)
    for model, truth, pulse in source(given.seed, given.count):
        posterior = infer(ensemble, pulse, population(model.pulsar.period))
        weights = np.outer(*posterior.angles.node_weights(ANY_ALPHA, ANY_ZETA))
        weights = (weights / isotropic(ensemble.alphas)).ravel()
        beaming = Spread.of(draw_maps(ensemble.basis, posterior, pulse, None, weights, rng).beaming)
        found = [(truth[name], angle) for name, angle in posterior.angles.angles().items()]
        found.append((true_beaming(model, truth), beaming))
        rows.append([(true, a.median, *a.ci68, *a.ci95) for true, a in found])
    print(f"{given.count} SIMULATED pulsars, seed {given.seed}")
    local = np.arange(given.count) % len(SCENARIOS) == SCENARIOS.index("local-field")
    for name, columns in zip(
        ("alpha", "zeta", "f_Omega"), np.transpose(rows, (1, 2, 0)), strict=True
    ):
        true, median, low, high, lowest, highest = columns
        held = (lowest <= true) & (true <= highest)
        print(f"{name}: 95% holds {held.sum()}; 68% holds {np.sum((low <= true) & (true <= high))}")
        if name == "f_Omega":
            miss, span, plain = np.median(abs(np.log10([median / true, highest / lowest, true])), 1)
            print(f"  dex: median miss {miss:.2f}, width {span:.2f}; always 1 misses {plain:.2f}")
            continue
        print(
            f"  below 55 degrees {held[true < 55].sum()} of {np.sum(true < 55)}; median miss "
            f"{np.median(abs(median - true)):.1f}, median width {np.median(highest - lowest):.1f}; "
            f"always answering 55 misses by {np.median(abs(55 - true)):.1f}"
        )
        if not given.unseen:
            print(f"  local-field {held[local].sum()} of {local.sum()}")


if __name__ == "__main__":
    main()
