"""A library's current sheets, which lie beside its trajectories."""

from functools import cache
from pathlib import Path

from forward_model.base.errors import InputError
from forward_model.base.storage import load_arrays
from forward_model.field.sheet import FORMAT, Sheet
from forward_model.trajectories.inclinations import Inclinations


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
