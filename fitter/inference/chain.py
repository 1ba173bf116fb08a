"""A fit's whole state, which is also its checkpoint."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fitter.inference.mixture import Mixture
from fitter.inference.open_cube import to_unit
from forward_model.base.storage import load_arrays, save_arrays

_FORMAT = ("fit checkpoint", 2)
_PARTS = ("weights", "means", "roots")
RESTARTED = (
    "The likelihood changed after this fit began, as with another trajectory library or release. "
    "The fit restarted from its walkers, and uses none of its earlier steps."
)


@dataclass
class Jumps:
    """The sampler's state, in guided coordinates.

    `explored` is the search's mixture, and `proposal` the present one. `recent[ensemble, step,
    walker, axis]` holds the steps since that was fitted; the walkers go on from the last.
    `log_evidences` holds one estimate for each stretch of each ensemble, the latest last.
    """

    explored: Mixture
    proposal: Mixture
    recent: np.ndarray
    log_evidences: np.ndarray = field(default_factory=lambda: np.empty(0))


@dataclass
class Chain:
    """`position[ensemble, step, walker, axis]` is in open coordinates.

    `optima[n]` holds a point of the unit cube and then its log target. `sources` are the data's
    checksums, where known. A `restarted` chain begins at `start[ensemble, walker, axis]`.
    One of format 1 has no `jumps`, and was not begun `warm`, from weighted draws.
    """

    fingerprint: dict[str, str]
    optima: np.ndarray
    periodic: np.ndarray
    position: np.ndarray
    log_open: np.ndarray
    sources: list[str] = field(default_factory=list)
    start: np.ndarray | None = None
    jumps: Jumps | None = None
    warm: bool = True

    @property
    def steps(self) -> int:
        return self.position.shape[1]

    @property
    def restarted(self) -> bool:
        return self.start is not None

    @property
    def burn_in(self) -> int:
        least, spared = (50, 100) if self.warm else (200, 0)
        return max(self.steps // 4 - spared, min(least, self.steps // 2))

    def kept(self) -> np.ndarray:
        """The steps after burn-in, in the unit cube."""
        return to_unit(self.position[:, self.burn_in :].astype(float), self.periodic)

    def finished(self, *, rounded: bool = False) -> "Chain":
        """Without what only further steps would need; and, if `rounded`, to seven digits."""
        kind = np.float32 if rounded else self.position.dtype
        jumps = self.jumps and replace(self.jumps, recent=self.jumps.recent[:, -1:])
        position, log_open = self.position.astype(kind), self.log_open.astype(kind)
        return replace(self, position=position, log_open=log_open, jumps=jumps)

    def save(self, path: Path, *, compress: bool = False) -> None:
        arrays = {key: getattr(self, key) for key in ("optima", "periodic", "position", "log_open")}
        if self.start is not None:
            arrays["start"] = self.start
        if self.jumps:
            arrays |= {"recent": self.jumps.recent, "log_evidences": self.jumps.log_evidences}
            for name in ("explored", "proposal"):
                arrays |= {f"{name}_{p}": getattr(getattr(self.jumps, name), p) for p in _PARTS}
        meta = {key: getattr(self, key) for key in ("fingerprint", "sources", "warm")}
        save_arrays(path, *_FORMAT, meta, arrays, compress=compress)

    @classmethod
    def load(cls, path: Path) -> "Chain":
        meta, arrays = load_arrays(path, *_FORMAT)
        jumps = None
        if "recent" in arrays:
            bounded = np.zeros_like(arrays["periodic"])
            explored, proposal = (
                Mixture(periodic=bounded, **{part: arrays[f"{name}_{part}"] for part in _PARTS})
                for name in ("explored", "proposal")
            )
            log_evidences = arrays.get("log_evidences", np.empty(0))
            jumps = Jumps(explored, proposal, arrays["recent"], log_evidences)
        return cls(
            meta["fingerprint"],
            arrays["optima"],
            arrays["periodic"],
            arrays["position"],
            arrays["log_open"],
            meta.get("sources", []),
            arrays.get("start"),
            jumps,
            meta.get("warm", False),
        )
