"""A finished fit as users get it: what is stored, and the report's figures of it."""

from pathlib import Path
from typing import Any

from fitter.posterior.problem import Problem
from fitter.results.stored import StoredFit, read_summary


class Result(StoredFit):
    def plot(self, name: str) -> Any:
        """A matplotlib figure of the report, or None if the fit has no such data."""
        from fitter.report.page import figure  # matplotlib loads slowly

        return figure(self, name)


def open_result(folder: str | Path, problem: Problem | None = None) -> Result:
    """A fit with a scenario or data set of your own needs its `problem` again, for plots."""
    return Result(Path(folder), read_summary(folder), problem)
