"""Time and memory to read SIMULATED photon lists of 1, 3 and 10 million rows of 128 bytes."""

import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits

from fitter.data.read import read

CHUNK = 250_000
ROW = np.dtype([("ENERGY", ">f4"), ("OTHER", "S112"), ("PULSE_PHASE", ">f8"), ("WEIGHT", ">f4")])


def write(path: Path, photons: int) -> None:
    rng, rows = np.random.default_rng(0), np.zeros(CHUNK, ROW)
    header = fits.BinTableHDU(rows[:1].copy(), name="EVENTS").header
    header.update(NAXIS2=photons, TUNIT1="MeV", SIMULATE=True)
    rows["ENERGY"] = 10 ** rng.uniform(2, 5, CHUNK)
    rows["PULSE_PHASE"], rows["WEIGHT"] = rng.random((2, CHUNK))
    with path.open("wb") as stream:
        stream.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for _ in range(photons // CHUNK):
            rows.tofile(stream)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for millions in (1, 3, 10):
            write(path := Path(folder) / "photons.fits", millions * 10**6)
            began = time.perf_counter()
            note = read(path)[0].notes[0]
            spent, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF)
            print(f"{note}: {spent:.2f} s, peak {peak.ru_maxrss / 1024:.0f} MB (on Linux)")
