"""How the files in v1/ were written. Run it from a checkout of commit 44282f2, and no other:

    PYTHONPATH=. python write_v1.py FOLDER

All data are simulated. Only one thing is changed afterwards: absolute paths become relative.
"""

import json
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import fitter
from forward_model.field.solver import solve

RUN = """version = 1
extends = "example/run.toml"
data = [
    { file = "example/lat_profile.ecsv", bins = 20, energy_range = [0.3, 3] },
    "example/lat_spectrum.ecsv",
    "example/hess_phasogram.ecsv",
    "example/hess_spectrum.ecsv",
]
[parameters]
alpha = 72
zeta = 65
lat_profile_error = 0.2
lat_flux_error = 0.1
hess_flux_error = 0.1
hess_energy_scale = 1
hess_flux_scale = 1
[model]
thinning = 8
[search]
races = 0
starts = [{ r_acc_high = 0.4, r_acc = 0.4 }]
[sampler]
ensembles = 2
walkers = 8
max_steps = 100
"""
OWN = """version = 1
extends = "small.toml"
[model]
library = "library"
[parameters]
r_acc_low = 0.12
gap_center = 0.83
gap_width = 0.06
"""


def command(*words):
    subprocess.run([sys.executable, "-m", "fitter", *map(str, words)], check=True)


def unfinished_field(path: Path) -> None:
    """The checkpoint after three steps of four, on a grid coarser than the solver allows."""

    def interrupt(done: int, total: int) -> None:
        if done == 3:
            raise InterruptedError

    with mock.patch("forward_model.field.solver._COARSEST", 1), suppress(InterruptedError):
        solve(75.0, 0.2, rotations=0.06, checkpoint=path, checkpoint_seconds=0, progress=interrupt)


def main(out):
    shutil.copytree("data/example", out / "example")
    shutil.copy("priors/vela.toml", out / "priors.toml")
    command("init", out / "template.toml")
    command("init", "--hess", out / "hess.toml")
    (out / "library").mkdir()
    for alpha in (70, 75):
        shutil.copy(f"data/trajectories/alpha{alpha}.npz", out / "library")
    (out / "small.toml").write_text(RUN)
    (out / "own-library.toml").write_text(OWN)

    fits = out / "fit-own-library", out / "fit-default-library"
    command("fit", out / "own-library.toml", "--out", fits[0], "--workers", 1)
    constant = "--set", "scenario=constant"
    command("fit", out / "small.toml", *constant, "--out", fits[1], "--workers", 1)
    command("optimize", out / "own-library.toml", "--quick", "--out", fits[0], "--workers", 1)
    rows = fitter.compare(fits, workers=1)
    (out / "compare.json").write_text(json.dumps(rows, indent=1).replace(f"{out}/", ""))
    for fit in fits:
        run = fit / "run.toml"
        run.write_text(run.read_text().replace(str(out), ".."))
        for pattern in ("*.png", "*.pdf", "*.html", "*.tex", ".lock"):
            for path in fit.glob(pattern):
                path.unlink()

    fixed = ["alpha=70", "zeta=62", "model.thinning=8", "sampler.max_steps=100"]
    fixed += ["sampler.walkers=8", "search.races=0", "search.starts=[{norm=3}]"]
    settings = [word for setting in fixed for word in ("--set", setting)]
    command("calibrate", "--pulsars", 1, *settings, "--out", out / "calibration", "--workers", 1)
    for name in ("calibration.png", ".lock"):
        (out / "calibration" / name).unlink(missing_ok=True)

    field = solve(75.0, 0.04, rotations=0.25)  # far from steady, and then every third cell
    coarse = replace(field, dx=0.12, departure=field.departure[1::3, 1::3, 1::3])
    coarse.save(out / "fields/alpha75.npz")

    unfinished_field(out / "unfinished-field.npz")

    gap = {"gap_center": 0.83, "gap_width": 0.06, "model.library": str(out / "library")}
    alpha = {"alpha": {"prior": "isotropic", "low": 70, "high": 75}}
    problem = fitter.load(out / "example/run.toml", gap | alpha)
    theta = problem.sample_prior(6, np.random.default_rng(0))
    expected = {
        "names": problem.names,
        "theta": theta.tolist(),
        "log_prior": [problem.log_prior(row) for row in theta],
        "log_likelihood": [problem.log_likelihood(row) for row in theta],
        "field_sum_of_squares": float(np.sum(coarse.departure.astype(float) ** 2)),
        "field_corner": coarse.departure[20, 19, 22].tolist(),
    }
    (out / "expected.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
