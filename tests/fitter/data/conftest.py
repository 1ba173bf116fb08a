import numpy as np
import pytest
from astropy.io import fits

import fitter
from fitter.run.options import DataOptions
from forward_model import Model, Pulsar
from tests.reading import read

SPIN = {"period": 0.09, "period_dot": 1.2e-13, "distance": 0.3}
GAP = {"scenario": "two-step", "model.thinning": 8}
VALUES = {"alpha": 70, "zeta": 60, "r_acc_low": 0.3, "r_acc_high": 0.5, "norm": 3}
VALUES |= {"gap_center": 0.83, "gap_width": 0.06}


@pytest.fixture
def reading(tmp_path):
    """The records of a text, or of a file that is written already."""

    def run(content, **options):
        path = content
        if isinstance(content, str):
            path = tmp_path / "table.txt"
            path.write_text(content)
        return read(path, DataOptions(file=str(path), **options))

    return run


@pytest.fixture
def loading():
    """A problem with one data file."""

    def run(path, **options):
        data = [{"file": str(path), **options}]
        return fitter.load("J0633+1746", {"data": data, "pulsar": SPIN, **GAP})

    return run


@pytest.fixture(scope="session")
def prediction():
    return Model(Pulsar.from_spin(**SPIN), thinning=8).predict(**VALUES)


@pytest.fixture(scope="session")
def hdu():
    """A FITS table from {column: values, or (values, unit)} and header keywords."""

    def make(name, columns, **header):
        pairs = {k: v if isinstance(v, tuple) else (v, None) for k, v in columns.items()}
        arrays = {k: np.asarray(values) for k, (values, _) in pairs.items()}
        types = [(k, array.dtype, array.shape[1:]) for k, array in arrays.items()]
        table = fits.BinTableHDU(np.rec.fromarrays(list(arrays.values()), types), name=name)
        for key, (_, unit) in pairs.items():
            if unit:
                table.columns[key].unit = unit
        table.header.update(header)
        return table

    return make
