"""How the files in v3/ were written. Run it from a checkout of commit ac78c3c, and no other:

    PYTHONPATH=. python write_v3.py FOLDER

All data are simulated. Only one thing is changed afterwards: absolute paths become relative.
Figures and pages, which no release reads, are left out.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

import fitter
from fitter.workflows.brief_fit import fit_briefly
from forward_model import Model

STAR = """
[pulsar]
period = 0.0893
b_polar = 4e12
distance = 0.29
"""
DATA = """data = [
    { file = "sheet/lat_profile.ecsv", bins = 50, energy_range = [0.3, 3] },
    "sheet/lat_spectrum.ecsv",
]
"""
SHORT = """
[sampler]
ensembles = 2
max_steps = 100
"""
RUNS = {
    "current-sheet": f"""version = 1
scenario = "current-sheet"
priors = ["broad", "scaled-rates", "beaming", "spin-down"]
compare_geometry = true
{DATA}{STAR}{SHORT}""",
    "gap": f"""version = 1
scenario = "sheet"
{DATA}{STAR}
[parameters]
alpha = 72
zeta = 65
r_acc_low = 0.1
sheet_width = 0.3
[model]
thinning = 8
[search]
races = 0
starts = [{{ r_acc_high = 0.4 }}]
{SHORT}""",
    "bare": DATA + STAR,
    "of-vela-best": f'extends = "vela-best"\n{DATA}[pulsar]\ndistance_error = 0.1\n',
    "radio": 'extends = "current-sheet.toml"\nradio.phase = 0.9\n',
    "angles-from": """extends = "current-sheet.toml"
angles_from = "geometry"
data = ["sheet/lat_spectrum.ecsv"]
""",
}


def command(*words):
    subprocess.run([sys.executable, "-m", "fitter", *map(str, words)], check=True)


def unfinished_fit(run: Path, folder: Path) -> None:
    def interrupt(stage: str, done: int, total: int) -> None:
        if stage == "Sampling" and done:
            raise InterruptedError

    with suppress(InterruptedError):
        problem = fitter.load(run, {"sampler.max_steps": 200})
        fitter.fit(problem, folder, workers=1, progress=interrupt)


def described(run: Path) -> dict:
    problem = fitter.load(run)
    thetas = problem.sample_own_priors(3, np.random.default_rng(0))
    priors = [problem.log_prior(theta) for theta in thetas]
    return {"names": problem.names, "thetas": thetas.tolist(), "log_priors": priors}


def main(out):
    command("simulate", "--scenario", "current-sheet", "--set", "r_acc=2", "--out", out / "sheet")
    command("init", out / "template.toml")
    for name, text in RUNS.items():
        (out / f"{name}.toml").write_text(text)
    (out / "library").mkdir()
    shutil.copy("data/check/sheet75.npz", out / "library")

    command("geometry", out / "current-sheet.toml", "--out", out / "geometry")
    command("fit", out / "current-sheet.toml", "--out", out / "fit", "--workers", 1)
    command("fit", out / "gap.toml", "--out", out / "gap", "--workers", 1)
    command("fit", out / "radio.toml", "--out", out / "radio", "--workers", 1)
    fit_briefly(fitter.load(out / "gap.toml"), out / "brief")
    unfinished_fit(out / "current-sheet.toml", out / "unfinished")

    parameters = {"alpha": 75, "zeta": 65, "r_acc": 2}
    prediction = Model(scenario="current-sheet", library=out / "library").predict(**parameters)
    runs = sorted({*out.glob("*.toml"), *out.glob("*/run.toml")} - {out / "template.toml"})
    expected = {
        "runs": {run.relative_to(out).as_posix(): described(run) for run in runs},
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
