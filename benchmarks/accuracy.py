"""The fast path against the twin, on the first field in a folder of `pulsarfit solve`.

pulsarfit solve 75 --out solved
python benchmarks/accuracy.py solved [SEED]
"""

import sys
from pathlib import Path

import numpy as np

from fitter.likelihood.profiles import misplaced_fraction
from forward_model import VELA, Model
from forward_model.emission.radiation import band_quadrature
from forward_model.field.steady import load_field
from tests.twins import gap as twin

BANDS = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10)]
EDGES, TRIALS = np.linspace(0, 1, 101), 20


def spread(values: list[float]) -> str:
    return f"median {np.median(values):.3f}, greatest {max(values):.3f}"


def main(folder: Path, seed: int = 0) -> None:
    field = load_field(next((folder / "fields").glob("alpha*.npz")))
    lines, rng = twin.trace(field), np.random.default_rng(seed)
    rules = [band_quadrature(*band) for band in BANDS]
    shape, flux = [], []
    for _ in range(TRIALS):
        parameters = {
            "zeta": rng.uniform(10, 90),
            "r_acc_low": 10 ** rng.uniform(-2, 0.3),
            "r_acc_high": 10 ** rng.uniform(-1, 0.3),
            "phase_shift": rng.uniform(-0.5, 0.5),
        }
        prediction = Model(library=folder).predict(alpha=field.alpha, **parameters)
        solved = np.array([prediction.light_curve(band, EDGES) for band in BANDS])
        energy, weight = np.array(rules).transpose(1, 0, 2)
        slow = twin.dnde(lines, VELA, energy.ravel(), **parameters).reshape(-1, *energy.shape)
        slow = np.einsum("pbe,be->bp", slow, weight)
        shape.append(misplaced_fraction(solved, slow).mean())
        flux.append(np.abs(solved.sum(1) / slow.sum(1) - 1).max())
    print(f"against the twin, misplaced fraction: {spread(shape)}")
    print(f"against the twin, flux in the worst band up to 10 GeV: {spread(flux)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
