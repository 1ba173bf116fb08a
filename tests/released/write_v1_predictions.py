"""How v1/predictions.json was written. Run it from a checkout of commit 44282f2, and no other:

PYTHONPATH=. python write_v1_predictions.py FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

from forward_model import Model

BANDS, EDGES = [(0.1, 1), (1, 10)], np.linspace(0, 1, 51)


def main(folder):
    model, rng, cases = Model(library=folder / "library"), np.random.default_rng(0), []
    for _ in range(8):
        parameters = {
            "alpha": rng.uniform(70, 75),
            "zeta": rng.uniform(10, 90),
            "r_acc_low": 10 ** rng.uniform(-2, 0.3),
            "r_acc_high": 10 ** rng.uniform(-1, 0.3),
            "phase_shift": rng.uniform(-0.5, 0.5),
        }
        prediction = model.predict(**parameters)
        curves = [[float(f"{x:.4e}") for x in prediction.light_curve(b, EDGES)] for b in BANDS]
        cases.append({"parameters": parameters, "bands": BANDS, "light_curves": curves})
    (folder / "predictions.json").write_text("[\n" + ",\n".join(map(json.dumps, cases)) + "\n]\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
