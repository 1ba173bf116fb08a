import numpy as np
import pytest

from forward_model.field.migrations import Field
from forward_model.trajectories import geometry, tracing


def test_dipole_has_its_curvature_radius_and_its_rim():
    theta = np.linspace(1e-4, 1.2, 20_001)
    line = 3 * np.sin(theta)[:, None] ** 2 * np.c_[np.sin(theta), 0 * theta, np.cos(theta)]
    s = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    at = tracing.STEP * np.arange(100)
    position = np.stack([np.interp(at, s, axis) for axis in line.T], -1)[None]
    t = np.interp(at, s, theta)
    exact = np.sin(t) * (1 + 3 * np.cos(t) ** 2) ** 1.5 / (1 + np.cos(t) ** 2)
    for smoothing, tolerance in ((0, 0.003), (0.05, 0.02)):
        curvature = geometry.direction_and_curvature(position, smoothing)[1][0]
        np.testing.assert_allclose(1 / curvature[10:90], exact[10:90], rtol=tolerance)
    vacuum = Field(0.0, 1.0, 0.0, np.zeros((8, 8, 8, 3), np.float32), (0, 0))
    np.testing.assert_allclose(tracing.find_rim(vacuum, np.arange(3.0)), 1, rtol=2e-3)


def test_later_emission_along_a_straight_ray_arrives_at_one_phase():
    direction, time = np.array([0.6, 0.0, 0.8]), np.array([0.0, 0.5, 1.5])
    zeta, phase = geometry.sky(time[:, None] * direction, direction, time)
    np.testing.assert_allclose(phase, 0, atol=1e-12)
    assert zeta == pytest.approx(np.degrees(np.arccos(0.8)))
    assert geometry.sky(np.zeros(3), np.array([0.0, -1, 0]), 0.0)[1] == 0.25
