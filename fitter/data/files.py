"""Opening files: compression, text encodings, TOML, and limits on size."""

import codecs
import difflib
import gzip
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeVar, cast, get_args

from pydantic import BaseModel, ValidationError

from forward_model.base.errors import InputError

MOST_TEXT_BYTES = 32 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
Schema = TypeVar("Schema", bound=BaseModel)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked on the fly if gzipped."""
    try:
        with path.open("rb") as stream:
            packed = stream.peek(2)[:2] == b"\x1f\x8b"
            yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream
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
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a spreadsheet or zip archive. Save the table as CSV.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys, units and numbers are ASCII in every legacy code page; only remarks can differ.
        text = raw.decode("cp1252", "replace")
    text = text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n")
    if "\0" in text or not text.strip():
        raise InputError(f"{path}: is empty or not text. Give FITS, ECSV, IPAC, CSV or TOML.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and Windows paths single quotes."
        ) from error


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
            place = [str(part) for part in item["loc"] if not str(part).startswith("<")]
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
