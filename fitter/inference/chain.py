"""A fit's whole state, which is also its checkpoint."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fitter.inference.ensemble import to_unit
from fitter.inference.mixture import Mixture
from forward_model.base.storage import load_arrays, save_arrays

_FORMAT = ("fit checkpoint", 1)
_PARTS = ("weights", "means", "roots")
LEAST_BURN_IN = 200


@dataclass
class Chain:
    """`position[ensemble, step, walker, axis]` is in open coordinates.

    `optima[n]` holds a point of the unit cube and then its log target. `modes` is the mixture
    surveyed around them, and `proposals` each ensemble's present one.
    """

    fingerprint: dict[str, str]
    optima: np.ndarray
    modes: Mixture
    proposals: list[Mixture]
    position: np.ndarray
    log_open: np.ndarray

    @property
    def steps(self) -> int:
        return self.position.shape[1]

    @property
    def burn_in(self) -> int:
        return max(self.steps // 4, min(LEAST_BURN_IN, self.steps // 2))

    def kept(self) -> np.ndarray:
        """The steps after burn-in, in the unit cube."""
        return to_unit(self.position[:, self.burn_in :].astype(float), self.modes.periodic)

    def save(self, path: Path) -> None:
        arrays = {key: getattr(self, key) for key in ("optima", "position", "log_open")}
        for index, mixture in enumerate([self.modes, *self.proposals]):
            arrays |= {f"{part}{index}": getattr(mixture, part) for part in _PARTS}
        arrays["periodic"] = self.modes.periodic
        save_arrays(path, *_FORMAT, {"fingerprint": self.fingerprint}, arrays)

    @classmethod
    def load(cls, path: Path) -> "Chain":
        meta, arrays = load_arrays(path, *_FORMAT)
        modes, *proposals = (
            Mixture(periodic=arrays["periodic"], **{part: arrays[f"{part}{i}"] for part in _PARTS})
            for i in range(len(arrays["position"]) + 1)
        )
        position, log_open = arrays["position"], arrays["log_open"]
        return cls(meta["fingerprint"], arrays["optima"], modes, proposals, position, log_open)
