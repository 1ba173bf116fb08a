"""Reading what users write, units included; and the JSON and tables of results."""

import difflib
import gzip
import hashlib
import io
import json
import re
import tomllib
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, get_args

import astropy.units as u
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from forward_model.base.errors import InputError
from forward_model.base.storage import write_text

MOST_TEXT_BYTES = 32 * 2**20
Schema = TypeVar("Schema", bound=BaseModel)
Stored = TypeVar("Stored")
_adapter = cache(TypeAdapter)
_WORDS = "eV keV MeV GeV TeV PeV erg Hz cm m s ph deg rad".split()
_SPELLINGS = {word.lower(): word for word in _WORDS} | {
    spelling: word
    for word, spellings in {
        "erg": "ergs",
        "s": "sec",
        "ph": "photon photons phot count counts ct cts",
        "deg": "degree degrees",
        "cycle": "turn turns cycles rotation rotations",
    }.items()
    for spelling in spellings.split()
}
_TYPESET = str.maketrans("⁻−–⁰¹²³⁴⁵⁶⁷⁸⁹·×~", "---0123456789   ", "{}$")


class Section(BaseModel):
    """A table of a TOML file, which refuses keys that it does not know."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file's bytes, unpacked on the fly if gzipped."""
    try:
        with path.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            yield gzip.GzipFile(fileobj=stream) if packed else stream
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file. Check the path.") from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). Get a whole copy.") from error


def read_text(path: Path) -> str:
    """The text, in whichever encoding it was saved, with plain line ends."""
    with opened(path) as stream:
        raw = stream.read(MOST_TEXT_BYTES + 1)
    if len(raw) > MOST_TEXT_BYTES:
        raise InputError(f"{path}: text files may unpack to {MOST_TEXT_BYTES >> 20} MB at most.")
    # Keys, units and numbers are ASCII in every legacy code page; only remarks can differ.
    text = io.TextIOWrapper(io.BytesIO(raw), json.detect_encoding(raw), "replace").read()
    if "\0" in text or not text.strip():
        raise InputError(
            f"{path}: is empty or not text. Give FITS, ECSV, IPAC, CSV or TOML. Save a spreadsheet "
            "as CSV."
        )
    return text.replace("\xa0", " ")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and Windows paths single quotes."
        ) from error
    if "\N{REPLACEMENT CHARACTER}" in repr(content):
        raise InputError(f"{path}: has a letter that is not UTF-8. Save it as UTF-8.")
    return content


def nearest(word: str, choices: Any) -> str:
    """A sentence that suggests the closest of `choices`."""
    lower = {str(choice).lower(): choice for choice in choices}
    match = difflib.get_close_matches(word.lower(), lower, 1, 0)
    return f"Did you mean {lower[match[0]]!r}?" if match else ""


def validated(schema: type[Schema], content: Any, source: object) -> Schema:
    """`content` as `schema`, or an error that names each wrong key and the nearest right one."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        problems = []
        for item in error.errors():
            # "<...>" is our tag for a branch of a union, unless the user wrote it as a key.
            own = item["loc"][-1:] if item["type"] == "extra_forbidden" else ()
            place = [str(part) for part in item["loc"] if part in own or str(part)[:1] != "<"]
            message = item["msg"].removeprefix("Value error, ") + "."
            if item["type"] == "extra_forbidden":
                message = f"unknown key. {nearest(place[-1], _keys_at(schema, place[:-1]))}"
            elif item["type"] == "model_type":
                message = f"must be a table, with keys among {', '.join(_keys_at(schema, place))}."
            problems.append(f"{'.'.join(place)}: {message}" if place else message)
        raise InputError(f"{source}: {' '.join(problems[:5])}") from error


def _keys_at(schema: Any, place: list[str]) -> list[str]:
    for key in place:
        if key in schema.model_fields:
            kinds = [schema.model_fields[key].annotation]
            for kind in kinds:  # grows, until a model is found
                if isinstance(kind, type) and issubclass(kind, BaseModel):
                    schema = kind
                    break
                kinds.extend(get_args(kind))
    return list(schema.model_fields)


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def as_json(record: Any) -> dict[str, Any]:
    """Plain dicts and lists, as they are stored and as the public calls return them."""
    return json.loads(json.dumps(asdict(record)))


def from_json(kind: type[Stored], content: Any, path: Path) -> Stored:
    """The record of a file's `content`. `kind.version` is the latest that it reads."""
    version = content.get("version") if isinstance(content, dict) else None
    if isinstance(version, int) and version > kind.version:  # type: ignore[attr-defined]
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    try:
        return _adapter(kind).validate_python(content)  # type: ignore[arg-type]
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{path}: is damaged at {place!r} ({first['msg']}). Restore it."
        ) from error


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). Restore it.") from error


def read_record(kind: type[Stored], path: Path) -> Stored:
    return from_json(kind, read_json(path), path)


def write_table(table: Any, path: Path) -> None:
    """An astropy table, as ECSV."""
    text = io.StringIO()
    table.write(text, format="ascii.ecsv")
    write_text(path, text.getvalue())


def _respelt(word: re.Match[str]) -> str:
    """The usual units survive a change of case. Only meV, spelt just so, is not MeV."""
    return word[0] if word[0] == "meV" else _SPELLINGS.get(word[0].lower(), word[0])


def parse_unit(text: str) -> u.UnitBase:
    """Photons and counts are pure numbers. Raises ValueError for what is no unit."""
    text = re.sub(r"\\(mathrm|rm|text|times|,|;| )", " ", text).translate(_TYPESET)
    text = re.sub(r"[A-Za-z]+", _respelt, text.replace("°", "deg")).strip()
    text = re.sub(r"^[x*] *(?=1)", "", re.sub(r"^\(([^()]*)\)\^?-1$", r"/(\1)", text))
    text = re.sub(r"^(1[\d.eE^*+-]*)? */", r"\1 ph/", text).strip().removesuffix("---")
    text = re.sub(r"^1 +(?=[A-Za-z])", "", re.sub(r"(?<=\d)E(?=[+-]?\d)", "e", text))
    spaced = re.sub(r"(?<=\d)(?=[A-Za-z]{2}|[sm])", " ", re.sub(r" +(?=\^)", "", text))
    for form, spelling in (("generic", text), ("cds", text), ("ogip", text), ("generic", spaced)):
        with warnings.catch_warnings(action="ignore"), suppress(ValueError):
            unit = u.Unit(spelling, format=form)
            if not isinstance(unit, u.UnitBase):
                return unit  # a logarithm
            photons = dict(zip(unit.bases, unit.powers, strict=True)).get(u.ph, 0)
            return unit / u.ph**photons
    raise ValueError(f"{text!r} is no unit.")
