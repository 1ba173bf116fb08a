"""FITS files, with their size checked before any data are unpacked."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from fitter.base.files import opened
from forward_model.base.errors import InputError

MOST_FITS_BYTES = 256 * 2**20
_MOST_EXTENSIONS = 200


def is_fits(path: Path) -> bool:
    with opened(path) as stream:
        return stream.read(9) == b"SIMPLE  ="


def headers(path: Path, stream: Any) -> Iterator[fits.Header]:
    """Each header in turn, with `stream` at the start of its data.

    `fits.open` would unpack a whole gzipped table before its size could be checked.
    """
    for _ in range(_MOST_EXTENSIONS):
        if stream.peek(1)[:1] not in (b"S", b"X"):  # SIMPLE or XTENSION
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                header = fits.Header.fromfile(stream)
            end = stream.tell() + header.data_size_padded
        except (KeyError, ValueError, TypeError, fits.VerifyError) as error:
            raise InputError(f"{path}: a FITS header is damaged ({error}).") from error
        yield header
        if end > MOST_FITS_BYTES:
            raise InputError(
                f"{path}: unpacks to over {MOST_FITS_BYTES >> 20} MB, the limit for FITS files "
                "other than photon lists."
            )
        stream.seek(end)
    raise InputError(f"{path}: has over {_MOST_EXTENSIONS} extensions.")


def names_of(table: fits.BinTableHDU) -> list[str]:
    return [name.upper() for name in table.columns.names]


def good_times(tables: dict[str, Any]) -> np.ndarray:
    """[interval, 2] in seconds since MJD 0; empty where the file has no GTI."""
    if "GTI" not in tables:
        return np.empty((0, 2))
    table = tables["GTI"]
    return np.c_[table.data["START"], table.data["STOP"]].astype(float) + zero_of_time(table.header)


def zero_of_time(header: fits.Header) -> float:
    days = header.get("MJDREFI", header.get("MJDREF", 0))
    return 86400 * (float(days) + float(str(header.get("MJDREFF", 0)).replace("D", "E")))


def read_tables(path: Path) -> dict[str, fits.BinTableHDU]:
    """The tables by upper-case name, in memory; the primary header's keys join each."""
    with opened(path) as stream:
        count = sum(1 for _ in headers(path, stream))
    tables: dict[str, fits.BinTableHDU] = {}
    try:
        with warnings.catch_warnings(action="ignore"), fits.open(path, memmap=False) as file:
            for index in range(1, count):
                table = file[index]
                if isinstance(table, fits.BinTableHDU | fits.TableHDU):
                    for name in table.columns.names:
                        table.data.field(name)  # astropy reads only on demand
                    table.header.extend(file[0].header, unique=True)
                    key = table.name.upper()
                    tables[key if key not in tables else f"{key} {index}"] = table
    except (OSError, ValueError, TypeError, IndexError, KeyError, fits.VerifyError) as error:
        raise InputError(f"{path}: damaged or cut short ({error}). Get a whole copy.") from error
    if not tables:
        raise InputError(f"{path}: holds no table.")
    return tables


@contextmanager
def following_its_format(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(f"{path}: does not follow its format ({error}).") from error
