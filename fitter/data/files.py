"""Opening files: compression, text encodings, TOML, and limits on size."""

import difflib
import gzip
import io
import json
import tomllib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from forward_model.base.errors import InputError

MOST_TEXT_BYTES = 32 * 2**20
Schema = TypeVar("Schema", bound=BaseModel)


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
