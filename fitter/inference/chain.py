"""A fit's whole state, which is also its checkpoint."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from fitter.inference.mixture import Mixture
from fitter.inference.unit_cube import to_unit
from forward_model.base.storage import load_arrays, save_arrays

_FORMAT = ("fit checkpoint", 4)
_PARTS = ("weights", "means", "roots")
RESTARTED = (
    "The likelihood changed after this fit began, as with another trajectory library or release. "
    "The fit restarted from its walkers, and uses none of its earlier steps."
)


@dataclass
class State:
    """The sampler's state, in its own coordinates.

    `recent[ensemble, step, walker, axis]` holds the steps from which `proposal` is next fitted; the
    walkers go on from the last.
    `log_evidences` holds one estimate for each stretch of each ensemble, the latest last.
    `disagreement` is that of the searches, and `searched[draw, axis]` their posterior in open
    coordinates, with NaN on the axes that tell no modes apart.
    """

    proposal: Mixture
    recent: np.ndarray
    log_evidences: np.ndarray = field(default_factory=lambda: np.empty(0))
    disagreement: str = ""
    searched: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))


@dataclass
class Chain:
    """`position[ensemble, step, walker, axis]` is in open coordinates.

    `optima[n]` holds a point of the unit cube and then its log target. `sources` are the data's
    checksums, where known. A `restarted` chain begins at `start[ensemble, walker, axis]`.
    One of format 1 has no `state`, and was not begun `warm`, from weighted draws.
    """

    fingerprint: dict[str, str]
    optima: np.ndarray
    periodic: np.ndarray
    position: np.ndarray
    log_open: np.ndarray
    sources: list[str] = field(default_factory=list)
    start: np.ndarray | None = None
    state: State | None = None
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
        state = self.state and replace(self.state, recent=self.state.recent[:, -1:])
        position, log_open = self.position.astype(kind), self.log_open.astype(kind)
        return replace(self, position=position, log_open=log_open, state=state)

    def save(self, path: Path, *, compress: bool = False) -> None:
        arrays = {key: getattr(self, key) for key in ("optima", "periodic", "position", "log_open")}
        meta = {key: getattr(self, key) for key in ("fingerprint", "sources", "warm")}
        if self.start is not None:
            arrays["start"] = self.start
        if self.state:
            arrays |= {"recent": self.state.recent, "log_evidences": self.state.log_evidences}
            arrays |= {f"proposal_{part}": getattr(self.state.proposal, part) for part in _PARTS}
            arrays["searched"] = self.state.searched
            meta["disagreement"] = self.state.disagreement
        save_arrays(path, *_FORMAT, meta, arrays, compress=compress)

    @classmethod
    def load(cls, path: Path) -> "Chain":
        meta, arrays = load_arrays(path, *_FORMAT)
        state = None
        if "recent" in arrays:
            proposal = Mixture(*(arrays[f"proposal_{part}"] for part in _PARTS))
            rest = arrays.get("log_evidences", np.empty(0)), meta.get("disagreement", "")
            state = State(
                proposal, arrays["recent"], *rest, arrays.get("searched", np.empty((0, 0)))
            )
        return cls(
            meta["fingerprint"],
            arrays["optima"],
            arrays["periodic"],
            arrays["position"],
            arrays["log_open"],
            meta.get("sources", []),
            arrays.get("start"),
            state,
            meta.get("warm", False),
        )
