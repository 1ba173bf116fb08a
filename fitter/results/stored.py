"""A finished fit, on disk."""

import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fitter.results import posterior_file
from fitter.results import summary
from fitter.inference.chain import Chain
from fitter.posterior.loading import load
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError


class StoredFit:
    """`summary` is summary.json, and `groups` the xarray Datasets of posterior.nc."""

    def __init__(self, folder: Path, content: dict[str, Any], problem: Problem | None) -> None:
        self.folder, self.summary, self._problem = folder, content, problem

    @cached_property
    def problem(self) -> Problem:
        """Loaded on first use from the resolved run file, which needs the data at hand."""
        problem = self._problem or load(self.folder / "run.toml")
        if problem.data_checksums() != {d["name"]: d["checksum"] for d in self.summary["data"]}:
            raise InputError(f"{self.folder}: its data have changed since the fit. Restore them.")
        return problem

    @cached_property
    def groups(self) -> dict[str, Any]:
        return posterior_file.read_groups(self.folder / "posterior.nc")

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
        return self.summary["best_fit"] | self.summary["fixed"]

    def draws(self, count: int | None = None) -> np.ndarray:
        """[draw, parameter], in the order of `summary["parameters"]`; at most `count`."""
        posterior = self.groups["posterior"]
        every = np.stack([posterior[name].values.ravel() for name in self.summary["parameters"]], 1)
        return every[np.unique(np.linspace(0, len(every) - 1, count or len(every)).astype(int))]



def read_summary(folder: str | Path) -> dict[str, Any]:
    path = Path(folder) / "summary.json"
    try:
        content = json.loads(path.read_text("utf-8"))
        later = content["version"] > summary.FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder}: holds no finished fit. Give a folder that `pulsarfit fit` wrote, or finish "
            "it with --resume."
        ) from error
    if later:
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    return content
