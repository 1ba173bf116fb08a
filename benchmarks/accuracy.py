"""The fast path against the twin, and the shipped library against an inclination that it lacks.

pulsarfit solve 67.5 --out between
python benchmarks/accuracy.py between
"""

import sys
from pathlib import Path

import numpy as np

from fitter.likelihood.pulse_measures import misplaced_fraction
from forward_model import VELA, Model
from forward_model.emission import twin
from forward_model.emission.radiation import band_quadrature
from forward_model.field.cube import Field

BANDS = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10), (10, 100)]
EDGES, TRIALS = np.linspace(0, 1, 101), 20


def spread(values: list[float]) -> str:
    return f"median {np.median(values):.3f}, greatest {max(values):.3f}"


def main(folder: Path) -> None:
    field = Field.load(next((folder / "fields").glob("alpha*.npz")))
    lines, rng = twin.trace(field), np.random.default_rng(0)
    rules = [band_quadrature(*band) for band in BANDS[:4]]
    shape, flux, between = [], [], []
    for _ in range(TRIALS):
        parameters = {
            "zeta": rng.uniform(10, 90),
            "r_acc_low": 10 ** rng.uniform(-2, 0.3),
            "r_acc_high": 10 ** rng.uniform(-1, 0.3),
            "phase_shift": rng.uniform(-0.5, 0.5),
        }
        solved, shipped = (
            np.array(
                [
                    model.predict(alpha=field.alpha, **parameters).light_curve(b, EDGES)
                    for b in BANDS
                ]
            )
            for model in (Model(library=folder), Model())
        )
        energy, weight = np.array(rules).transpose(1, 0, 2)
        slow = twin.dnde(lines, VELA, energy.ravel(), **parameters).reshape(-1, *energy.shape)
        slow = np.einsum("pbe,be->bp", slow, weight)
        shape.append(misplaced_fraction(solved[:4], slow).mean())
        flux.append(np.abs(solved[:4].sum(1) / slow.sum(1) - 1).max())
        between.append((parameters["zeta"], misplaced_fraction(solved, shipped).mean()))
    print(f"against the twin, misplaced fraction: {spread(shape)}")
    print(f"against the twin, flux in the worst band up to 10 GeV: {spread(flux)}")
    for low, high in ((10, 45), (45, 90)):
        found = [misplaced for zeta, misplaced in between if low <= zeta < high]
        print(f"interpolated, zeta {low}-{high} ({len(found)} trials): {spread(found)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
