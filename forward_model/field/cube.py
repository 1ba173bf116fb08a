"""The dipole, and a field of format 1: a snapshot of its departure on a Cartesian grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from forward_model.base.storage import load_arrays, save_arrays

_FORMAT = ("force-free field", 1)


@dataclass(frozen=True)
class Field:
    """`departure[z, y, x, 3]` lies on a uniform grid of spacing `dx`, centred on the star.

    `poynting` is the flux through spheres of 1 and 2 R_LC, in units of mu^2 Omega^4 / c^3.
    """

    alpha: float
    dx: float
    rotations: float
    departure: np.ndarray
    poynting: tuple[float, float]

    def save(self, path: Path) -> None:
        """Store the half z > 0; B(-x) = B(x) gives the rest."""
        meta = {key: getattr(self, key) for key in ("alpha", "dx", "rotations", "poynting")}
        save_arrays(path, *_FORMAT, meta, {"upper": self.departure[len(self.departure) // 2 :]})

    @classmethod
    def load(cls, path: Path) -> "Field":
        meta, arrays = load_arrays(path, *_FORMAT)
        whole = np.concatenate([arrays["upper"][::-1, ::-1, ::-1], arrays["upper"]])
        return cls(meta["alpha"], meta["dx"], meta["rotations"], whole, tuple(meta["poynting"]))


def dipole(moment: np.ndarray, position: np.ndarray) -> np.ndarray:
    """B = (3 (m . n) n - m) / r^3 at `position[..., 3]`."""
    r = np.linalg.norm(position, axis=-1, keepdims=True)
    return (3 * (position @ moment)[..., None] * position / r**2 - moment) / r**3


def magnetic_axis(alpha: float, azimuth: float = 0.0) -> np.ndarray:
    """Unit moment, inclined by `alpha` degrees, at `azimuth` radians."""
    sine = np.sin(np.radians(alpha))
    return np.array([sine * np.cos(azimuth), sine * np.sin(azimuth), np.cos(np.radians(alpha))])
