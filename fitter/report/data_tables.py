"""The data and the fit, row by row, for a user's own figures."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.phases import intervals
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.phasogram import Phasogram
from fitter.report.tables import write_ecsv
from fitter.results.stored import StoredFit

TABLES = "light_curves", "spectra", "peaks"
_BANDS = "low95", "low68", "high68", "high95"
_FLUXES = "e2dnde", "errn", "errp"
_OURS = "data beside a fit"
Row = dict[str, Any]


def _rows(result: StoredFit, data: Any, columns: dict[str, Any]) -> Iterator[Row]:
    """With the best fit, and the percentiles of replicated data."""
    columns["best_fit"] = data.expected(result.best_prediction, result.best_values)
    columns |= dict(zip(_BANDS, result.predictive(data), strict=True))
    for cells in np.broadcast(*columns.values()):
        short = (x if isinstance(x, np.bool_) else float(f"{x:.6g}") for x in cells)
        yield {"data": data.name, **dict(zip(columns, short, strict=True))}


def light_curve_rows(result: StoredFit) -> Iterator[Row]:
    for data in result.problem.datasets:
        if isinstance(data, LightCurves | Phasogram):
            (low, high), edges = np.array(data.bands).T[..., None], data.edges
            own = {"e_min": low, "e_max": high, "phase_min": edges[:-1], "phase_max": edges[1:]}
            own |= {
                "counts": data.counts,
                "counts_err": np.sqrt(data.squares),
                "background": np.nan,
            }
            if isinstance(data, LightCurves):
                own |= {"counts_err": data.noise, "background": data.counts - data.pulsed}
            yield from _rows(result, data, own)


def spectrum_rows(result: StoredFit) -> Iterator[Row]:
    for data in result.problem.datasets:
        if isinstance(data, FluxPoints):
            parts = intervals(data.window)
            own = {
                "phase_min": parts[0, 0],
                "phase_max": parts[-1, 1],
                "width": np.diff(parts).sum(),
            }
            own |= {
                key: getattr(data, key) for key in ("e_ref", "e_min", "e_max", *_FLUXES, "is_ul")
            }
            yield from _rows(result, data, own)


def is_ours(path: Path) -> bool:
    """A user's data may well have such a table's name."""
    return path.is_file() and f"table: {_OURS}".encode() in path.read_bytes()


def write_rows(result: StoredFit, name: str, rows: Iterable[Row]) -> None:
    path, units = result.folder / f"{name}.ecsv", dict.fromkeys(("e_ref", "e_min", "e_max"), "GeV")
    if name == "spectra":
        units |= dict.fromkeys((*_FLUXES, "best_fit", *_BANDS), "erg / (cm2 s)")
    if path.exists() and not is_ours(path):
        warnings.warn(
            f"{path} is not pulsarfit's, so the fit's table is not written.", stacklevel=2
        )
    elif rows := list(rows):
        meta = {"table": _OURS, "name": result.record.name, "simulated": result.record.simulated}
        write_ecsv(path, rows, meta | {"marks": result.marks}, units)
