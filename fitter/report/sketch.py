"""A fit's pulse in a few numbers, for its row in an overview."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fitter.likelihood.dataset import digest
from fitter.likelihood.phase_resolved import first_shapes
from fitter.likelihood.views import PHASE_EDGES
from fitter.results.records import Summary, as_json, from_json, read_json
from fitter.results.stored import StoredFit, read_summary
from forward_model.base.errors import InputError
from forward_model.base.storage import write_json

FILE, BINS, TOP = "sketch.json", 50, 100


@dataclass(frozen=True, kw_only=True)
class Sketch:
    """All bands together, less the background, from phase 0 to 1. The highest bin is `TOP`.

    The model has each band's measured counts. `fit` tells which fit it is of.
    """

    version: int = 1
    fit: str
    data: list[int]
    model: list[int]


def _key(summary: Summary) -> str:
    return digest([*summary.best_fit.values()], *(data.checksum for data in summary.data))[:16]


def sketch_of(result: StoredFit) -> Sketch:
    """Empty for a fit without light curves."""
    shapes = first_shapes(result.problem.datasets)
    if shapes is None:
        return Sketch(fit=_key(result.record), data=[], model=[])
    best = result.problem.predict(result.best_values)
    curves = np.array([best.light_curve(band, PHASE_EDGES) for band in shapes.bands]) + 1e-100
    model = np.maximum(shapes.profiles.sum(1), 0) / curves.sum(1) @ curves
    both = np.reshape([shapes.profiles.sum(0), model], (2, BINS, -1)).sum(2)
    data, model = np.rint(TOP * both / max(np.abs(both).max(), 1e-100)).astype(int).tolist()
    return Sketch(fit=_key(result.record), data=data, model=model)


def write_sketch(result: StoredFit) -> None:
    write_json(result.folder / FILE, as_json(sketch_of(result)))


def read_sketch(folder: Path) -> Sketch | None:
    """Made anew if it is missing or another fit's. None if the fit or its data are not at hand."""
    with suppress(InputError):
        result, path = StoredFit(folder, read_summary(folder), None), folder / FILE
        with suppress(InputError):
            if (found := from_json(Sketch, read_json(path), path)).fit == _key(result.record):
                return found
        found = sketch_of(result)
        with suppress(OSError):  # a folder that is only to be read
            write_json(path, as_json(found))
        return found
    return None
