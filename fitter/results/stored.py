"""A finished fit, on disk."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base import migrations
from fitter.config.priors import Prior
from fitter.config.runfile import read_run
from fitter.inference.chain import Chain
from fitter.likelihood.dataset import REVISION, Dataset
from fitter.posterior.loading import build
from fitter.posterior.problem import Problem
from fitter.posterior.stored_run import as_stored
from fitter.results import posterior_file
from fitter.results.records import Summary, from_json, read_json
from fitter.results.summary import completed
from forward_model.base.errors import InputError


class StoredFit:
    """`summary` is summary.json, and `groups` the xarray Datasets of posterior.nc."""

    def __init__(self, folder: Path, content: dict[str, Any], problem: Problem | None) -> None:
        self.folder, self.summary, self._problem = folder, content, problem
        self.record = from_json(Summary, migrations.summary(content), folder / "summary.json")

    @cached_property
    def problem(self) -> Problem:
        """Loaded on first use from the resolved run file, which needs the data at hand."""
        as_released = (self.record.likelihood or 0) <= 3
        problem = self._problem or build(
            read_run(self.folder / "run.toml"), as_released=as_released
        )
        if self._problem is None and not _same_library(self.record, problem):
            warnings.warn(
                f"{self.folder}: was fitted with {self.record.library_in_words}, but its model is "
                "now drawn from another. Set model.library in its run.toml to the one it used, or "
                "bring the fit up to date with --resume.",
                stacklevel=3,
            )
        if self.fitted_data_of(problem):
            return problem
        stored = as_stored(self.folder, problem) if self._problem else problem
        same_run = stored and stored.data_checksums() == problem.data_checksums()
        if not (same_run and sources_of(self.record) <= problem.sources()):
            raise InputError(f"{self.folder}: its data have changed since the fit. Restore them.")
        return problem

    @cached_property
    def quoted(self) -> Summary:
        """The `record`, with any angles and intervals that its release did not store."""
        is_current = self.record.version == Summary.version
        return self.record if is_current else completed(self.record, self.problem)

    @property
    def reread(self) -> bool:
        """Whether this release makes other data sets of the same files than the fit's did."""
        return not self.fitted_data_of(self.problem)

    @property
    def redrawn(self) -> bool:
        """Whether `problem` predicts from another trajectory library than the fit did."""
        return not _same_library(self.record, self.problem)

    @property
    def outdated(self) -> bool:
        """Whether the likelihood has been corrected since."""
        return self.record.likelihood != REVISION

    def fitted_data_of(self, problem: Problem) -> bool:
        return problem.data_checksums() == {data.name: data.checksum for data in self.record.data}

    @cached_property
    def groups(self) -> dict[str, Any]:
        """The xarray Datasets of posterior.nc, by name. A phase there stays in one piece."""
        return posterior_file.read_groups(self.folder / "posterior.nc")

    @cached_property
    def posterior(self) -> dict[str, np.ndarray]:
        """Each parameter's [chain, draw]."""
        return self._arrays("posterior")

    def _arrays(self, group: str) -> dict[str, np.ndarray]:
        return {name: array.values for name, array in self.groups[group].data_vars.items()}

    def predictive(self, data: Dataset) -> np.ndarray:
        """The 2.5, 16, 84 and 97.5 percentiles of replicated data; NaN if now in other bins."""
        found, shape = self._predictive.get(data.name), (4, *np.shape(data.observed))
        return found if found is not None and found.shape == shape else np.full(shape, np.nan)

    @cached_property
    def _predictive(self) -> dict[str, np.ndarray]:
        arrays = self._arrays("posterior_predictive")
        return {
            name: np.percentile(np.concatenate(replicas), [2.5, 16, 84, 97.5], axis=0)
            for name, replicas in arrays.items()
            if replicas.size
        }

    @cached_property
    def chain(self) -> Chain:
        return Chain.load(self.folder / "checkpoint.npz")

    @property
    def best_fit(self) -> dict[str, float]:
        """The model's parameters, fitted or fixed, ready for `Model.predict`."""
        return self.problem.physical(self.best_values)

    @property
    def best_values(self) -> dict[str, float]:
        """Every parameter at the best fit, the data sets' included."""
        return self.record.best_fit | self.record.fixed

    def draws(self, count: int | None = None) -> np.ndarray:
        """At most `count` draws, as [draw, parameter], in the order of `summary["parameters"]`.

        Each lies within its prior, so that `log_posterior` takes it.
        """
        draws = self.draws_in_one_piece(count)
        priors = self._problem.priors if self._problem else self._stored_priors()
        for column, name in zip(draws.T, self.record.parameters, strict=True):
            prior = priors.get(name)
            if isinstance(prior, Prior) and prior.prior == "periodic":
                low, high = prior.bounds
                outside = (column < low) | (column > high)
                column[outside] = np.minimum(low + (column[outside] - low) % (high - low), high)
        return draws

    def _stored_priors(self) -> Mapping[str, Prior | float]:
        path = self.folder / "run.toml"
        return read_run(path).parameters if path.is_file() else {}

    def draws_in_one_piece(self, count: int | None = None) -> np.ndarray:
        """As posterior.nc holds them: a periodic parameter may pass its prior's bound."""
        every = np.stack([self.posterior[name].ravel() for name in self.record.parameters], 1)
        return every[np.unique(np.linspace(0, len(every) - 1, count or len(every)).astype(int))]


def _same_library(summary: Summary, problem: Problem) -> bool:
    used, now = summary.library, problem.model.library
    return now.version == 1 if used is None else now.checksum == used.checksum


def read_summary(folder: str | Path) -> dict[str, Any]:
    path = Path(folder) / "summary.json"
    if not path.is_file():
        raise InputError(
            f"{folder}: holds no finished fit. Give a folder that `pulsarfit fit` wrote, or finish "
            "it with --resume."
        )
    return read_json(path)


def sources_of(summary: Summary) -> set[str]:
    """`Problem.sources` at the time of the fit."""
    own = {data.checksum for data in summary.data if data.kind == "custom"}
    return own | set(summary.file_checksums.values())
