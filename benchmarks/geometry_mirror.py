"""Whether `geometry` prefers real pulses to the same ones reversed in time.

    python benchmarks/geometry_mirror.py

It judges the 60 pulsars of 3PC with the greatest H statistic, each by the lessons of the prior
that were learned without it. A method blind to the pulses' asymmetry would score half.
"""

import numpy as np

import fitter
from fitter.data import catalog
from fitter.geometry.ensemble import Ensemble
from fitter.geometry.observed import bands_of, light_curves
from fitter.geometry.posterior import infer
from fitter.geometry.prior import population
from fitter.geometry.pulse import Pulse

BRIGHTEST = 60


def main() -> None:
    found = []
    for name, path in catalog.pulsar_files("3PC").items():
        if catalog.locate(path):
            curves = light_curves(fitter.load(name).datasets)
            found.append((curves[0].pulse_score(), name, bands_of(curves, [])))
    ensemble, odds = Ensemble(), {"young": [], "millisecond": []}
    for _, name, bands in sorted(found, reverse=True)[:BRIGHTEST]:
        pulse, kind = Pulse.from_bands(bands), population(catalog.spin(name, "3PC")["period"])
        real, mirrored = (infer(ensemble, each, kind, name) for each in (pulse, pulse.reversed()))
        odds[kind].append(real.log_evidence - mirrored.log_evidence)
        print(f"{name:<12} {kind:<12} ln(odds) {odds[kind][-1]:+5.1f}")
    print(f"Of {len(found)} pulsars at hand:")
    for kind, values in (odds | {"all": odds["young"] + odds["millisecond"]}).items():
        print(
            f"{kind}: the real pulse wins for {np.sum(np.array(values) > 0)} of {len(values)}, "
            f"median ln(odds) {np.median(values):+.1f}"
        )


if __name__ == "__main__":
    main()
