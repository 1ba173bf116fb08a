"""The prior's families with their Gaussians at every geometry, which are cached."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.special import log_softmax

from fitter.geometry.evidence import Gaussians
from fitter.geometry.family import ROWS, Cells, Family, Moments
from fitter.geometry.grid import isotropic
from fitter.geometry.prior import FOLDS, PARTS, Lesson, lessons_for, shipped
from fitter.geometry.pulse import Pulse
from forward_model.observables.basis import ZETAS, Basis, basis_key, cached, open_basis
from forward_model.observables.wind import open_wind, wind_key
from forward_model.trajectories.inclinations import find_library
from forward_model.trajectories.library import open_library

Progress = Callable[[str, int, int], None]
_SMOOTHING = 0.05  # as when the prior was learned


@dataclass(frozen=True)
class Member:
    """`log_prior[cell]` is that of this family and geometry, within the family's lesson."""

    part: str
    family: Family
    gaussians: Gaussians
    log_prior: np.ndarray


class Ensemble:
    """On the default library, or on its inclinations of `indices` alone."""

    def __init__(
        self,
        progress: Progress = lambda stage, done, total: None,
        indices: Sequence[int] | None = None,
    ) -> None:
        self._library = open_library(find_library(None), _SMOOTHING, 1)
        self._progress, self._tables = progress, dict[str, np.ndarray]()
        self._indices = list(range(len(self._library.alphas)) if indices is None else indices)
        self.alphas = np.array(self._library.alphas, float)[self._indices]

    @cached_property
    def basis(self) -> Basis:
        def told(done: int, total: int) -> None:
            self._progress("Building the basis, once", done, total)

        return open_basis(self._library, self._indices, told)

    def prepare(self) -> None:
        for part in PARTS:
            self._table(part)

    def lessons(
        self, part: str, population: str, pulsar: str | None, pulse: Pulse
    ) -> list[list[Member]]:
        """Of those that never saw `pulsar`. Of any part but its population's, two are enough."""
        found = lessons_for(part, pulsar)
        if part != population and len(found) > FOLDS:
            found = found[::FOLDS]
        table = self._binned(part, pulse) if pulse.bins else self._table(part)
        places = [[each is lesson for each in shipped(part)].index(True) for lesson in found]
        return [self._members(part, shipped(part)[place], table[place]) for place in places]

    def _members(self, part: str, lesson: Lesson, table: np.ndarray) -> list[Member]:
        shares, members = log_softmax([family["weight"] for family in lesson.families]), []
        for family, share, own in zip(lesson.families, shares, table, strict=True):
            log_prior = np.log(isotropic(self.alphas).ravel())
            if lesson.learned_from:  # real pulsars are found more often where they are bright
                log_prior += own[0, :, 0, -1]
            gaussians = Gaussians(np.ascontiguousarray(own[..., :-2]), np.array(own[..., -2]))
            members.append(Member(part, family, gaussians, share + log_softmax(log_prior)))
        return members

    def _name(self, part: str) -> str:
        key = wind_key(self.alphas) if part == "wind" else basis_key(self._library, self._indices)
        total = hashlib.sha256(key.encode())
        for name in ("family.py", "evidence.py", "ensemble.py"):
            total.update(Path(__file__).with_name(name).read_bytes())
        for family in (family for lesson in shipped(part) for family in lesson.families):
            total.update(b"".join(value.tobytes() for value in family.values()))
        return f"{part}-{total.hexdigest()[:32]}"

    def _table(self, part: str) -> np.ndarray:
        """[lesson, family, channel, cell, axis, column]: the axes, the variance and ln(flux)."""
        lessons, count = shipped(part), len(self.alphas) * len(ZETAS)
        families = [family for lesson in lessons for family in lesson.families]
        shape = len(lessons), len(lessons[0].families), 2, count, ROWS, ROWS + 3

        def build() -> np.ndarray:
            basis = open_wind(self.alphas) if part == "wind" else self.basis
            cells, stage = Cells.of(basis, ZETAS, np.arange(count)), f"The prior ({part}), once"
            table = np.empty((len(families), *shape[2:]), np.float32)
            for done, (family, own) in enumerate(zip(families, table, strict=True)):
                self._progress(stage, done, len(families))
                moments = Moments(family, cells)
                gaussians = Gaussians.of(moments.mean, moments.covariance)
                own[..., :-2], own[..., -2] = gaussians.axes, gaussians.variances
                own[..., -1] = np.log(moments.flux)[:, None]
            self._progress(stage, len(families), len(families))
            return table.reshape(shape)

        if part not in self._tables:
            self._tables[part] = cached(self._name(part), shape, build)
        return self._tables[part]

    def _binned(self, part: str, pulse: Pulse) -> np.ndarray:
        """As `_table`, through the pulse's coarse bins."""
        fine, rows = self._table(part), 2 * pulse.harmonics

        def build() -> np.ndarray:
            seen = Gaussians(fine[..., :-2], fine[..., -2]).binned(pulse.bins, pulse.harmonics)
            return np.concatenate([seen.axes, seen.variances[..., None], fine[..., :rows, -1:]], -1)

        return cached(f"{self._name(part)}-{pulse.bins}", (*fine.shape[:-2], rows, rows + 3), build)
