"""Figures of docs/population.md that a finished catalogue's population.json lacks.

Where each scenario wins; the angles that selection alone would give; and the beaming factors
against those of each two-step fit's own sky.

python benchmarks/population.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import fitter
from fitter.results.brief import read_brief
from fitter.results.population import BELOW, numbers
from forward_model.analysis import sky_map

EDGES, ZETAS = np.geomspace(0.1, 100, 13), np.arange(3.75, 90, 2.5)


def own_beaming(folder: Path) -> float:
    """The energy flux's mean over the sky, over that towards us, by the full transport."""
    problem, summary = fitter.load(folder / "run.toml"), read_brief(folder).summary
    best = problem.physical(summary.best_fit | summary.fixed)
    bands = list(zip(EDGES[:-1], EDGES[1:], strict=True))
    photons = sky_map(problem.model, best, bands, [*ZETAS, best["zeta"]], [0, 1])[..., 0]
    flux = np.sqrt(EDGES[:-1] * EDGES[1:]) @ photons
    return float(np.average(flux[:-1], weights=np.sin(np.radians(ZETAS))) / flux[-1])


def beaming(folder: Path, table: Table) -> None:
    table["own"] = [own_beaming(folder / "two-step" / name) for name in table["pulsar"]]
    near = np.abs(table["two_step_zeta"] - table["zeta"]) < 10
    for words, part in (("all", table), ("zeta agrees within 10 degrees", table[near])):
        own = part["own"]
        held = (part["beaming_factor_low95"] < own) & (own < part["beaming_factor_high95"])
        ratio = np.percentile(part["beaming_factor"] / own, [16, 50, 84]).round(2)
        print(f"{words}: 95% holds {held.sum()} of {len(part)}; table over sky {ratio}")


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
    found = Table.read((out := Path(sys.argv[1])) / "catalogue.ecsv")
    winners(found)
    selection(found)
    beaming(out, found)
