"""The only module that calls arviz, whose interface changed between 0.23 and 1.0."""

import tempfile
import warnings
from functools import cache
from typing import Any
from unittest import mock

import numpy as np


@cache
def load_arviz() -> Any:
    """0.23 announces 1.0 on import, and stamps the date in a user cache that may be read-only."""
    with (
        warnings.catch_warnings(action="ignore"),
        tempfile.TemporaryDirectory() as scratch,
        mock.patch("platformdirs.user_cache_dir", return_value=scratch),
    ):
        import arviz
    return arviz


def _data(**groups: dict[str, np.ndarray]) -> Any:
    arviz = load_arviz()
    return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each part's predictive score by PSIS-LOO, and its Pareto k, from [chain, draw, part]."""
    data = _data(posterior={"x": log_likelihood.sum(-1)}, log_likelihood={"y": log_likelihood})
    with warnings.catch_warnings(action="ignore"):  # the caller reports high k itself
        result = load_arviz().loo(data, pointwise=True)
    scores = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
    return np.asarray(scores), np.asarray(result.pareto_k)
