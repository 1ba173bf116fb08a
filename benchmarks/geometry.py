"""The checks of a pulsar's own angles, as docs/geometry.md gives them. All need 3PC's files.

    python benchmarks/geometry.py simulated [--seed 31] [--power 0.45]
    python benchmarks/geometry.py catalogue [--power 0.45]
    python benchmarks/geometry.py measured ANGLES.csv

Seed 31 was fixed beforehand as the check; the power was chosen on seed 100. ANGLES.csv has the
columns `pulsar` and `zeta`, measured without gamma rays. Never tune anything on that score.
"""

import argparse
import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import minimize

import fitter
from fitter.base.executor import Executor
from fitter.data.catalogue import radio_peak
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, NODES, AngleMap
from fitter.geometry.power_posterior import POWER, PowerPosterior
from fitter.geometry.radio import BEAMS, Beam, population
from fitter.likelihood.profiles import FEWEST_PHOTONS
from fitter.results.summary import pulse_seen
from fitter.run.pulsar_names import locate, pulsar_files
from forward_model import VELA, Model
from forward_model.emission.radiation import BASIS

GAPS = "two-step", "separatrix", "gap-reconnection", "gap-current", "local-field"
SHEET, OTHER_LAW = "current-sheet", "another law"
OTHER_CONSTANTS = {
    "charge_index": (-1, 2),
    "radial_center": (0.7, 1.8),
    "radial_width": (0.2, 0.8),
    "acc_poleward": (-1, 5),
    "drift_share": (0, 1.5),
    "beam_width": (2.5, 6),
}
MODEL_ERROR = 0.05


def pulsars() -> list[str]:
    return sorted(n for n, file in pulsar_files("3PC").items() if locate(file))


def beaming_prior(model: Model, values: dict[str, Any], zetas: np.ndarray) -> np.ndarray:
    """The chance of each observer, by the energy flux towards it."""
    none, bolometric = np.empty((0, BASIS)), np.ones((1, BASIS))
    flux = model.fold_many(values | {"zeta": zetas}, len(zetas), none, bolometric)[1][:, 0]
    return flux / flux.sum()


def drawn(kind: str, rng: np.random.Generator) -> tuple[Model, dict[str, float]]:
    """A pulsar whose axes point at random, and which is found where it shines."""
    model, rate = Model(VELA, kind if kind in GAPS else SHEET), 10 ** rng.uniform(-0.7, 0.1)
    if kind in GAPS:
        values = {
            "r_acc": rate * (3 if kind in ("separatrix", "gap-reconnection") else 1),
            "r_acc_high": rate,
            "r_acc_low": rate * 10 ** rng.uniform(-1.3, 0),
            "radial_index": rng.uniform(-1, 2),
            "field_index": rng.uniform(-0.5, 0.5),
            "sheet_width": rng.uniform(0.1, 0.5),
            "gap_center": rng.uniform(0.75, 0.96),
        }
    else:
        values = {"r_acc": 10 ** rng.uniform(-0.3, 0.5), "particle_index": rng.uniform(1, 5)}
        values["sheet_index"] = rng.uniform(0.6, 3)
        if kind == OTHER_LAW:
            values |= {name: rng.uniform(*ends) for name, ends in OTHER_CONSTANTS.items()}
    values = {name: value for name, value in values.items() if name in model.defaults}
    values["alpha"] = float(ANY_ALPHA.quantile(rng.random()))
    zetas = ANY_ZETA.quantile(rng.random(40))
    zeta = float(rng.choice(zetas, p=beaming_prior(model, values, zetas)))
    return model, values | {"zeta": zeta, "phase_shift": rng.uniform(-0.5, 0.5)}


def trial(options: tuple[int, float], kind: str, index: int) -> list[list[float]]:
    """[alpha | zeta | f_Omega, truth | median | ci68 | ci95] of one SIMULATED pulsar.

    It has the bands, pulsed counts and background of a pulsar of 3PC.
    """
    rng = np.random.default_rng((options[0], index))
    model, truth = drawn(kind, rng)
    while not pulse_seen([real := fitter.load(str(rng.choice(pulsars()))).datasets[0]]):
        pass
    prediction, bolometric = model.predict(**truth), np.ones((1, BASIS))
    _, seen, _, on_sky = model.fold_many(truth, 1, bolometric[:0], bolometric, on_sky=True)
    pulsed = np.maximum(real.observed.sum(1) - real.unpulsed, 0) / real.cells.weight
    background = np.maximum(real.cells.poisson_total - pulsed, 0)
    means = pulsed[:, None] * real.shares(prediction, {}) + np.outer(background, real.widths)
    counts = rng.poisson(real.with_model_error(means, pulsed, MODEL_ERROR, rng)).astype(float)
    kept = counts.sum(1) >= FEWEST_PHOTONS
    bands = [band for band, keep in zip(real.bands, kept, strict=True) if keep]
    own = {"counts": counts[kept], "variance": None, "background": background[kept]}
    posterior = PowerPosterior([replace(real, bands=bands, simulated=True, **own)], options[1])
    found = [(truth[name], angle) for name, angle in posterior.map.angles().items()]
    found.append((on_sky[1, 0] / seen[0, 0], posterior.beaming_factor(ANY_ALPHA, ANY_ZETA)))
    return [[true, each.median, *each.ci68, *each.ci95] for true, each in found]


def simulated(executor: Executor, seed: int, power: float) -> None:
    kinds = [*GAPS * 10, *[OTHER_LAW] * 50, *[SHEET] * 100]
    found = np.array(executor.map(trial, (seed, power), [(k, i) for i, k in enumerate(kinds)]))
    print(f"SIMULATED, seed {seed}. Each of: alpha; zeta; the beaming factor")
    groups = {"gaps": (0, 50), "other laws": (50, 100), "both": (0, 100), "the sheet": (100, 200)}
    for group, ends in groups.items():
        true, median, low, high, lowest, highest = found[slice(*ends)].T
        figures = {
            "95% holds": np.sum((lowest <= true) & (true <= highest), 1),
            "68% holds": np.sum((low <= true) & (true <= high), 1),
            "median width": np.median(highest - lowest, 1).round(1),
            "median miss": np.median(abs(median - true), 1).round(2),
        }
        print(f"{group}, of {true.shape[1]}:", *(f"{k} {v};" for k, v in figures.items()))


def of_pulsar(power: float, name: str) -> dict[str, Any]:
    """`radio` is [alpha | zeta | the radio peak's lag, draw], from the gamma rays alone."""
    problem = fitter.load(name)
    posterior, peak = PowerPosterior(problem.datasets, power), radio_peak(name, "3PC")
    found = {"map": posterior.map, "population": population(problem.model.pulsar.period)}
    if peak is not None and pulse_seen(problem.datasets):
        drawn = posterior.draws(600, np.random.default_rng(0))
        found["radio"] = drawn["alpha"], drawn["zeta"], peak - drawn["phase_shift"]
    return found


def radio_gains(beam: Beam, draws: np.ndarray) -> np.ndarray:
    """[pulsar]: ln of the density at its radio peak's phase, over a flat one."""
    alpha, zeta, lag = draws.swapaxes(0, 1)
    return np.log(beam.density(alpha, zeta, lag).mean(1) / beam.visibility(alpha, zeta).mean(1))


def best_beam(draws: np.ndarray) -> Beam:
    bounds = [(-0.2, 0.2), (0.01, 0.3), (5, 150), (0.02, 2)]
    scale = np.ptp(bounds, 1)
    best = minimize(
        lambda x: -radio_gains(Beam(*x * scale), draws).sum(),
        np.array([0, 0.05, 27, 0.13]) / scale,
        bounds=bounds / scale[:, None],
    )
    return Beam(*(best.x * scale).round(3).tolist())


def catalogue(executor: Executor, power: float) -> None:
    found = executor.map(of_pulsar, power, [(name,) for name in pulsars()])
    summed = np.mean([each["map"].support for each in found], 0)
    prior = PowerPosterior(fitter.load(pulsars()[0]).datasets, 0.0).map
    for title, angles in (("Summed posteriors", AngleMap(NODES, NODES, summed)), ("Prior", prior)):
        draws = angles.draws(20_000, np.random.default_rng(0))
        below = [np.mean(draws < limit, 0).round(3) for limit in (30, 60)]
        print(f"{title}, alpha and zeta: below 30 {below[0]}, below 60 {below[1]}")
    widths = [np.ptp(each["map"].angles()["zeta"].ci95) for each in found]
    print(f"Median 95% width of zeta, of {len(found)}: {np.median(widths):.0f}")
    for kind in BEAMS:
        draws = np.array([f["radio"] for f in found if f["population"] == kind and "radio" in f])
        halves = draws[::2], draws[1::2]
        gains = np.r_[*(radio_gains(best_beam(a), b) for a, b in (halves, halves[::-1]))]
        print(
            f"{kind}, {len(gains)} radio peaks: gain {gains.mean():.2f} +- "
            f"{gains.std(ddof=1) / len(gains) ** 0.5:.2f}, each half by the other's beam. "
            f"All give {best_beam(draws)}"
        )


def measured(path: Path) -> None:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        known = {row["pulsar"]: float(row["zeta"]) for row in csv.DictReader(stream)}
    rows = []
    for name, true in known.items():
        angles = PowerPosterior(fitter.load(name).datasets).map
        by_alpha, by_zeta = angles.node_weights(ANY_ALPHA, ANY_ZETA)
        zeta, support = angles.angles()["zeta"], by_alpha @ angles.support
        ratio = np.interp(true, NODES, support) / (support @ by_zeta)
        rows.append([true, zeta.median, *zeta.ci95, np.log(0.2 + 0.8 * ratio)])
        print("{:<11} measured {:.1f}, found {:.0f} ({:.0f} to {:.0f})".format(name, *rows[-1]))
    true, median, low, high, gain = np.transpose(rows)
    print(
        f"95% holds {np.sum((low <= true) & (true <= high))} of {len(true)}, median miss "
        f"{np.median(abs(median - true)):.1f}, median width {np.median(high - low):.1f}, "
        f"gain {gain.mean():.2f} +- {gain.std(ddof=1) / len(gain) ** 0.5:.2f}"
    )
    for answer in (60, 80):  # the median of isotropic axes, and one that suits edge-on orbits
        print(f"Always answering {answer}: median miss {np.median(abs(answer - true)):.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=("simulated", "catalogue", "measured"))
    parser.add_argument("angles", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=31)
    parser.add_argument("--power", type=float, default=POWER)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    with Executor(given.workers) as pool:
        if given.check == "simulated":
            simulated(pool, given.seed, given.power)
        elif given.check == "catalogue":
            catalogue(pool, given.power)
        else:
            measured(given.angles)
