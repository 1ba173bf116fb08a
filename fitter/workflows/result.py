"""A finished fit as users get it: what is stored, and the report's figures of it."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fitter.inference.diagnostics import load_arviz
from fitter.posterior.problem import Problem
from fitter.results.stored import StoredFit, read_summary
from forward_model.observables.prediction import Prediction

if TYPE_CHECKING:
    from astropy.table import Table

    from fitter.export.window import Phase


class Result(StoredFit):
    """A finished fit, from `fit` or `open_result`.

    Attributes
    ----------
    folder
        Where its files are.
    summary
        The content of ``summary.json``.

    Examples
    --------
    >>> result = fitter.open_result("results/example")
    >>> round(result.summary["parameters"]["zeta"]["median"])
    65
    """

    def predict(self) -> Prediction:
        """The best fit's prediction, with all its components.

        Examples
        --------
        >>> result.predict().spectrum([1.0, 10.0]).shape
        (2,)
        """
        return self.best_prediction

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: {' '.join(self.record.verdict)}>"

    def _repr_html_(self) -> str:
        from fitter.report.browser import rendered
        from fitter.report.tables import sections

        return rendered("result.html", summary=self.record, sections=sections(self.record))

    def to_arviz(self) -> Any:
        """The groups of ``posterior.nc``, as arviz's `loo` and `compare` take them.

        Its one log likelihood, ``data``, holds the parts of all data sets in a row.

        Examples
        --------
        >>> list(result.to_arviz().log_likelihood.data_vars)
        ['data']
        """
        import xarray

        own = self.groups["log_likelihood"]
        parts = [
            own[data.name].values for data in sorted(self.record.data, key=lambda d: d.checksum)
        ]
        row = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], 2)
        joined = xarray.Dataset(
            {"data": (("chain", "draw", "part"), row)}, own[["chain", "draw"]].coords
        )
        groups, arviz = self.groups | {"log_likelihood": joined}, load_arviz()
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xarray.DataTree.from_dict(groups)

    def plot(self, name: str, ax: Any = None) -> Any:
        """A matplotlib figure of the report, or None if the fit has no such data.

        Parameters
        ----------
        name
            ``light_curves``, ``spectra``, ``counts``, ``own_data``, ``peaks``,
            ``phase_resolved``, ``departure``, ``corner``, ``trace`` or ``rank``.
        ax
            For the first four: your own axes, or a list of them, which take the figure's panels
            in turn and are returned. None in the list skips a panel.

        Examples
        --------
        >>> result.plot("spectra").savefig("spectra.pdf")
        """
        from fitter.report.page import draw_on, figure  # matplotlib loads slowly

        if ax is None:
            return figure(self, name)
        draw_on(self, name, np.ravel(ax).tolist())
        return ax

    def spectrum(
        self,
        phase: "Phase" = (0.0, 1.0),
        out: str | Path | None = None,
        *,
        flux_convention: str = "phase-averaged",
    ) -> "Table":
        """The astropy table of ``pulsarfit spectrum``: dN/dE in 1/cm2/s/GeV, with its bands.

        Parameters
        ----------
        phase
            ``"P1"``, ``"bridge"``, ``"P2"``, or one or more intervals in turns.
        out
            A folder for its files, with the model for gammapy.
        flux_convention
            ``"phase-averaged"`` over the whole observing time, or ``"in-window"``.

        Examples
        --------
        >>> result.spectrum("P2").colnames[:3]
        ['energy', 'dnde_best_fit', 'dnde_median']
        """
        from fitter.export.spectrum import export_spectrum

        return _warned(export_spectrum(self, phase, flux_convention, out))

    def forecast(
        self,
        response: str | Path,
        phase: "Phase" = (0.0, 1.0),
        out: str | Path | None = None,
        **options: Any,
    ) -> "Table":
        """The astropy table of ``pulsarfit forecast``: pulsed counts in a telescope's channels.

        Parameters
        ----------
        response
            A file of response functions, a PHA file, an RMF, or a data set of gammapy.
        phase
            As in `spectrum`.
        out
            A folder for the table and the figure.
        **options
            The command's, such as ``hours`` of livetime, ``energy_range`` in GeV, ``offset`` and
            ``radius`` in degrees, and ``nebula``.

        Examples
        --------
        >>> table = result.forecast("on.fits", "P2", hours=50, energy_range=(20, 100))
        >>> table.meta["hours"]
        50.0
        """
        from fitter.export.forecast import export_forecast

        return _warned(export_forecast(self, Path(response), phase, options, out))


def _warned(table: "Table") -> "Table":
    """A table is shown without its `meta`, where the verdict is."""
    if marks := table.meta["marks"]:
        warnings.warn(f"{'; '.join(marks)}. Read the table's meta['cautions'].", stacklevel=3)
    return table


def open_result(folder: str | Path, problem: Problem | None = None) -> Result:
    """Open a finished fit. It warns if a later correction affects it.

    Parameters
    ----------
    folder
        The one that `fit` wrote.
    problem
        Needed again to plot or compare a fit with a scenario or data set of your own.

    Examples
    --------
    >>> fitter.open_result("results/example").summary["converged"]
    True
    """
    result = Result(Path(folder), read_summary(folder), problem)
    if words := result.record.correction:
        warnings.warn(f"{folder}: {words}", stacklevel=2)
    return result
