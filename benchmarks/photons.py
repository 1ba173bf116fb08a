"""Time and memory to read SIMULATED photons of 128 bytes: in one list, and in 200 runs."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from fitter.base.notes import Notes
from fitter.data.read import read_entry
from fitter.run.options import DataOptions

CHUNK = 50_000
ROW = np.dtype([("ENERGY", ">f4"), ("OTHER", "S112"), ("PULSE_PHASE", ">f8"), ("WEIGHT", ">f4")])


def write(path: Path, photons: int, seed: int) -> None:
    rng, rows = np.random.default_rng(seed), np.zeros(CHUNK, ROW)
    header = fits.BinTableHDU(rows[:1].copy(), name="EVENTS").header
    header.update(NAXIS2=photons, TUNIT1="MeV", SIMULATE=True)
    rows["ENERGY"] = 10 ** rng.uniform(2, 5, CHUNK)
    rows["PULSE_PHASE"], rows["WEIGHT"] = rng.random((2, CHUNK))
    with path.open("wb") as stream:
        stream.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for _ in range(photons // CHUNK):
            rows.tofile(stream)


if __name__ == "__main__":
    for runs, millions in ((1, 1), (1, 3), (1, 10), (200, 10)):
        with tempfile.TemporaryDirectory() as folder:
            for run in range(runs):
                write(Path(folder) / f"{run}.fits", millions * 10**6 // runs, run)
            began = time.process_time()
            read_entry(DataOptions(file=folder), None, notes := Notes())
            spent, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF)
            print(f"{notes[0]}: {spent:.2f} s, peak {peak.ru_maxrss / 1024:.0f} MB (on Linux)")
