"""The kernel has two forms: for AVX-512, and for every other processor."""

import os
import subprocess
import sys

import numpy as np
import pytest

SCRIPT = """
import sys
import numpy as np
from forward_model import Model
from forward_model.base import wide
from forward_model.emission import radiation

bands = np.array([radiation.band_response(band) for band in [(0.1, 1), (1, 10)]])
values = {"alpha": 72, "zeta": np.array([25, 65, 120]), "r_acc_low": 0.1, "r_acc_high": 0.5}
profiles, means, _, _ = Model().fold_many(values, 3, bands, bands)
np.savez(sys.argv[1], profiles=profiles, means=means, span=wide.SPAN)
"""


@pytest.mark.slow
def test_the_plainest_processor_gives_the_same(tmp_path):
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    for name, variables in (("own", {}), ("plain", plain)):
        line = [sys.executable, "-c", SCRIPT, tmp_path / name]
        subprocess.run(line, env=os.environ | variables, check=True)
    own, other = (np.load(tmp_path / f"{name}.npz") for name in ("own", "plain"))
    assert other["span"] == 16 and own["means"].all()
    np.testing.assert_allclose(other["means"], own["means"], rtol=1e-5)
    peaks = own["profiles"].max(2, keepdims=True)
    np.testing.assert_allclose(other["profiles"] / peaks, own["profiles"] / peaks, atol=1e-4)
