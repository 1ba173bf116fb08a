"""The only module that calls arviz, whose interface changed between 0.23 and 1.0."""

import os
import tempfile
import warnings
from functools import cache
from typing import Any

import numpy as np


@cache
def load_arviz() -> Any:
    """0.23 announces 1.0 on import, and stamps the date in a user cache that may be read-only."""
    before = os.environ.copy()
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as scratch:
        try:
            import arviz
        except OSError:
            os.environ["XDG_CACHE_HOME"] = scratch
            try:
                import arviz
            finally:
                os.environ.clear()
                os.environ.update(before)
    return arviz


def _each(statistic: str, draws: np.ndarray, **options: Any) -> np.ndarray:
    """For each parameter of `draws[chain, draw, parameter]`; NaN for fewer than four draws."""
    if draws.shape[1] < 4:
        return np.full(draws.shape[2], np.nan)
    function = getattr(load_arviz(), statistic)
    with warnings.catch_warnings(action="ignore"):  # of a chain that never moved
        return np.array([function(draws[..., i], **options) for i in range(draws.shape[2])], float)


def ess(draws: np.ndarray, method: str) -> np.ndarray:
    """The effective sample size of the "bulk" or the "tail"; 1 where no chain moved."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    found = np.nan_to_num(_each("ess", draws, method=method, **options), nan=1)
    return np.where(np.ptp(draws, (0, 1)) > 0, found, 1)


def r_hat(draws: np.ndarray) -> np.ndarray:
    return _each("rhat", draws, method="rank")


def _data(**groups: dict[str, np.ndarray]) -> Any:
    arviz = load_arviz()
    return arviz.from_dict(**groups) if arviz.__version__[0] == "0" else arviz.from_dict(groups)


def leave_one_out(log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each part's predictive score by PSIS-LOO, and whether its Pareto k is too high for it.

    From [chain, draw, part]. The limit on k is arviz's, which rises with the draws to 0.7.
    """
    data = _data(posterior={"x": log_likelihood.sum(-1)}, log_likelihood={"y": log_likelihood})
    with warnings.catch_warnings(action="ignore"):  # the caller reports high k itself
        scale = {"scale": "log"} if load_arviz().__version__[0] == "0" else {}  # not the user's own
        result = load_arviz().loo(data, pointwise=True, **scale)
    scores = result.loo_i if hasattr(result, "loo_i") else result.elpd_i
    return np.asarray(scores), np.asarray(result.pareto_k) > result.good_k
