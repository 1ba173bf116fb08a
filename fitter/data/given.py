"""gammapy's and astropy's objects as data.

Each is saved in the cache, under its content's hash, and read as that file would be. A fit keeps a
copy in its own folder.
"""

import shutil
import tempfile
from pathlib import Path
from typing import Any

from fitter.base.files import checksum
from forward_model.base.errors import InputError
from forward_model.base.folders import cache_folder

_FOLDER = "given"


def as_files(value: Any) -> Any:
    """A setting, with the path of its file in place of each such object."""
    if isinstance(value, dict):
        return {key: as_files(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [as_files(each) for each in value]
    return _saved(value) if is_object(value) else value


def is_object(value: Any) -> bool:
    homes = (kind.__module__ for kind in type(value).__mro__)
    return any(home.startswith(("gammapy.", "astropy.table.table")) for home in homes)


def _saved(data: Any) -> str:
    kind, root = getattr(data, "tag", type(data).__name__), cache_folder() / _FOLDER
    root.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root) as scratch:
        folder = Path(scratch)
        if kind == "Datasets" and len(data) == 1:
            return _saved(data[0])
        if kind == "Datasets" and {each.tag for each in data} == {"SpectrumDatasetOnOff"}:
            for number, each in enumerate(data):
                each.write(folder / f"on_off_{number}.fits", format="gadf")
        elif kind == "SpectrumDatasetOnOff":
            data.write(folder / "on_off.fits", format="gadf")
        elif kind in ("FluxPoints", "FluxPointsDataset"):
            data.write(folder / "flux_points.fits")
        elif hasattr(data, "colnames"):
            data.write(folder / "table.ecsv")
        else:
            raise InputError(
                f"data: a {kind} like this cannot be fitted. Give a table, FluxPoints, or one or "
                "several SpectrumDatasetOnOff; each other data set as an entry of its own."
            )
        files = sorted(folder.iterdir())
        kept = root / "".join(map(checksum, files))[:: 4 * len(files)]
        shutil.copytree(folder, kept, dirs_exist_ok=True)
    return str(kept if len(files) > 1 else kept / files[0].name)


def copy_given(paths: list[Path], folder: Path) -> None:
    """Into a fit's `folder`, where they are found once the cache has gone."""
    for path in paths:
        if path.is_relative_to(cache_folder() / _FOLDER):
            copy = folder / path.relative_to(cache_folder())
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, copy)
