"""The time and memory that it takes to load an observation of many INVENTED runs.

python benchmarks/observation.py [--runs 200] [--events 50000]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

import fitter

BANDS = [20, 50, 300]


def write_run(path: Path, number: int, events: int) -> np.ndarray:
    """Returns its counts [band, bin] within 0.2 degrees of the pulsar."""
    rng = np.random.default_rng(number)
    energy, phase, away = 0.01 / rng.random(events), rng.random(events), rng.normal(0, 0.3, events)
    columns = {"ENERGY": energy, "PHASE": phase, "RA": np.full(events, 83.0), "DEC": 22 + away}
    table = fits.table_to_hdu(Table(columns, units={"ENERGY": "TeV"}))
    table.header.update(EXTNAME="EVENTS", INSTRUME="LST-1", OBS_ID=number, SIMULATE=True)
    table.writeto(path)
    near = abs(away) <= 0.2
    return np.histogram2d(1e3 * energy[near], phase[near], (BANDS, np.linspace(0, 1, 101)))[0]


def main(runs: int, events: int) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        paths = [Path(scratch) / f"run{number:04}.fits" for number in range(runs)]
        counts = np.cumsum([write_run(path, n, events) for n, path in enumerate(paths)], 0)
        entry = {"bands": BANDS, "radius": 0.2, "position": [83, 22]}
        for count in (2, runs // 10, runs):  # the first loads the libraries
            data = {"data": [entry | {"file": [str(path) for path in paths[:count]]}]}
            began = time.perf_counter()
            (curves,) = fitter.load("example", data).datasets
            seconds = time.perf_counter() - began
            tracemalloc.start()
            fitter.load("example", data)
            most = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            right = np.array_equal(curves.observed, counts[count - 1])
            print(f"{count} runs: {seconds:.1f} s, at most {most:.1f} MB; right counts: {right}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--events", type=int, default=50_000)
    main(**vars(parser.parse_args()))
