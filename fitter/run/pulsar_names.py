"""A catalogue pulsar's name, and its files: on disk, or by download."""

import os
import re
from functools import cache
from pathlib import Path

from fitter.base.files import nearest
from forward_model.base.errors import InputError
from forward_model.base.folders import bundled, cache_folder

_ADDRESS = (
    "https://raw.githubusercontent.com/gammapy/gammapy-data/"
    "fbafe93016c65778594289fc1127ca25a6e7d742/"
)
_MAIN = {
    "3PC": "catalogs/fermi/3PC_Catalog+SEDs_20230803.fits.gz",
    "2PC": "catalogs/fermi/2PC_catalog_v04.fits.gz",
}
_NICKNAMES = {"VELA": "J0835-4510", "GEMINGA": "J0633+1746", "CRAB": "J0534+2200"}
_B_NAME = re.compile(r"B\d{4}[+-]\d{2}[A-Z]?")
_RETRIES = 3


@cache
def _checksums() -> dict[str, str]:
    lines = (bundled("data") / "catalogue.sha256").read_text().splitlines()
    return {name: checksum for checksum, name in map(str.split, lines)}


@cache
def pulsar_files(catalog: str) -> dict[str, str]:
    """Each pulsar's file, relative to the gammapy-data folder."""
    matches = (re.search(rf"(J[^/]+)_{catalog}_data", name) for name in _checksums())
    return {match[1]: match.string for match in matches if match}


def standard_name(name: str) -> str:
    """A name as the catalogues write it: "psr j0534+2200", "Crab" and "B0531+21" are all one."""
    name = _tidy(name)
    if not _B_NAME.fullmatch(name):
        return _NICKNAMES.get(name, name)
    path = locate(_MAIN["3PC"])
    if path is None:
        raise InputError(
            f"B names are looked up in 3PC's main table, which is not at hand. Run `pulsarfit "
            f"fetch {name}`, or set GAMMAPY_DATA to a folder that holds it."
        )
    from astropy.io import fits

    table = fits.getdata(path, "PULSARS_BIGFILE")
    for j_name, other in zip(table["PSRJ"], table["NAME"], strict=True):
        if name in (other, other.rstrip("A")):  # a cluster's first pulsar
            return j_name
    raise InputError(f"3PC has no pulsar {name}. If it should, give the pulsar's J name.")


def _tidy(name: str) -> str:
    return re.sub(r"^PSR_?|\s", "", re.sub("[−–]", "-", name.upper().strip()))


def _files(name: str, catalog: str) -> list[str]:
    known = pulsar_files(catalog)
    if name not in known:
        raise InputError(f"{catalog} has no pulsar {name!r}. {nearest(name, known)}")
    return [_MAIN[catalog], known[name]]


def locate(relative: str) -> Path | None:
    """The file under $GAMMAPY_DATA, or else among the downloads."""
    folders = [os.environ.get("GAMMAPY_DATA"), cache_folder() / "gammapy-data"]
    paths = (Path(folder) / relative for folder in folders if folder)
    return next((path for path in paths if path.is_file()), None)


def at_hand(name: str, catalog: str, *, own: bool) -> Path:
    """The pulsar's `own` file, or else the catalogue's main table."""
    relative = _files(name, catalog)[own]
    if path := locate(relative):
        return path
    raise InputError(
        f"{relative} is not at hand. Run `pulsarfit fetch {name} --catalog {catalog}`, or set "
        "GAMMAPY_DATA to a folder that holds it."
    )


def fetch(name: str, catalog: str) -> list[Path]:
    """Download what is not at hand, from $PULSARFIT_DATA_URL if set, and check its checksum."""
    if _B_NAME.fullmatch(_tidy(name)):
        _fetched(_MAIN["3PC"])
    return [_fetched(relative) for relative in _files(standard_name(name), catalog)]


def _fetched(relative: str) -> Path:
    import pooch

    pooch.get_logger().setLevel("WARNING")
    address = os.environ.get("PULSARFIT_DATA_URL", _ADDRESS).rstrip("/") + "/"
    downloads = pooch.create(
        cache_folder() / "gammapy-data", address, registry=_checksums(), retry_if_failed=_RETRIES
    )
    path = locate(relative)
    if path is not None and not path.is_relative_to(downloads.abspath):
        return path
    try:
        return Path(downloads.fetch(relative))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not fetch {address}{relative}: {error} Try again, or set GAMMAPY_DATA to "
            "a copy of gammapy-data."
        ) from error
