"""A fit's whole state, which is also its checkpoint."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base import migrations
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Priors
from fitter.inference.settings import STORED_EACH, STORED_FEWEST, STORED_MOST
from fitter.inference.target import Target
from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays, save_arrays

CHECKPOINT_FORMAT = ("fit checkpoint", 5)
_ARRAYS = "optima", "thetas", "log_posterior"
_OF_STATE, _OF_PROPOSAL = ("recent", "log_evidences", "searched"), ("weights", "means", "roots")


@dataclass
class State:
    """The sampler's state, in its own coordinates.

    `recent[ensemble, step, walker, axis]` holds the steps from which `proposal` is next fitted; the
    walkers go on from the last. `log_evidences` holds one estimate for each stretch of each
    ensemble, the latest last. `searched[draw, parameter]` is the searches' posterior, and
    `disagreement` theirs in words.
    """

    proposal: Mixture
    recent: np.ndarray
    log_evidences: np.ndarray
    searched: np.ndarray
    disagreement: str = ""


@dataclass
class Chain:
    """`thetas[ensemble, step, walker, parameter]`, and their `log_posterior`.

    `optima[n]` holds a high point of the search, and then its log posterior. Without a `state` the
    chain cannot go on. `fingerprint` is the caller's, and tells what the chain is of.
    """

    optima: np.ndarray
    thetas: np.ndarray
    log_posterior: np.ndarray
    state: State | None = None
    fingerprint: dict[str, Any] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return self.thetas.shape[1]

    @property
    def burn_in(self) -> int:
        return max(self.steps // 4 - 100, min(50, self.steps // 2))

    def kept(self) -> np.ndarray:
        """The steps after burn-in."""
        return self.thetas[:, self.burn_in :]

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The step and the walker of each draw."""
        step, walker = stored_places(self.kept().shape)
        return step + self.burn_in, walker

    def draws(self) -> np.ndarray:
        """[ensemble, draw, parameter]: those that a fit stores."""
        return self.thetas[:, *self.places()]

    def is_of(self, target: Target) -> bool:
        """Whether its last walkers, or else its optima, still have their stored densities."""
        thetas, stored = self.optima[:, :-1], self.optima[:, -1]
        if self.steps:
            thetas, stored = np.concatenate(self.thetas[:, -1]), self.log_posterior[:, -1].ravel()
        # Above the rounding of another processor, and too little to matter.
        return np.allclose(target.log_posteriors(thetas), stored, 0, 0.05)

    def finished(self, *, rounded: bool = False) -> "Chain":
        """Without what only further steps would need; and, if `rounded`, to seven digits."""
        state = self.state and replace(self.state, recent=self.state.recent[:, -1:])
        thetas, levels = (
            x.astype("f4" if rounded else float) for x in (self.thetas, self.log_posterior)
        )
        return replace(self, thetas=thetas, log_posterior=levels, state=state)

    def save(self, path: Path, *, compress: bool = False) -> None:
        assert self.state
        arrays = {key: getattr(self, key) for key in _ARRAYS}
        arrays |= {key: getattr(self.state, key) for key in _OF_STATE}
        arrays |= {f"proposal_{key}": getattr(self.state.proposal, key) for key in _OF_PROPOSAL}
        meta = {"fingerprint": self.fingerprint, "disagreement": self.state.disagreement}
        save_arrays(path, *CHECKPOINT_FORMAT, meta, arrays, compress=compress)

    @classmethod
    def load(cls, path: Path, priors: Priors) -> "Chain":
        meta, arrays = load_arrays(path, *CHECKPOINT_FORMAT)
        if arrays["optima"].shape[1] != len(priors) + 1:
            raise InputError(f"{path}: the parameters changed since this fit began. Restore them.")
        meta, arrays = migrations.checkpoint(meta, arrays, priors)
        optima, thetas, log_posterior = (arrays[key].astype(float) for key in _ARRAYS)
        state = None
        if "recent" in arrays:
            proposal = Mixture(*(arrays[f"proposal_{key}"] for key in _OF_PROPOSAL))
            own = {key: arrays[key] for key in _OF_STATE}
            state = State(proposal, **own, disagreement=meta["disagreement"])
        return cls(optima, thetas.clip(*priors.bounds), log_posterior, state, meta["fingerprint"])


def stored_places(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The step and the walker of each draw to store, for `[ensemble, step, walker, ...]`.

    An ensemble is one chain, since its walkers are not independent. The chain follows each walker
    in turn through the first half of the steps, and then each through the second. So neighbouring
    draws show a walker's autocorrelation, and a chain split in two shows a drift.
    """
    ensembles, steps, walkers = shape[:3]
    if steps == 1:
        return np.zeros(walkers, int), np.arange(walkers)
    span = steps // 2
    count = min(max(min(STORED_EACH, STORED_MOST // ensembles), STORED_FEWEST) // 2, span * walkers)
    walker, step = np.divmod(np.arange(count) * (span * walkers) // count, span)
    return np.r_[step, step + steps - span], np.r_[walker, walker]
