"""Simulated joint fits of the current sheet: do its tail's intervals and its evidence hold?

    python benchmarks/joint.py FOLDER [--count 100] [--seed 35]

Each pulsar has Vela's spin and flux, and LAT and H.E.S.S. data up to 80 TeV. Its angles, its
spectrum's shape and its errors are drawn from the priors. Every second one has no inverse Compton
light, and is fitted both with and without it.
"""

import argparse
from pathlib import Path

import numpy as np

import fitter
from fitter.base.executor import Executor
from fitter.workflows import simulation
from fitter.workflows.fitting import fit_briefly
from forward_model import Model

VELA_FLUX, RATES = 1e-5, (0.2, 3.0)  # roughly, in 1/cm2/s above 0.1 GeV; and in 1/cm
CHECKED = "compton_dominance", "cutoff_scatter"


def trial(options: tuple[Path, int], index: int) -> list[float]:
    """Whether it converged, whether each of `CHECKED` is held, and the light's gain in ln Z."""
    (folder, seed), model = options, Model(scenario="current-sheet")
    rng, folder = np.random.default_rng((seed, index)), folder / str(index)
    some = {"alpha": 60, "zeta": 65} | simulation.SHEET_TRUTH
    prior = fitter.load(simulation.simulate(model, some | simulation.NUISANCE_TRUTH, 0, folder))
    truth = prior.values(prior.sample_prior(1, rng)[0])
    truth |= {"r_acc": float(np.exp(rng.uniform(*np.log(RATES)))), "norm": 1.0}
    truth["compton_dominance"] *= index % 2
    truth["zeta"] = float(np.degrees(np.arccos(rng.uniform(0, 0.7))))  # others see no pulse
    truth["norm"] = VELA_FLUX / prior.predict(truth).light_curve((0.1, 100), [0, 1])[0]
    run = simulation.simulate(model, truth, 1000 * seed + index, folder)
    found = fit_briefly(fitter.load(run), folder / "with")
    ends = [found.summary.parameters[name].ci95 for name in CHECKED]
    held = [low <= truth[name] <= high for name, (low, high) in zip(CHECKED, ends, strict=True)]
    gain = np.nan
    if not truth["compton_dominance"]:
        without = fit_briefly(fitter.load(run, {"inverse_compton": False}), folder / "without")
        gain = found.log_evidence - without.log_evidence
    return [found.summary.converged, *held, gain]


def main(folder: Path, count: int, seed: int, workers: int | None) -> None:
    with Executor(workers) as executor:
        rows = np.array(executor.map(trial, (folder, seed), [(i,) for i in range(count)]))
    for name, column in zip(("converged", *CHECKED), rows.T, strict=False):
        print(
            f"| {name} | {column[1::2].sum():.0f} with the light, {column[::2].sum():.0f} without |"
        )
    print(f"| preferred by 3 | {np.sum(rows[:, 3] > 3)}; at most {np.nanmax(rows[:, 3]):+.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=35)
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
