"""Checks of a finished catalogue, by other routes to the same figures.

    python benchmarks/population.py FOLDER beaming|seed|nested

beaming  The table's beaming factors against those of each two-step fit's own sky.
seed     16 of the pulsars fitted again in each scenario, with seed 1.
nested   The ln Z of the first 2 of those against nautilus's, as `compare` runs it.
"""

import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import fitter
from fitter.inference import evidence
from fitter.inference.chain import Chain
from fitter.results.brief import read_brief
from fitter.workflows.brief_fit import fit_briefly
from forward_model.analysis import sky_map

SEED, AGAIN, NESTED = 14, 16, 2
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


def drawn(table: Table) -> list[str]:
    return np.random.default_rng(SEED).choice(list(table["pulsar"]), AGAIN, replace=False).tolist()


def seed(folder: Path, table: Table) -> None:
    for name in drawn(table):
        for scenario in table.meta["scenarios"]:
            own, again = folder / scenario / name, folder / "seed-1" / scenario / name
            first = read_brief(own)
            second = fit_briefly(fitter.load(own / "run.toml", {"seed": 1}), again)
            moves = [
                abs(second.summary.parameters[key].median - entry.median) / np.ptp(entry.ci68)
                for key, entry in first.summary.parameters.items()
                if key.startswith("r_acc")
            ]
            print(
                f"{name}, {scenario}: converged {second.summary.converged}, ln Z moves from "
                f"{first.log_evidence:.2f} by {second.log_evidence - first.log_evidence:+.2f}"
                f", the rates by up to {max(moves):.2f} of their 68% intervals",
                flush=True,
            )


def nested(folder: Path, table: Table) -> None:
    for name in drawn(table)[:NESTED]:
        own = folder / "two-step" / name
        kept, ours = Chain.load(own / "checkpoint.npz").kept(), read_brief(own).log_evidence
        around = kept.reshape(-1, kept.shape[-1])
        found = evidence.nested(fitter.load(own / "run.toml"), 0, around, 400)
        print(f"{name}: {ours:.2f}, nautilus {found.log_evidence:.2f}", flush=True)


if __name__ == "__main__":
    out, check = Path(sys.argv[1]), {"beaming": beaming, "seed": seed, "nested": nested}
    check[sys.argv[2]](out, Table.read(out / "catalogue.ecsv"))
