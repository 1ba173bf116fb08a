"""What `pulsarfit inspect` says of a file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fitter.config.runfile import read_run
from fitter.data.files import read_toml, validated
from fitter.data.options import DataOptions
from fitter.data.read import read, read_entry
from fitter.data.records import OnOff, Points, PowerLaw, Profile, Record, kind_of


def records_of(path: Path, settings: Mapping[str, Any]) -> list[Record]:
    """A data file's records, or those of every entry of a run file."""
    if path.suffix.lower() == ".toml" and "kind" not in read_toml(path):
        run = read_run(path)
        return [record for entry in run.data for record in read_entry(entry, run.pulsar.name)[0]]
    options: dict[str, Any] = {"file": str(path)}
    for key, value in settings.items():
        table, _, name = key.partition(".")
        options[table] = options.get(table, {}) | {name: value} if name else value
    return read(path, validated(DataOptions, options, "--set"))


def describe(record: Record) -> dict[str, Any]:
    """Plain JSON values; empty for a record that holds only notes."""
    own: dict[str, Any]
    if isinstance(record, Profile):
        own = {
            "energy_range_gev": record.band,
            "phase_edges": record.edges,
            "counts": record.counts,
        }
        own["errors"] = np.sqrt(record.counts if record.variance is None else record.variance)
        own["background"] = record.background
    elif isinstance(record, Points):
        own = {"energy_gev": record.e_ref, "e_min_gev": record.e_min, "e_max_gev": record.e_max}
        own |= {key: getattr(record, key) for key in ("e2dnde", "errn", "errp", "is_ul")}
    elif isinstance(record, PowerLaw):
        own = {"energy_range_gev": record.band, "e_ref_gev": record.e_ref}
        own |= {
            k: getattr(record, k) for k in ("norm", "norm_err", "index", "index_err", "correlation")
        }
    elif isinstance(record, OnOff):
        own = {"e_min_gev": record.e_min, "e_max_gev": record.e_max}
        own |= {key: getattr(record, key) for key in ("on", "off", "alpha")}
    else:
        return {}
    for key, value in own.items():
        if isinstance(value, np.ndarray):
            own[key] = [None if item != item else item for item in value.tolist()]
    shared = {key: getattr(record, key) for key in ("label", "instrument", "simulated", "phase")}
    return {"kind": kind_of(record), **own, **shared}


def lines_about(about: dict[str, Any], in_full: bool) -> list[str]:
    """A heading and, for flux points `in_full`, their values."""
    parts = [about["label"], about["kind"], about["instrument"], "SIMULATED" * about["simulated"]]
    if about["phase"]:
        parts.append("phase {:g} to {:g}".format(*about["phase"]))
    if "energy_range_gev" in about:
        band = about["energy_range_gev"]
        parts.append("{:g}-{:g} GeV".format(*band) if band else "energy band not stated")
    rows = []
    if "counts" in about:
        parts.append(f"{len(about['counts'])} bins, {sum(about['counts']):,.1f} counts")
    elif "on" in about:
        parts.append(
            f"{len(about['on'])} safe bins, {sum(about['on']):g} on, {sum(about['off']):g} off"
        )
    elif "index" in about:
        parts.append(
            f"{about['norm']:.4g} /cm2/s/GeV at {about['e_ref_gev']:g} GeV, index "
            f"{about['index']:g}"
        )
    else:
        parts.append(f"{len(about['e2dnde'])} points, {sum(about['is_ul'])} upper limits")
        columns = (about[key] for key in ("energy_gev", "e2dnde", "errn", "errp", "is_ul"))
        rows = [
            f"  {energy:9.4g} GeV  "
            + (f"< {flux:.4g}" if is_ul else f"{flux:.4g} -{errn:.2g} +{errp:.2g}")
            + " erg/cm2/s"
            for energy, flux, errn, errp, is_ul in zip(*columns, strict=True)
        ]
    return [", ".join(filter(None, parts)), *rows * in_full]
