"""Figures of docs/population.md that a finished catalogue's population.json lacks.

Where each scenario wins, and the angles that selection alone would give.

python benchmarks/population.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import fitter
from fitter.results.population import BELOW, numbers


def winners(table: Table) -> None:
    young = table[table["population"] == "young"]
    thirds = np.array_split(young[np.argsort(numbers(young, "spin_down_power"))], 3)
    clear = table[numbers(table, "best_misplaced_from_noise") < 0.15]
    parts = {f"young, from {part['spin_down_power'][0]:.0e} erg/s": part for part in thirds}
    for words, part in (parts | {"noise misplaces under 0.15": clear}).items():
        counts = {s: int(np.sum(part["best_scenario"] == s)) for s in table.meta["scenarios"]}
        print(f"{words}: {len(part)} pulsars; best: {counts}")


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
    selection(found)
