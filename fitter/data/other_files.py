"""Files that observers bring and that hold no data to fit: what each is, and where it goes."""

import re
from pathlib import Path
from typing import Any

from fitter.data.fits_files import names_of
from fitter.data.timing import is_timing, read_timing
from forward_model.base.errors import InputError

_TEMPLATE = (
    "is a template of the pulse, which holds no measurement. Give the photon list or the light "
    "curve that it was made from, in a run's `data`"
)


class NotDataError(InputError):
    """A fit refuses such a file, and `inspect` says `about` it."""

    def __init__(self, path: Path, about: str) -> None:
        super().__init__(f"{path}: {about}.")
        self.path, self.about = path, about

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, self.about)


def refuse_other_fits(path: Path, tables: dict[str, Any]) -> None:
    columns = [set(names_of(table)) for table in tables.values()]
    if tables.keys() & {"MATRIX", "SPECRESP", "SPECRESP MATRIX"}:
        raise NotDataError(
            path,
            "is an instrument response. Give the PHA file that names it in a run's `data`, or "
            "give it to `pulsarfit forecast`",
        )
    if any(own & {"EFFAREA", "MIGRA_LO"} for own in columns):
        raise NotDataError(path, "is an instrument response. Give it to `pulsarfit forecast`")
    if any(own & {"HDU_TYPE", "RA_PNT"} and "OBS_ID" in own for own in columns):
        raise NotDataError(path, "is an index of observations. Give their folder in a run's `data`")
    if {"PHASE", "NORM"} in columns:
        raise NotDataError(path, _TEMPLATE)


def refuse_other_text(path: Path, text: str) -> None:
    if is_timing(text):
        spin = ", ".join(f"{key} = {value:.6g}" for key, value in read_timing(path).items())
        raise NotDataError(
            path, f"is a timing file ({spin}). Name it under [pulsar], as timing_file"
        )
    if re.search(r"(?m)^\s*phas1\s*=", text) and re.search(r"(?m)^\s*fwhm1\s*=", text):
        raise NotDataError(path, _TEMPLATE)
