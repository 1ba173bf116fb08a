"""Fit the forward model to gamma-ray data."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitter.comparison import compare
    from fitter.fitting import fit
    from fitter.inference.optimizer import optimize
    from fitter.likelihood.dataset import Dataset
    from fitter.loading import load
    from fitter.result import open_result

__all__ = ["Dataset", "compare", "fit", "load", "open_result", "optimize"]
_HOMES = {
    "Dataset": "likelihood.dataset",
    "compare": "comparison",
    "fit": "fitting",
    "load": "loading",
    "open_result": "result",
    "optimize": "inference.optimizer",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
