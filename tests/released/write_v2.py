"""How the files in v2/ were written. Run it from a checkout of commit d34d69b, and no other:

    PYTHONPATH=. python write_v2.py FOLDER

All data are simulated, and the telescope is made up. Only one thing is changed afterwards:
absolute paths become relative. Figures and pages, which no release reads, are left out.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from astropy.io import fits
from astropy.table import Table

import fitter
from fitter.workflows.brief_fit import fit_briefly
from forward_model import Model
from forward_model.field.solver import solve
from forward_model.trajectories.bundle import AZIMUTHS, RINGS, Bundle

RUNS = {
    "free-errors": """version = 1
extends = "example/run.toml"
data = [
    { file = "example/lat_profile.ecsv", bins = 50, energy_range = [0.3, 3] },
    "example/lat_spectrum.ecsv",
    "example/hess_phasogram.ecsv",
    "example/hess_spectrum.ecsv",
]
[parameters]
alpha = 72
zeta = { prior = "isotropic", low = 60, high = 70 }
r_acc_low = 0.12
[model]
thinning = 8
[search]
races = 0
starts = [{ r_acc_high = 0.4 }]
[sampler]
ensembles = 2
walkers = 8
max_steps = 100
""",
    "fixed-errors": """version = 1
extends = "example/run.toml"
scenario = "constant"
data = [
    { file = "example/lat_profile.ecsv", bins = 50, energy_range = [0.3, 3] },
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
starts = [{ r_acc = 0.4 }]
[sampler]
ensembles = 2
walkers = 8
max_steps = 600
""",
    "lat": """version = 1
extends = "free-errors.toml"
data = ["example/lat_profile.ecsv", "example/lat_spectrum.ecsv"]
[parameters]
zeta = 65
""",
    "radio": """version = 1
extends = "lat.toml"
radio = { phase = 0.9, error = 0.01 }
[sampler]
max_steps = 200
""",
    "angles-from": """version = 1
extends = "example/run.toml"
angles_from = "geometry"
data = ["example/lat_spectrum.ecsv"]
""",
}
CALIBRATION = "alpha=70 zeta=62 model.thinning=8 sampler.max_steps=100 sampler.walkers=8 "
CALIBRATION += "search.races=0 search.starts=[{norm=3}]"


def command(*words):
    subprocess.run([sys.executable, "-m", "fitter", *map(str, words)], check=True)


def telescope(folder: Path) -> None:
    """An on/off spectrum in the form of OGIP, with 10 hours of a flat response."""

    def write(name, **tables):
        parts = [fits.table_to_hdu(table) for table in tables.values()]
        for part, title in zip(parts, tables, strict=True):
            part.name = title
        fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(folder / f"{name}.fits")

    folder.mkdir()
    edges, channel = np.geomspace(2e7, 2e8, 6), np.arange(5)
    true = {"ENERG_LO": edges[:-1], "ENERG_HI": edges[1:]}
    runs = {"N_GRP": [1] * 5, "F_CHAN": [0] * 5, "N_CHAN": [5] * 5, "MATRIX": np.eye(5)}
    bounds = Table({"CHANNEL": channel, "E_MIN": edges[:-1], "E_MAX": edges[1:]})
    write("rmf", MATRIX=Table(true | runs), EBOUNDS=bounds)
    write("arf", SPECRESP=Table(true | {"SPECRESP": [1e8] * 5}))
    rng, header = np.random.default_rng(0), {"EXPOSURE": 36000.0, "BACKSCAL": 1.0}
    companions = {"BACKFILE": "off.fits", "ANCRFILE": "arf.fits", "RESPFILE": "rmf.fits"}
    for name, meta in (("on", header | companions), ("off", header)):
        counts = {"CHANNEL": channel, "COUNTS": rng.poisson(4e4 / 2**channel)}
        write(name, SPECTRUM=Table(counts, meta=meta | {"ORIGIN": "SIMULATED"}))


def unfinished_fit(run: Path, folder: Path) -> None:
    def interrupt(stage: str, done: int, total: int) -> None:
        if stage == "Sampling" and done:
            raise InterruptedError

    with suppress(InterruptedError):
        fitter.fit(fitter.load(run), folder, workers=1, progress=interrupt)


def fields(out: Path):
    """A field and the checkpoint after three steps, on a grid coarser than the solver allows."""
    steps = []

    def interrupt(done: int, total: int) -> None:
        steps.append(done)
        if len(steps) == 3:
            raise InterruptedError

    with mock.patch("forward_model.field.solver._COARSEST", 1):
        with suppress(InterruptedError):
            path = out / "unfinished-field.npz"
            solve(75.0, 0.2, checkpoint=path, checkpoint_seconds=0, progress=interrupt)
        field = solve(75.0, 0.2)
    field.save(out / "fields/alpha75.npz")
    return field


def one_ring(path: Path) -> Bundle:
    """A shipped bundle with the ring at r_ovc = 0.8 in place of every ring, which packs small."""
    whole = Bundle.load(Path("data/trajectories/alpha75.npz"))
    lines = np.tile(30 * AZIMUTHS + np.arange(AZIMUTHS), RINGS)
    arrays = {name: array[lines] for name, array in vars(whole).items() if name != "meta"}
    replace(whole, **arrays).save(path)
    return Bundle.load(path)


def squares(values) -> float:
    return float(np.sum(np.asarray(values, float) ** 2))


def main(out):
    shutil.copytree("data/example", out / "example")
    shutil.copytree("priors", out / "priors")
    command("init", out / "template.toml")
    for name, text in RUNS.items():
        (out / f"{name}.toml").write_text(text)
    telescope(out / "telescope")
    field, bundle = fields(out), one_ring(out / "library/alpha75.npz")

    # First, so that the fit's angles are checked against it.
    command("geometry", out / "example/run.toml", "--out", out / "geometry")
    folders, one = (out / "fit", out / "batch/fixed-errors"), ("--workers", 1)
    command("fit", out / "free-errors.toml", "--out", folders[0], *one)
    command("batch", out / "fixed-errors.toml", "--out", out / "batch", *one)
    command("optimize", out / "lat.toml", "--quick", "--out", out / "optimum", *one)
    (out / "compare.json").write_text(json.dumps(fitter.compare(folders, workers=1), indent=1))
    command("spectrum", folders[0], "--phase", "P2")
    command("forecast", folders[0], out / "telescope/on.fits", "--phase", "P2", "--hours", 50)
    fit_briefly(fitter.load(out / "lat.toml"), out / "brief")
    unfinished_fit(out / "radio.toml", out / "unfinished")
    settings = [word for setting in CALIBRATION.split() for word in ("--set", setting)]
    command("calibrate", "--pulsars", 1, *settings, "--out", out / "calibration", *one)

    parameters = {"alpha": 75, "zeta": 65, "r_acc_low": 0.04, "r_acc_high": 0.25}
    prediction = Model(library=out / "library").predict(**parameters)
    runs = sorted([*out.glob("*.toml"), *out.glob("**/run.toml")])
    expected = {
        "names": {
            run.relative_to(out).as_posix(): " ".join(fitter.load(run).names)
            for run in runs
            if run.name != "template.toml"
        },
        "field": {"sum_of_squares": squares(field.values), "cell": field.values[5, 3, 7].tolist()},
        "bundle": {name: squares(array) for name, array in vars(bundle).items() if name != "meta"},
        "parameters": parameters,
        "light_curve": prediction.light_curve((0.1, 10), np.linspace(0, 1, 21)).tolist(),
    }
    (out / "expected.json").write_text(json.dumps(expected, indent=1))

    for path in [path for path in out.rglob("*") if path.is_file()]:
        if path.suffix in (".png", ".pdf", ".html", ".tex") or path.name == ".lock":
            path.unlink()
        elif path.suffix in (".toml", ".json", ".ecsv"):
            back = "" if path.parent == out else f"{os.path.relpath(out, path.parent)}/"
            path.write_bytes(path.read_bytes().replace(f"{out}/".encode(), back.encode()))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
