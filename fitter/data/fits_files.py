"""FITS files, with their size checked before any data are unpacked."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from astropy.io import fits

from fitter.data.files import opened
from forward_model.base.errors import InputError

MOST_FITS_BYTES = 256 * 2**20
_BLOCK, _MOST_HEADER_BLOCKS, _MOST_EXTENSIONS = 2880, 1000, 200


def is_fits(path: Path) -> bool:
    with opened(path) as stream:
        return stream.read(9) == b"SIMPLE  ="


def headers(path: Path, stream: IO[bytes]) -> Iterator[fits.Header]:
    """Each header in turn, with `stream` at the start of its data."""
    for _ in range(_MOST_EXTENSIONS):
        text = stream.read(_BLOCK)
        if not text.startswith((b"SIMPLE", b"XTENSION")):
            return
        while not any(text[i : i + 8] == b"END     " for i in range(-_BLOCK, 0, 80)):
            block = stream.read(_BLOCK)
            if len(block) < _BLOCK or len(text) > _MOST_HEADER_BLOCKS * _BLOCK:
                raise InputError(f"{path}: a FITS header has no end. Get a whole copy.")
            text += block
        try:
            with warnings.catch_warnings(action="ignore"):
                header = fits.Header.fromstring(text)
            axes = [int(header[f"NAXIS{i + 1}"]) for i in range(header["NAXIS"])]
            size = abs(header["BITPIX"]) // 8 * (math.prod(axes) + header.get("PCOUNT", 0))
        except (KeyError, ValueError, TypeError, fits.VerifyError) as error:
            raise InputError(f"{path}: a FITS header is damaged ({error}).") from error
        end = stream.tell() + (math.ceil(size / _BLOCK) * _BLOCK if axes else 0)
        yield header
        if end > MOST_FITS_BYTES:
            raise InputError(
                f"{path}: unpacks to over {MOST_FITS_BYTES >> 20} MB, the limit for FITS files "
                "other than photon lists."
            )
        stream.seek(end)
    raise InputError(f"{path}: has over {_MOST_EXTENSIONS} extensions.")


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
