"""A finished catalogue's beaming factors, against those of each two-step fit's own sky.

python benchmarks/population.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import fitter
from fitter.results.brief import read_brief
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


if __name__ == "__main__":
    beaming(out := Path(sys.argv[1]), Table.read(out / "catalogue.ecsv"))
