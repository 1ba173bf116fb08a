"""Versioned array files that survive a kill or a full disk, and values packed to compress well."""

import json
import os
import secrets
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.base.errors import InputError

_INTACT = 0x2144DF1C  # the CRC-32 of any bytes that end in their own
_MIDPOINT = np.array([3, -25, 150, 150, -25, 3]) / 256


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which replaces `path` only once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Nodes of a cluster that share a folder repeat each other's process numbers.
    aside = path.with_name(f".{os.getpid()}-{secrets.token_hex(8)}.{path.name}")
    try:
        yield aside
        with aside.open("rb+") as stream:
            os.fsync(stream.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as aside:
        aside.write_bytes(text.encode())


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=1) + "\n")


def save_arrays(
    path: Path,
    kind: str,
    version: int,
    meta: Mapping[str, Any],
    arrays: Mapping[str, Any],
    *,
    compress: bool = False,
) -> None:
    """Write an .npz file whose `header` entry is JSON: format, version and `meta`."""
    header = json.dumps({"format": kind, "version": version, **meta})
    write = np.savez_compressed if compress else np.savez
    with replacing(path) as aside, aside.open("wb") as stream:
        write(stream, header=np.array(header), **arrays)


def load_arrays(
    path: Path, kind: str, version: int, *, header_only: bool = False
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Read a file of `save_arrays`, refusing other formats and later versions."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            meta = json.loads(str(file["header"]))
            names = [] if header_only else [name for name in file.files if name != "header"]
            arrays = {name: file[name] for name in names}
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a readable {kind} file ({error}).") from error
    if meta.get("format") != kind:
        raise InputError(f"{path}: holds a {meta.get('format')}, not a {kind}.")
    if meta["version"] > version:
        raise InputError(
            f"{path}: {kind} format {meta['version']} is newer than this release reads "
            f"({version}). Upgrade pulsarfit."
        )
    return meta, arrays


def mapped(path: Path, derive: Callable[[], np.ndarray]) -> np.ndarray:
    """A read-only array from the cache, of which only the pages in use take memory.

    A missing or damaged one is derived. Without a writable cache it is no `np.memmap`.
    """
    with suppress(OSError, ValueError, EOFError):
        if _is_intact(path, *attrgetter("st_ino", "st_size", "st_ctime_ns")(path.stat())):
            return np.load(path, mmap_mode="r")
    array = derive()
    try:
        with replacing(path) as aside, aside.open("wb") as stream:
            np.save(stream, array)
            stream.flush()
            stream.write(_crc(aside).to_bytes(4, "little"))
        return np.load(path, mmap_mode="r")
    except OSError:
        array.flags.writeable = False
        return array


@cache
def _is_intact(path: Path, *_: int) -> bool:
    """Found once for each state of the file."""
    return _crc(path) == _INTACT


def _crc(path: Path) -> int:
    total = 0
    with path.open("rb") as stream:
        while chunk := stream.read(2**20):
            total = zlib.crc32(chunk, total)
    return total


def pack(values: np.ndarray, quantum: float, order: int) -> np.ndarray:
    """Bytes [2, point, ..., line] from `values[line, point, ...]`, rounded to `quantum` and
    differenced `order` times along the line.
    """
    whole = np.rint(np.moveaxis(values, 0, -1) / quantum).astype(np.int64)
    for _ in range(order):
        whole = np.diff(whole, axis=0, prepend=0)
    # Zigzag coding, then one plane a byte: the high bytes are almost all zero.
    small = np.where(whole < 0, -2 * whole - 1, 2 * whole)
    if not np.isfinite(values).all() or small.max() >= 2**16:
        raise FloatingPointError("These values do not fit a trajectory bundle.")
    planes = np.ascontiguousarray(small, "<u2")[..., None].view(np.uint8)
    return np.moveaxis(planes, -1, 0).copy()


def unpack(planes: np.ndarray, quantum: float, order: int) -> np.ndarray:
    small = planes[0] + 256 * planes[1].astype(np.int32)
    whole = (small >> 1) ^ -(small & 1)
    for _ in range(order):
        whole = np.cumsum(whole, axis=0)
    return np.moveaxis(whole * quantum, -1, 0)


def midpoints(values: np.ndarray) -> np.ndarray:
    """A smooth guess halfway between the points of `values[line, point, 3]`."""
    padded = np.pad(values, ((0, 0), (2, 2), (0, 0)), "reflect", reflect_type="odd")
    return np.lib.stride_tricks.sliding_window_view(padded, 6, 1) @ _MIDPOINT
