"""What the rest of the code needs to know of the kernels: their cache, and their arrays' blocks."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core.codegen import get_host_cpu_features

WIDTH = 8
"""Kernels read arrays in blocks of this many float32 values."""
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
AVX512 = "+avx512f" in _FEATURES.split(",")


def kernel_using(*files: str | Path) -> Callable[[Callable[..., Any]], Any]:
    """Jit and cache. numba misses edits to other files, so a digest of these joins the key.

    Each is a path, or a pattern within this package. So does the width of the vectors, for a home
    that unlike processors share.
    """
    package = Path(__file__).parents[1]
    found = ([file] if isinstance(file, Path) else sorted(package.glob(file)) for file in files)
    paths = [path for some in found for path in some]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]

    def compiled(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{digest}_{512 if AVX512 else 256}"
        return njit(cache=True, error_model="numpy")(function)

    return compiled
