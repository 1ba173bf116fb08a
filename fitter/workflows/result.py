"""A finished fit as users get it: what is stored, and the report's figures of it."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fitter.posterior.problem import Problem
from fitter.results.stored import StoredFit, read_summary

if TYPE_CHECKING:
    from astropy.table import Table

    from fitter.export.window import Phase


class Result(StoredFit):
    def plot(self, name: str) -> Any:
        """A matplotlib figure of the report, or None if the fit has no such data."""
        from fitter.report.page import figure  # matplotlib loads slowly

        return figure(self, name)

    def spectrum(
        self,
        phase: "Phase" = (0.0, 1.0),
        out: str | Path | None = None,
        *,
        flux_convention: str = "phase-averaged",
    ) -> "Table":
        """dN/dE in a window, with its bands. The folder `out` also gets a model for gammapy."""
        from fitter.export.spectrum import export_spectrum

        return _warned(export_spectrum(self, phase, flux_convention, out))

    def forecast(
        self,
        response: str | Path,
        phase: "Phase" = (0.0, 1.0),
        out: str | Path | None = None,
        **options: Any,
    ) -> "Table":
        """Pulsed counts in a telescope's channels. `options` are the command's, such as `hours`."""
        from fitter.export.forecast import export_forecast

        return _warned(export_forecast(self, Path(response), phase, options, out))


def _warned(table: "Table") -> "Table":
    """A table is shown without its `meta`, where the verdict is."""
    if marks := table.meta["marks"]:
        warnings.warn(f"{'; '.join(marks)}. Read the table's meta['cautions'].", stacklevel=3)
    return table


def open_result(folder: str | Path, problem: Problem | None = None) -> Result:
    """A fit with a scenario or data set of your own needs its `problem` again, for plots."""
    return Result(Path(folder), read_summary(folder), problem)
