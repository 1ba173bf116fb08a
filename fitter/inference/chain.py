"""A fit's whole state, which is also its checkpoint."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fitter.inference.ensemble import to_unit
from fitter.inference.mixture import Mixture
from forward_model.base.storage import load_arrays, save_arrays

_FORMAT = ("fit checkpoint", 1)
_PARTS = ("weights", "means", "roots")
LEAST_BURN_IN = 200
RESTARTED = (
    "The likelihood changed after this fit began, as with another trajectory library or release. "
    "The fit restarted from its walkers, and uses none of its earlier steps."
)


@dataclass
class Chain:
    """`position[ensemble, step, walker, axis]` is in open coordinates.

    `optima[n]` holds a point of the unit cube and then its log target. `modes` is the mixture
    surveyed around them, and `proposals` each ensemble's present one. `sources` are the data's
    checksums, where known. A `restarted` chain begins at `start[ensemble, walker, axis]`.
    """

    fingerprint: dict[str, str]
    optima: np.ndarray
    modes: Mixture
    proposals: list[Mixture]
    position: np.ndarray
    log_open: np.ndarray
    sources: list[str] = field(default_factory=list)
    start: np.ndarray | None = None

    @property
    def steps(self) -> int:
        return self.position.shape[1]

    @property
    def restarted(self) -> bool:
        return self.start is not None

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
        if self.start is not None:
            arrays["start"] = self.start
        meta = {"fingerprint": self.fingerprint, "sources": self.sources}
        save_arrays(path, *_FORMAT, meta, arrays)

    @classmethod
    def load(cls, path: Path) -> "Chain":
        meta, arrays = load_arrays(path, *_FORMAT)
        modes, *proposals = (
            Mixture(periodic=arrays["periodic"], **{part: arrays[f"{part}{i}"] for part in _PARTS})
            for i in range(len(arrays["position"]) + 1)
        )
        steps = arrays["position"], arrays["log_open"]
        later = meta.get("sources", []), arrays.get("start")  # version 0.1 stored neither
        return cls(meta["fingerprint"], arrays["optima"], modes, proposals, *steps, *later)
