"""The runs of one observation: from a list, a pattern, a folder or gammapy's datasets.yaml."""

import glob
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from fitter.data.files import opened, read_text
from fitter.data.fits_files import headers, is_fits
from fitter.data.table import instrument_name
from forward_model.base.errors import InputError

PHOTONS, ON_OFF = "photon lists", "on/off spectra"
_LISTINGS = ".yaml", ".yml"


@dataclass(frozen=True)
class Observation:
    """What a file's headers say. `kind` is PHOTONS, ON_OFF or None."""

    kind: str | None = None
    instrument: str | None = None
    obs_id: str | None = None


def lists_photons(header: Any) -> bool:
    names = {str(value).upper() for value in header["TTYPE*"].values()}
    binned = any(word in name for name in names for word in ("COUNTS", "FLUX", "DNDE", "NORM"))
    tagged = "PULSE_PHASE" in names or {"ENERGY", "PHASE"} <= names and not binned
    return tagged or str(header.get("EXTNAME")).upper() == "EVENTS"


def observation(path: Path) -> Observation:
    if not is_fits(path):
        return Observation()
    with opened(path) as stream:
        for header in headers(path, stream):
            name, number = str(header.get("EXTNAME")).upper(), str(header.get("OBS_ID", "")).strip()
            if lists_photons(header):
                own = instrument_name(str(header.get("INSTRUME", "")))
                return Observation(PHOTONS, own, number or None)
            off = str(header.get("HDUCLAS2")).strip().upper() == "BKG"
            if name == "COUNTS_BANDS" or name == "SPECTRUM" and not off:
                own = instrument_name(str(header.get("TELESCOP", "")).replace("unknown", ""))
                return Observation(ON_OFF, own, number or None)
    return Observation()


def files_of(given: str | Sequence[str], notes: list[str]) -> list[Path]:
    """A pattern or a folder gives its photon lists or on/off spectra, and `notes` name the rest."""
    found: list[Path] = []
    for path in map(Path, [given] if isinstance(given, str) else given):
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


def _among(source: Path, paths: list[Path], notes: list[str]) -> list[Path]:
    files = [path for path in paths if not path.is_dir()]
    kept = [path for path in files if observation(path).kind]
    if not kept:
        raise InputError(
            f"{source}: gives {len(files)} files, and no photon list or on/off spectrum among them."
        )
    if others := [path.name for path in files if path not in kept]:
        more = f" and {len(others) - 6} more" * (len(others) > 6)
        notes.append(f"neither photon lists nor on spectra: {', '.join(others[:6])}{more}")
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


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def shared_kind(paths: Sequence[Path]) -> str:
    """Refuses files that cannot be added up, or that would count photons twice."""
    first, seen = observation(paths[0]), dict[str, Path]()
    for path in paths:
        own = observation(path)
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
        marks = {checksum(path): "the same content"}
        marks |= {f"OBS_ID {own.obs_id}": f"the same OBS_ID, {own.obs_id}"} if own.obs_id else {}
        for mark, words in marks.items():
            if mark in seen:
                raise InputError(
                    f"{seen[mark]} and {path} have {words}, and would count photons twice. Leave "
                    "one out."
                )
            seen[mark] = path
    return str(first.kind)
