"""What `pulsarfit inspect` says of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.files import read_toml, validated
from fitter.base.notes import Notes, Progress
from fitter.base.phases import window_words
from fitter.data.read import NotDataError, read_entry
from fitter.data.runs import with_runs_joined
from fitter.likelihood.measured import Measured
from fitter.likelihood.profiles import UNSTATED, Profiles
from fitter.run.options import DataOptions
from fitter.run.runfile import read_run

_FLUXES = "e2dnde", "errn", "errp", "measured"


def data_in(
    path: Path, settings: Mapping[str, Any], notes: Notes, progress: Progress
) -> list[Measured]:
    """A data file's data, or those of every entry of a run file."""
    if path.suffix.lower() == ".toml" and "kind" not in read_toml(path):
        run, found = read_run(path), []
        for entry in with_runs_joined(run.data):
            found += read_entry(entry, run.pulsar.name, own := Notes(), progress)[0]
            for note in own:
                notes.add(f"{Path(entry.source).name}: {note}")
        return found
    options: dict[str, Any] = {"file": str(path)}
    for key, value in settings.items():
        table, _, name = key.partition(".")
        options[table] = options.get(table, {}) | {name: value} if name else value
    try:
        return read_entry(validated(DataOptions, options, "--set"), None, notes, progress)[0]
    except NotDataError as error:
        notes.add(str(error))
        return []


def describe(data: Measured) -> dict[str, Any]:
    """Plain JSON values."""
    own = {
        key: x if x is None else np.ma.masked_invalid(x).tolist() for key, x in data.shown.items()
    }
    own |= {"label": data.label, "instrument": None if data.unnamed else data.instrument}
    stated = {
        k: getattr(data.options, k) or getattr(data, k, None) for k in ("phase", "flux_convention")
    }
    return {"kind": data.kind, **own, "simulated": data.simulated, **stated, "used": data.used}


def lines_about(data: Measured, in_full: bool) -> list[str]:
    """A heading and, `in_full`, a table of any points."""
    about, shown = describe(data), data.shown
    parts = [data.label, data.kind, about["instrument"], "SIMULATED" * data.simulated]
    parts += [about["phase"] and window_words(about["phase"])]
    parts += [
        "energy band not stated" if data.band == UNSTATED else "{:g}-{:g} GeV".format(*data.band)
    ]
    if isinstance(data, Profiles):
        parts, shown = [*parts, f"{len(data.widths)} bins, {data.counts.sum():,.1f} counts"], {}
    parts += [f"{key} {x:.4g}" for key, x in shown.items() if isinstance(x, float)]
    columns = {key: x for key, x in shown.items() if isinstance(x, np.ndarray)}
    parts += [f"{len(x)} rows" for x in list(columns.values())[:1]]
    if not (in_full and columns):
        return [", ".join(filter(None, parts))]
    from astropy.table import Table

    table = Table(columns)
    for column in table.itercols():
        column.format = ".4g" if column.dtype.kind == "f" else None
        column.unit = "erg / (cm2 s)" if column.name in _FLUXES else None
    return [", ".join(filter(None, parts)), *table.pformat(max_lines=-1, max_width=-1)]
