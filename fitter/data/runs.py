"""The runs of one observation: from a list, a pattern, a folder or gammapy's datasets.yaml."""

import glob
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fitter.base.files import opened, read_text
from fitter.base.notes import Notes
from fitter.data.fits_files import good_times, headers, is_fits, names_of, read_tables, zero_of_time
from fitter.data.photons import lists_photons
from fitter.data.tables import instrument_name
from fitter.run.options import DataOptions
from forward_model.base.errors import InputError

PHOTONS, ON_OFF = "photon lists", "on/off spectra"
_LISTINGS = ".yaml", ".yml"
_TOUCHING = 1e-3  # seconds


@dataclass(frozen=True)
class RunHeader:
    """`kind` is PHOTONS, ON_OFF or None. `times[interval]` are in seconds since MJD 0."""

    kind: str | None = None
    instrument: str = ""
    obs_ids: frozenset[str] = frozenset()
    times: Any = ()


def run_header(path: Path) -> RunHeader:
    if not is_fits(path):
        return RunHeader()
    with opened(path) as stream:
        for header in headers(path, stream):
            name, ids = str(header.get("EXTNAME")).upper(), [header.get("OBS_ID")]
            if lists_photons(header):
                ends = [header.get("TSTART"), header.get("TSTOP")]
                timed = all(isinstance(end, int | float) for end in ends)
                times = np.add([ends], zero_of_time(header)) if timed else ()
                own = instrument_name(str(header.get("INSTRUME", "")))
                return RunHeader(PHOTONS, own, _numbers(ids), times)
            off = str(header.get("HDUCLAS2")).strip().upper() == "BKG"
            if name == "COUNTS_BANDS" or name == "SPECTRUM" and not off:
                tables = read_tables(path)
                if "META_TABLE" in tables and "OBS_ID" in names_of(tables["META_TABLE"]):
                    ids += np.ravel(tables["META_TABLE"].data["OBS_ID"]).tolist()
                own = instrument_name(str(header.get("TELESCOP", "")))
                return RunHeader(ON_OFF, own, _numbers(ids), good_times(tables))
    return RunHeader()


def _numbers(ids: list[Any]) -> frozenset[str]:
    """gammapy writes a data set's name as its OBS_ID, and calls every stack "stacked"."""
    return frozenset(text for each in ids if re.search(r"\d", text := str(each).strip()))


def files_of(given: Sequence[str], notes: Notes) -> list[Path]:
    """A pattern or a folder gives its photon lists or on/off spectra, and `notes` name the rest."""
    found: list[Path] = []
    for path in map(Path, given):
        if path.is_dir():
            found += _among(path, sorted(path.rglob("[!.]*")), notes)
        elif not path.exists() and set(str(path)) & set("*?["):
            found += _among(path, _matches(path), notes)
        else:
            found += _listed(path) if path.suffix.lower() in _LISTINGS else [path]
    return found


def _matches(pattern: Path) -> list[Path]:
    """The folders that exist are taken as they are spelt, brackets and all."""
    root = next(folder for folder in pattern.parents if folder.is_dir())
    names = glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)
    return sorted(root / name for name in names)


def _among(source: Path, paths: list[Path], notes: Notes) -> list[Path]:
    files = [path for path in paths if not path.is_dir()]
    kept = [path for path in files if run_header(path).kind]
    if not kept:
        raise InputError(
            f"{source}: gives {len(files)} files, and no photon list or on/off spectrum among them."
        )
    if others := [path.name for path in files if path not in kept]:
        more = f" and {len(others) - 6} more" * (len(others) > 6)
        notes.add(f"neither photon lists nor on spectra: {', '.join(others[:6])}{more}")
    return kept


def _listed(path: Path) -> list[Path]:
    """The files of gammapy's `Datasets.write`, which count from its folder."""
    try:
        entries = yaml.safe_load(read_text(path))["datasets"]
        kinds, names = ([str(entry[key]) for entry in entries] for key in ("type", "filename"))
    except (yaml.YAMLError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: is no datasets.yaml of gammapy, with each data set's type and filename."
        ) from error
    if set(kinds) != {"SpectrumDatasetOnOff"} and kinds != ["FluxPointsDataset"]:
        raise InputError(
            f"{path}: lists {', '.join(dict.fromkeys(kinds)) or 'nothing'}. It may hold on/off "
            "spectra, or one set of flux points. Give each other file as an entry of its own."
        )
    beside = [path.parent / name for name in names]
    return [file if file.exists() else path.parent / file.name for file in beside]


def shared_kind(paths: Sequence[Path], notes: Notes) -> str:
    """Refuses files that cannot be added up, or that would count photons twice."""
    first, seen, times = run_header(paths[0]), dict[str, Path](), list[tuple[float, float, Path]]()
    for path in paths:
        own = run_header(path)
        if own.kind is None or own.kind != first.kind:
            raise InputError(
                f"{path}: the files of one entry must all be {PHOTONS}, or all {ON_OFF}. Give this "
                "one as an entry of its own."
            )
        if own.instrument != first.instrument:
            raise InputError(
                f"{path} is of {own.instrument or 'no named instrument'}, and {paths[0].name} of "
                f"{first.instrument or 'none'}. Give each instrument an entry of its own."
            )
        with opened(path) as stream:
            marks = {hashlib.file_digest(stream, "sha256").hexdigest(): "the same content"}
        for mark, words in (marks | {n: f"the same OBS_ID, {n}" for n in own.obs_ids}).items():
            if mark in seen:
                notes.refuse(_twice(seen[mark], path, words))
            seen[mark] = path
        times += [(start, stop, path) for start, stop in own.times if stop > start]
    latest, holder = -np.inf, paths[0]
    for start, stop, path in sorted(times):
        if start < latest - _TOUCHING and path != holder:
            notes.refuse(_twice(holder, path, "times that overlap"))
        latest, holder = max((latest, holder), (stop, path))
    return str(first.kind)


def _twice(first: Path, second: Path, why: str) -> str:
    return f"{first} and {second} have {why}, and would count photons twice. Leave one out."


def with_runs_joined(entries: list[DataOptions]) -> list[DataOptions]:
    """Entries that differ only in which of one instrument's numbered runs they name are one."""
    groups: dict[object, list[DataOptions]] = {}
    for place, entry in enumerate(entries):
        key: object = place
        if isinstance(entry.file, str) and not entry.independent and Path(entry.file).is_file():
            about = run_header(Path(entry.file))
            instrument = entry.instrument or about.instrument or entry.name
            if about.kind == PHOTONS and about.obs_ids and instrument:
                key = instrument, entry.model_dump_json(exclude={"file"})
        groups.setdefault(key, []).append(entry)
    return [
        first.model_copy(update={"file": [e.file for e in (first, *rest)]}) if rest else first
        for first, *rest in groups.values()
    ]
