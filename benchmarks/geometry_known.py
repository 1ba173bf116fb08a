"""`geometry` against viewing angles that were measured without gamma rays.

    python benchmarks/geometry_known.py ANGLES.csv

The table has the columns `pulsar` (a name in 3PC) and `zeta` (degrees, folded to at most 90).
Such angles check the method. Never tune anything on this score.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

import fitter
from fitter.data import catalog
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA
from fitter.geometry.observed import bands_of
from fitter.geometry.posterior import infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse

CONSTANTS = 60, 80  # the median of isotropic axes, and an answer that suits edge-on orbits


def zeta_of(ensemble: Ensemble, name: str, measured: float, with_radio: bool) -> tuple[float, ...]:
    """The median, the 95% interval, and the density at the `measured` angle over the isotropic one.

    A pulsar with no radio profile goes without.
    """
    heard = with_radio and catalog.radio_peak(name, "3PC") is not None
    problem = fitter.load(name, {"radio": "3PC"} if heard else {})
    pulse, kind = Pulse.from_bands(bands_of(problem.datasets, [])), problem.model.pulsar.period
    posterior = infer(
        ensemble, pulse, population(kind), name, problem.datasets[-1] if heard else None
    )
    angles = posterior.angles
    by_alpha, by_zeta = angles.node_weights(ANY_ALPHA, ANY_ZETA)
    zeta, support = angles.angles()["zeta"], by_alpha @ angles.support
    return zeta.median, *zeta.ci95, np.interp(measured, angles.zetas, support) / (support @ by_zeta)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("angles", type=Path)
    with parser.parse_args().angles.open(encoding="utf-8-sig", newline="") as stream:
        known = {row["pulsar"]: float(row["zeta"]) for row in csv.DictReader(stream)}
    ensemble, true = Ensemble(), np.array(list(known.values()))
    for with_radio in (False, True):
        print("With the radio pulse" if with_radio else "By default")
        found = [
            zeta_of(ensemble, catalog.standard_name(n), z, with_radio) for n, z in known.items()
        ]
        for (name, zeta), row in zip(known.items(), found, strict=True):
            print(
                "  {:<11} measured {:4.1f}, found {:4.1f} ({:4.1f} to {:4.1f})".format(
                    name, zeta, *row[:3]
                )
            )
        median, low, high, ratio = np.transpose(found)
        gain = np.log(0.2 + 0.8 * ratio)
        print(
            f"  95% holds {np.sum((low <= true) & (true <= high))} of {len(true)}, median miss "
            f"{np.median(abs(median - true)):.1f}, median width {np.median(high - low):.1f}, "
            f"gain {gain.mean():.2f} +- {gain.std(ddof=1) / len(gain) ** 0.5:.2f}"
        )
    for answer in CONSTANTS:
        print(f"Always answering {answer}: median miss {np.median(abs(answer - true)):.1f}")


if __name__ == "__main__":
    main()
