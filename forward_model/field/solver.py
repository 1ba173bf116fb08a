"""Spin up a dipole until its force-free magnetosphere is steady in the rotating frame."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays, save_arrays
from forward_model.field import maxwell
from forward_model.field.cube import Field, dipole, interpolate, magnetic_axis, mirrored
from forward_model.field.maxwell import GHOST

_CHECKPOINT = ("field checkpoint", 1)
_UNIFORM_TO = 2.1
_GROWTH = 0.12
_FINEST, _COARSEST = 0.008, 0.04  # at 0.05 the star has too few cells, and the flux is wrong


def solve(
    alpha: float,
    dx: float,
    *,
    rotations: float = 1.5,
    checkpoint: Path | None = None,
    checkpoint_seconds: float = 60.0,
    progress: Callable[[int, int], None] | None = None,
) -> Field:
    """Solve for inclination `alpha` (degrees) on cells of `dx` (R_LC).

    An existing `checkpoint` is taken up, with the same result as an unbroken solve.
    `progress` is called with the steps done and the steps in all.
    """
    if not (0 <= alpha <= 90 and _FINEST <= dx <= _COARSEST and 0 < rotations <= 10):
        raise InputError(
            f"Cannot solve alpha = {alpha}, dx = {dx}, rotations = {rotations}: choose alpha in "
            f"0-90 degrees, dx in {_FINEST}-{_COARSEST} R_LC and up to 10 rotations."
        )
    duration = 2 * np.pi * rotations
    steps = int(np.ceil(duration / (dx / 2)))
    dt = duration / steps
    # The wall stands so far out that nothing from it reaches the uniform region in time.
    x = _coordinates(dx, _UNIFORM_TO + 1.25 * duration)
    metric = (1 / np.gradient(x)).astype(np.float32)
    x = x.astype(np.float32)
    settings = {"alpha": alpha, "dx": dx, "rotations": rotations}
    u, done = np.zeros((len(x) // 2 + GHOST, len(x), 6, len(x)), np.float32), 0
    if checkpoint is not None and checkpoint.exists():
        meta, arrays = load_arrays(checkpoint, *_CHECKPOINT)
        if meta["settings"] != settings:
            raise InputError(f"{checkpoint} is of another solve, {meta['settings']}. Remove it.")
        u, done = arrays["state"], meta["done"]
    first, second = np.zeros_like(u), np.zeros_like(u)

    def moment(step: float) -> tuple[np.float32, ...]:
        return tuple(magnetic_axis(alpha, (step - steps) * dt).astype(np.float32))

    saved = time.monotonic()
    for step in range(done, steps):
        for now, new, keep, begin, end in (
            (u, first, 0, 0, 1),
            (first, second, 3 / 4, 1, 0.5),
            (second, first, 1 / 3, 0.5, 1),
        ):
            scalars = np.array([keep, dt, dx], np.float32)
            maxwell.stage(
                u, now, new, x, metric, moment(step + begin), moment(step + end), *scalars
            )
            _reflect(new)
        maxwell.dissipate(first, u)
        _reflect(u)
        if checkpoint is not None and time.monotonic() - saved >= checkpoint_seconds:
            meta = {"settings": settings, "done": step + 1}
            save_arrays(checkpoint, *_CHECKPOINT, meta, {"state": u})
            saved = time.monotonic()
        if progress is not None:
            progress(step + 1, steps)
    return _crop(u, alpha, dx, rotations)


def _uniform_cells(dx: float) -> int:
    return int(np.ceil(_UNIFORM_TO / dx - 1e-9)) + 1


def _coordinates(dx: float, wall: float) -> np.ndarray:
    """Cell centres along one axis, ghosts included: uniform, then growing."""
    widths = [dx] * _uniform_cells(dx)
    growth = 0.0
    while sum(widths[:-GHOST]) < max(wall, _UNIFORM_TO + 1):
        growth = min(growth + _GROWTH / 4, _GROWTH)
        widths.append(widths[-1] * (1 + growth))
    half = np.cumsum(widths) - np.array(widths) / 2
    return np.concatenate([-half[::-1], half])


def _reflect(u: np.ndarray) -> None:
    """Fill the ghost planes below z = 0: B(-x) = B(x), E(-x) = -E(x)."""
    u[:GHOST] = u[2 * GHOST - 1 : GHOST - 1 : -1, ::-1, :, ::-1]
    u[:GHOST, :, 3:] *= -1


def _crop(u: np.ndarray, alpha: float, dx: float, rotations: float) -> Field:
    n, middle = _uniform_cells(dx), u.shape[1] // 2
    inner = slice(middle - n, middle + n)
    upper = np.moveaxis(u[GHOST : GHOST + n, inner, :, inner], 2, -1)
    if not np.isfinite(upper).all():
        raise FloatingPointError(f"The solve at alpha = {alpha}, dx = {dx} diverged.")
    b, e = np.ascontiguousarray(mirrored(upper[..., :3])), mirrored(upper[..., 3:], -1)
    flux = (_poynting(b, e, alpha, dx, 1.0), _poynting(b, e, alpha, dx, 2.0))
    return Field(alpha, dx, rotations, b, flux)


def _poynting(b: np.ndarray, e: np.ndarray, alpha: float, dx: float, radius: float) -> float:
    """The integral of E x B / 4 pi over a sphere, on a Fibonacci lattice."""
    index = np.arange(40_000) + 0.5
    z, azimuth = 1 - 2 * index / len(index), np.pi * (1 + 5**0.5) * index
    n = np.stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z], -1)
    m = magnetic_axis(alpha)
    total_b = interpolate(b, dx, radius * n) + dipole(m, radius * n)
    total_e = interpolate(e, dx, radius * n) - np.cross(np.cross([0, 0, 1], m), n) / radius**2
    return float(radius**2 * np.mean(np.sum(np.cross(total_e, total_b) * n, -1)))
