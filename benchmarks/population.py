"""Figures of docs/population.md that a finished catalogue's population.json lacks.

Where each scenario wins, the accelerating fields, and the angles that selection alone would give.

python benchmarks/population.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import fitter
from fitter.results.population import BELOW, numbers, rates_of
from forward_model.base.folders import bundled
from forward_model.base.pulsar import ELECTRON_CHARGE, ELECTRON_GEV, ERG_PER_GEV


def winners(table: Table) -> None:
    trained = (bundled("data") / "sheet_pulsars.txt").read_text().partition("\n")[2].split()
    clear = table[numbers(table, "best_misplaced_from_noise") < 0.15]
    parts = {"unknown to the sheet's law": table[~np.isin(table["pulsar"], trained)]}
    lead = numbers(table, "two_step_log_evidence") - numbers(table, "constant_log_evidence")
    print(
        f"two-step leads constant by 3 for {np.sum(lead >= 3)}, and trails for {np.sum(lead <= -3)}"
    )
    for words, part in (parts | {"noise misplaces under 0.15": clear}).items():
        counts = {s: int(np.sum(part["best_scenario"] == s)) for s in table.meta["scenarios"]}
        print(f"{words}: {len(part)} pulsars; best: {counts}")


def fields(table: Table) -> None:
    """The accelerating field of each rate, over B at the light cylinder."""
    unit = ELECTRON_GEV * ERG_PER_GEV / ELECTRON_CHARGE / numbers(table, "b_light_cylinder")
    for rate in rates_of(table):
        ratio = (numbers(table, rate) * unit)[np.isfinite(unit)]
        print(f"{rate}: {np.median(ratio):.2f} of B; above it for {sum(ratio > 1)} of {len(ratio)}")


def selection(table: Table) -> None:
    """The priors of a pulsar like Vela: isotropic, times the chance of being seen."""
    rng, drawn = np.random.default_rng(0), {}
    for scenario in table.meta["scenarios"]:
        drawn[scenario] = fitter.load("J0835-4510", {"scenario": scenario}).sample_prior(2000, rng)
    for name, draws in drawn.items():
        alpha, zeta = np.mean(draws[:, :2, None] < BELOW, 0).round(2)
        print(f"{name}, with no data, below {BELOW}: alpha {alpha}, zeta {zeta}")


if __name__ == "__main__":
    found = Table.read(Path(sys.argv[1]) / "catalogue.ecsv")
    winners(found)
    fields(found)
    selection(found)
