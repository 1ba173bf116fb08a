"""Fit the forward model to gamma-ray data."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitter.likelihood.dataset import Dataset
    from fitter.posterior.loading import load
    from fitter.workflows.comparison import compare
    from fitter.workflows.fitting import fit
    from fitter.workflows.geometry import measure_geometry
    from fitter.workflows.optimization import optimize
    from fitter.workflows.result import open_result

__all__ = ["Dataset", "compare", "fit", "load", "measure_geometry", "open_result", "optimize"]
_HOMES = {
    "Dataset": "likelihood.dataset",
    "compare": "workflows.comparison",
    "fit": "workflows.fitting",
    "load": "posterior.loading",
    "measure_geometry": "workflows.geometry",
    "open_result": "workflows.result",
    "optimize": "workflows.optimization",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
