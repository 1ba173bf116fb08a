"""emcee, imported without scipy.stats.

That takes over half a second, and emcee needs it only for `KDEMove`, which a fit does not use. The
move still works: it is given a `gaussian_kde` that imports the real one when it is called.
"""

import sys
from types import ModuleType
from typing import Any


def _gaussian_kde(*arguments: Any, **options: Any) -> Any:
    from scipy.stats import gaussian_kde

    return gaussian_kde(*arguments, **options)


_stand_in = ModuleType("scipy.stats")
vars(_stand_in)["gaussian_kde"] = _gaussian_kde
sys.modules.setdefault("scipy.stats", _stand_in)
try:
    import emcee
finally:
    if sys.modules["scipy.stats"] is _stand_in:
        del sys.modules["scipy.stats"]

__all__ = ["emcee"]
