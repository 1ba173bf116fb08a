"""Curvature radiation from a force-free pulsar magnetosphere: parameters to photons."""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from forward_model.base.folders import cache_folder

if TYPE_CHECKING:
    from forward_model.acceleration.scenarios import Scenario, SheetScenario
    from forward_model.base.errors import InputError
    from forward_model.base.pulsar import VELA, Pulsar
    from forward_model.observables.model import Model

__all__ = ["VELA", "InputError", "Model", "Pulsar", "Scenario", "SheetScenario"]
_HOMES = {
    "VELA": "base.pulsar",
    "InputError": "base.errors",
    "Model": "observables.model",
    "Pulsar": "base.pulsar",
    "Scenario": "acceleration.scenarios",
    "SheetScenario": "acceleration.scenarios",
}

if not os.access(__path__[0], os.W_OK):  # numba would turn to the home, which may be read-only too
    os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder() / "numba"))
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts without numba."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
