"""A library is a folder with a file for each inclination: of trajectories, and of sheets."""

import hashlib
from bisect import bisect_right
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from forward_model.base.errors import InputError
from forward_model.base.folders import LIBRARIES, bundled
from forward_model.base.storage import load_arrays
from forward_model.field.sheet import FORMAT, Sheet


class Inclinations:
    """`found` holds each file's header and path, by inclination."""

    kind, smoothing, thinning = "trajectory library", 0.0, 1

    def __init__(self, folder: Path, found: list[tuple[dict[str, Any], Path]]) -> None:
        self.name = next((name for name in LIBRARIES if find_library(name) == folder), folder.name)
        self.meta, self.paths = [meta for meta, _ in found], [path for _, path in found]
        self.alphas = [meta["alpha"] for meta in self.meta]
        self.version = min(meta["version"] for meta in self.meta)

    @cached_property
    def checksums(self) -> list[str]:
        return [hashlib.sha256(path.read_bytes()).hexdigest() for path in self.paths]

    @cached_property
    def checksum(self) -> str:
        return hashlib.sha256("".join(self.checksums).encode()).hexdigest()

    def bracket(self, alpha: float) -> tuple[int, int, float]:
        """The files on either side of `alpha`, and the weight of the second."""
        upper = min(bisect_right(self.alphas, alpha), len(self.alphas) - 1)
        lower = max(upper - 1, 0)
        span = self.alphas[upper] - self.alphas[lower]
        return lower, upper, (alpha - self.alphas[lower]) / span if span else 0.0

    def release(self) -> None:
        """Give back the memory of what was read. It is read again when it is next needed."""
        raise NotImplementedError


def find_library(library: str | Path | None) -> Path:
    """The folder of a shipped library, given its name as text, or else of the user's own."""
    library = "default" if library is None else library
    shipped = isinstance(library, str) and library in LIBRARIES
    return (bundled("data") / LIBRARIES[str(library)] if shipped else Path(library)).resolve()


class Sheets(Inclinations):
    kind = "library of current sheets"

    def __init__(self, folder: Path) -> None:
        found = [
            (load_arrays(path, *FORMAT, header_only=True)[0], path)
            for path in folder.glob("sheet*.npz")
        ]
        if not found:
            raise InputError(
                f"{folder} holds no sheet*.npz. `pulsarfit solve` adds them to a library of an "
                "earlier release, but not to one of version 0.1."
            )
        super().__init__(folder, sorted(found, key=lambda pair: pair[0]["alpha"]))
        self._loaded: dict[int, Sheet] = {}

    def at(self, alpha: float) -> Sheet:
        lower, upper, mix = self.bracket(alpha)
        for index in {lower, upper} - self._loaded.keys():
            self._loaded[index] = Sheet.load(self.paths[index])
        first, second = self._loaded[lower].values, self._loaded[upper].values
        return Sheet(alpha, first + float(mix) * (second - first))

    def release(self) -> None:
        self._loaded.clear()


@cache
def open_sheets(folder: Path) -> Sheets:
    return Sheets(folder)
