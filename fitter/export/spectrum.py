"""A window's spectrum: a table with its bands, a model for gammapy, and a figure."""

import textwrap
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from astropy.table import Table

from fitter.base.files import write_table
from fitter.base.phases import over_window
from fitter.export.window import (
    Phase,
    bands,
    detected_range,
    export_meta,
    flux_errors,
    folded,
    is_outside,
    refuse_others,
    window_of,
)
from fitter.results.stored import StoredFit
from forward_model.base.errors import InputError
from forward_model.base.storage import write_text
from forward_model.emission import radiation

# gammapy interpolates in log-log, which at this spacing keeps an exponential tail to 0.3%.
_ENERGY = np.geomspace(1e-2, 1e5, 701)
_DARK, _LEAST_ROWS = 1e-38, 401  # gammapy takes less as 0; the table reaches 100 GeV in any case
_UNIT = "cm-2 s-1 GeV-1"
_MEANINGS = {
    "phase-averaged": "The flux is phase-averaged: the window's photons over the whole observing "
    "time. Fold it with the whole livetime.",
    "in-window": "The flux is that while in the window. Fold it with the livetime times the "
    "window's width.",
}
_COLUMNS = {
    "best_fit": "at the best fit; this is the model for gammapy",
    "median": "the posterior's median at each energy",
}


def export_spectrum(
    result: StoredFit, phase: Phase, convention: str, out: str | Path | None
) -> Table:
    if convention not in _MEANINGS:
        raise InputError(f"flux_convention {convention!r}: choose phase-averaged or in-window.")
    window, errors = window_of(result, phase), flux_errors(result)
    scale = window.width if convention == "phase-averaged" else 1
    response = scale * radiation.response(_ENERGY)
    best, draws = folded(result, window, response)
    rows = max(np.sum(np.maximum(best, draws.max(0)) > _DARK) + 1, _LEAST_ROWS)
    detected = detected_range(result, window)
    meta = export_meta(result, window, errors, "All else is an extrapolation of the model.")
    meta |= {"flux_convention": convention, "window": window.words}
    meta["cautions"].insert(0, _MEANINGS[convention])
    table = Table({"energy": _ENERGY[:rows]}, units={"energy": "GeV"}, meta=meta)
    for name, values in bands(best[:rows], draws[:, :rows], errors).items():
        about = _COLUMNS.get(name, "with the model error" if "wide" in name else "posterior alone")
        table[f"dnde_{name}"] = Table.Column(values, unit=_UNIT, description=about)
    if compton := result.best_prediction.components().get("inverse Compton"):
        part = over_window(partial(compton.fold, response[:rows]), window.parts.ravel())
        about = "the best fit's inverse Compton light; the rest is curvature light"
        table["dnde_compton"] = Table.Column(part, unit=_UNIT, description=about)
    table["extrapolated"] = is_outside(_ENERGY[:rows], detected)
    if out is not None:
        _write(table, Path(out), f"{window.slug}_{convention}")
    return table


def _write(table: Table, folder: Path, stem: str) -> None:
    from fitter.base.style import write_figure
    from fitter.report.band_figure import band_figure  # matplotlib loads slowly

    paths = [folder / f"{stem}.{form}" for form in ("ecsv", "yaml")]
    refuse_others(*paths)
    write_table(table, paths[0])
    write_text(paths[1], _gammapy_model(table))
    write_figure(band_figure(table), folder / stem)
    table.meta["files"] = [str(path) for path in (*paths, folder / f"{stem}.pdf")]


def _gammapy_model(table: Table) -> str:
    """gammapy drops comments and metadata, so the model's name carries the marks."""
    meta, detected = dict(table.meta), table.meta["detected_gev"]
    reach = f"extrapolated above {detected[1]:.4g} GeV" if detected else "extrapolated"
    name = [meta["name"], meta["window"], meta["flux_convention"], *meta["marks"], reach]
    values = [float(f"{value:.6e}") for value in table["dnde_best_fit"]]
    spectral = {
        "type": "TemplateSpectralModel",
        "parameters": [{"name": "norm", "value": 1.0, "unit": ""}],  # for gammapy 1.1 and earlier
        "energy": {"data": [float(f"{e:.8g}") for e in table["energy"]], "unit": "GeV"},
        "values": {"data": values, "unit": _UNIT},
    }
    model = {"name": "; ".join(name), "type": "SkyModel", "spectral": spectral}
    lines = [f"The best fit, by {meta['creator']}.", *meta["cautions"]]
    # gammapy reads in the locale's encoding, so all is ASCII.
    text = [line.replace("–", "-").encode("unicode_escape").decode() for line in lines]
    comments = "".join(f"# {part}\n" for line in text for part in textwrap.wrap(line, 98))
    content = {"metadata": meta, "components": [model]}
    return comments + yaml.safe_dump(content, default_flow_style=None, sort_keys=False, width=100)
