import numpy as np
import pytest

from forward_model import pulse
from forward_model.emission import radiation


def test_pulse_measures_on_gaussian_peaks():
    phase = (np.arange(400) + 0.5) / 400
    profile = np.exp(-0.5 * ((phase - 0.12) / 0.01) ** 2) + 2 * np.exp(
        -0.5 * ((phase - 0.6) / 0.015) ** 2
    )
    found = pulse.measure(profile, pulse.find_windows(profile))
    expected = {
        "P1_phase": 0.12,
        "P2_phase": 0.6,
        "P1_width": 0.02355,
        "P2_width": 0.0353,
        "P1/P2": 0.5,
    }
    assert found == pytest.approx(expected | {"bridge": 0}, rel=0.01, abs=1e-4)
    bands = [(0.1, 0.3), (0.3, 1), (1, 3), (3, 10)]
    flux = [
        w @ (e**-1.4 * np.exp(-e / 2.5)) for e, w in (radiation.band_quadrature(*b) for b in bands)
    ]
    assert pulse.cutoff_energy(bands, np.array(flux)) == pytest.approx(2.5, rel=1e-3)
