"""The field kernel and its interpolation, against fields that are known exactly."""

import numpy as np
import pytest

from forward_model.field import maxwell
from forward_model.field.grid import Grid, lag
from forward_model.field.magnetosphere import Magnetosphere, refined
from forward_model.field.sampling import sample
from forward_model.field.steady import SteadyField
from forward_model.field.stencils import Layout, stencils

STEP = 0.05


def times_faces(grid, components):
    return np.stack(np.broadcast_arrays(*components), 2) * np.tile(grid.faces(), 2)[..., None]


def places(grid):
    r = grid.r[:, None, None]
    return r, grid.theta[:, None], grid.phi - lag(r)


def rate_of_change(grid, speed=1.0):
    """Of B and of E, for Michel's monopole plus an outgoing wave: E = B x r / |r|, with a
    potential sin(theta) cos(phi + r). That is force-free, and still in the rotating frame.
    """
    r, theta, phi = places(grid)
    e_theta = -(np.sin(theta) + 0.4 * np.cos(theta) * np.cos(phi + r)) / r
    e_phi = 0.4 * np.sin(phi + r) / r
    state = times_faces(grid, [r**-2, -e_phi, e_theta, 0, speed * e_theta, speed * e_phi])
    layout, tables = Layout(grid), stencils(grid, 0.0)
    u, new = layout.pack(state), layout.blank(len(state))
    maxwell.pad(u, tables)
    maxwell.advance(u, u, new, tables, 1.0)
    change = (layout.unpack(new) - state) / times_faces(grid, [1 + 0 * phi * theta] * 6) / STEP
    inside = (change * r[..., None] ** 2)[5:-5, :-2]  # a monopole lacks the equator's symmetry
    return np.array([np.sqrt(np.mean(part**2)) for part in np.split(inside, 2, 2)])


def test_an_exact_solution_is_steady_and_a_near_one_is_not(monkeypatch):
    monkeypatch.setattr(f"{stencils.__module__}.time_steps", lambda grid, r, s: STEP + 0 * r * s)
    assert np.all(rate_of_change(Grid(32)) < 2e-5)
    assert np.all(rate_of_change(Grid(32), speed=0.8) > 2e-2)


def pattern(theta, phi, r):
    """f of the corotating spiral B_r = f / r^2, B_phi = E_theta = -f sin(theta) / r, and its
    J . B / B^2.
    """
    f = np.cos(theta) + 0.4 * np.sin(theta) * np.cos(phi + r)
    return f, -2 * np.cos(theta) / (1 + (r * np.sin(theta)) ** 2)


def wind(grid):
    r, theta, phi = places(grid)
    f = pattern(theta, phi, r)[0]
    return times_faces(grid, [f / r**2, 0, -f * np.sin(theta) / r, 0, -f * np.sin(theta) / r, 0])


def test_the_sampled_field_and_current_are_the_winds():
    grid = Grid(32)
    state = wind(grid)
    vectors = Magnetosphere(30.0, grid).vectors(state.astype(np.float32))
    field = SteadyField.from_vectors(30.0, grid.dx, 0.0, 0.0, grid, vectors)
    rng = np.random.default_rng(0)
    r, theta, phi = rng.uniform([0.3, 0, 0], [2.2, np.pi, 2 * np.pi], (3000, 3)).T
    outward = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], 1)
    f, parallel = pattern(theta, phi, r)
    expected = (outward / r[:, None] - np.cross([0, 0, 1], outward)) * (f / r)[:, None]
    b, slip, along = sample(field, r[:, None] * outward)
    assert np.abs((b - expected) * r[:, None] ** 2).max() < 2e-3
    assert np.abs(slip * r[:, None] ** 2).max() < 1e-5
    strong = np.abs(f) > 0.5
    np.testing.assert_allclose(along[strong], parallel[strong], atol=0.02)
    mean = 2 * 1 / 15 + 0.16 * 4 / 15  # of f^2 sin^2(theta), over the sphere
    assert field.poynting == pytest.approx((mean, mean), rel=1e-3)


def test_refinement_keeps_the_wind():
    coarse, fine = Grid(20), Grid(30)
    faces = np.tile(fine.faces(), 2)[..., None] / fine.r[:, None, None, None]
    found = refined(wind(coarse), coarse, fine)
    np.testing.assert_allclose(found / faces, wind(fine) / faces, atol=2e-3)


def test_monopoles_fade():
    grid = Grid(16)
    layout, tables = Layout(grid), stencils(grid, 0.0)
    state = Magnetosphere(0.0, grid).state
    state[14, 8, 1, 30] += 0.01
    u, spare, monopoles = layout.pack(state), layout.blank(len(state)), []
    found = np.zeros((len(u), u.shape[1] // 6), np.float32)
    maxwell.pad(u, tables)
    for cleaned in (True, False):
        now = u.copy()
        for _ in range(30):
            maxwell.find_monopoles(now, found, tables)
            maxwell.dissipate(now, found * cleaned, spare, tables)
            now[:] = spare
        monopoles.append(np.abs(found[10:19]).max())
    assert monopoles[0] < monopoles[1] / 4
