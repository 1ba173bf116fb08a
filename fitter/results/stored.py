"""A finished fit, on disk."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from fitter.base import migrations
from fitter.base.files import from_json, read_json
from fitter.inference.chain import Chain
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import Dataset, Values
from fitter.posterior.loading import build
from fitter.posterior.problem import Problem, sources_of
from fitter.results import posterior_file
from fitter.results.records import Summary
from fitter.results.summary import completed, own_angles
from fitter.run.options import Run
from fitter.run.runfile import data_options, read_run
from forward_model.acceleration.scenarios import find_scenario
from forward_model.base.errors import InputError
from forward_model.observables.prediction import Prediction


class StoredFit:
    """`summary` is summary.json, and `groups` the xarray Datasets of posterior.nc."""

    def __init__(self, folder: Path, content: dict[str, Any], problem: Problem | None) -> None:
        self.folder, self.summary, self._problem = folder, content, problem
        self.record = from_json(Summary, migrations.summary(content), folder / "summary.json")

    @cached_property
    def problem(self) -> Problem:
        """Loaded on first use from the resolved run file, which needs the data at hand."""
        if self._problem is None:
            try:
                find_scenario(self.record.scenario)
            except InputError:
                raise InputError(
                    f"{self.folder}: was fitted with your own scenario, {self.record.scenario!r}. "
                    "Give it again from Python, as in fitter.open_result(folder, fitter.load(run, "
                    "settings, scenario=yours)), with the run and the settings of the fit."
                ) from None
        problem = self._problem or build(self.run, lenient=True)
        if self._problem is None and not _same_library(self.record, problem):
            warnings.warn(
                f"{self.folder}: was fitted with {self.record.library_in_words}, but its model is "
                "now drawn from another. Set model.library in its run.toml to the one it used, or "
                "bring the fit up to date with --resume.",
                stacklevel=3,
            )
        summary = self.record
        if not has_data_of(summary, problem) and not (
            sources_of(summary.data, summary.file_checksums) <= problem.sources()
            and data_options(self.run) == data_options(problem.run)
        ):
            raise InputError(f"{self.folder}: its data have changed since the fit. Restore them.")
        return problem

    @cached_property
    def run(self) -> Run:
        """With every setting resolved. It needs no data."""
        return migrations.as_fitted(read_run(self.folder / "run.toml"), self.record)

    @cached_property
    def quoted(self) -> Summary:
        """The `record`, with any angles and intervals that its release did not store."""
        is_current = self.record.version == Summary.version
        if is_current:
            return self.record
        return completed(self.record, self.problem, own_angles(self.problem))

    @property
    def marks(self) -> list[str]:
        """What a figure or a table must say of the fit, in a few words."""
        summary = self.record
        marks = {
            "SIMULATED data": summary.simulated,
            "not converged": not summary.converged,
            "poor fit": summary.fit_quality.grade == "poor",
            "earlier likelihood": summary.outdated,
            "data read anew since the fit": self.reread,
            "model drawn from another library than the fit's": self.redrawn,
        }
        return [mark for mark, holds in marks.items() if holds]

    @property
    def reread(self) -> bool:
        """Whether this release makes other data sets of the same files than the fit's did."""
        return not has_data_of(self.record, self.problem)

    @property
    def redrawn(self) -> bool:
        """Whether `problem` predicts from another trajectory library than the fit did."""
        return not _same_library(self.record, self.problem)

    @cached_property
    def groups(self) -> dict[str, Any]:
        """The xarray Datasets of posterior.nc, by name. A phase there stays in one piece."""
        return posterior_file.read_groups(self.folder / "posterior.nc")

    @cached_property
    def posterior(self) -> dict[str, np.ndarray]:
        """Each parameter's [chain, draw]."""
        return self._arrays("posterior")

    def knowing(self, groups: Mapping[str, dict[str, np.ndarray]]) -> Self:
        """The arrays that were just written to posterior.nc need not be read again."""
        self.posterior = groups["posterior"]
        self._predictive = _percentiles(groups["posterior_predictive"])
        return self

    def for_drawing(self) -> "StoredFit":
        """With only the arrays that figures need, to be sent to other processes."""
        light = StoredFit(self.folder.resolve(), self.summary, self.problem)
        light.posterior, light._predictive = self.posterior, self._predictive  # noqa: SLF001
        return light

    def _arrays(self, group: str) -> dict[str, np.ndarray]:
        return {name: array.values for name, array in self.groups[group].data_vars.items()}

    def predictive(self, data: Dataset) -> np.ndarray:
        """The 2.5, 16, 84 and 97.5 percentiles of replicated data; NaN if now in other bins."""
        found, shape = self._predictive.get(data.name), (4, *np.shape(data.observed))
        return found if found is not None and found.shape == shape else np.full(shape, np.nan)

    @cached_property
    def _predictive(self) -> dict[str, np.ndarray]:
        return _percentiles(self._arrays("posterior_predictive"))

    @cached_property
    def chain(self) -> Chain:
        return Chain.load(self.folder / "checkpoint.npz", self.problem.priors)

    @property
    def best_fit(self) -> dict[str, float]:
        """The model's parameters, fitted or fixed, ready for `Model.predict`."""
        return self.problem.physical(self.best_values)

    def predictions(self, count: int) -> list[tuple[Prediction, Values]]:
        """At all energies, with every parameter: the best fit, and then at most `count` draws."""
        problem, every = self.problem, [self.best_values, *self._drawn_values(count)]
        return [(problem.model.predict(**problem.physical(values)), values) for values in every]

    def model_draws(self, count: int | None = None) -> list[dict[str, float]]:
        """At most `count` draws, each like `best_fit`, with any departure's coefficients."""
        return list(map(self.problem.physical, self._drawn_values(count)))

    def _drawn_values(self, count: int | None) -> list[dict[str, float]]:
        drawn = list(map(self.problem.values, self.draws(count)))
        if names := self.problem.latent:
            rows = _thinned(np.concatenate(self.posterior["departure"]), count).tolist()
            for values, row in zip(drawn, rows, strict=True):
                values.update(zip(names, row, strict=True))
        return drawn

    @cached_property
    def best_prediction(self) -> Prediction:
        return self.problem.model.predict(**self.best_fit)

    @property
    def best_values(self) -> dict[str, float]:
        """Every parameter at the best fit, the data sets' included."""
        return self.record.best_fit | self.record.fixed | self.record.departure

    def draws(self, count: int | None = None) -> np.ndarray:
        """At most `count` draws, as [draw, parameter], in the order of `summary["parameters"]`.

        Each lies within its prior, so that `log_posterior` takes it.
        """
        draws = self.draws_in_one_piece(count)
        priors: Mapping[str, Any] = self._problem.priors if self._problem else {}
        if not priors and (self.folder / "run.toml").is_file():
            priors = self.run.parameters
        for column, name in zip(draws.T, self.record.parameters, strict=True):
            prior = priors.get(name)
            if isinstance(prior, Prior) and prior.prior == "periodic":
                low, high = prior.bounds
                outside = (column < low) | (column > high)
                column[outside] = np.minimum(low + (column[outside] - low) % (high - low), high)
        return draws

    def draws_in_one_piece(self, count: int | None = None) -> np.ndarray:
        """As posterior.nc holds them: a periodic parameter may pass its prior's bound."""
        every = np.stack([self.posterior[name].ravel() for name in self.record.parameters], 1)
        return _thinned(every, count)


def _percentiles(replicas: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        name: np.percentile(own, [2.5, 16, 84, 97.5], axis=(0, 1))
        for name, own in replicas.items()
        if own.size
    }


def _thinned(rows: np.ndarray, count: int | None) -> np.ndarray:
    return rows[np.unique(np.linspace(0, len(rows) - 1, count or len(rows)).astype(int))]


def has_data_of(summary: Summary, problem: Problem) -> bool:
    return problem.data_checksums() == {data.name: data.checksum for data in summary.data}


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
