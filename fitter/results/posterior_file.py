"""posterior.nc: draws and what follows from them, in the layout that arviz reads."""

import io
import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.inference.chain import Chain
from fitter.inference.convergence import recentred
from fitter.posterior.problem import Problem
from fitter.results.records import TrajectoryLibrary, as_json
from forward_model.base.errors import InputError
from forward_model.base.storage import replacing

FORMAT = 1
_DRAWS, _QUICK_DRAWS, _PRIOR_DRAWS, _BATCH = 4000, 500, 1000, 250


def versions() -> dict[str, str]:
    return {
        name: version(name) for name in ("pulsarfit", "numpy", "scipy", "numba", "emcee", "arviz")
    }


def thinned(problem: Problem, chain: Chain) -> np.ndarray:
    """[ensemble, draw, parameter] in the unit cube, spread evenly over steps and walkers."""
    kept = chain.kept()
    ensembles, steps, walkers, _ = kept.shape
    count = min(
        max((_QUICK_DRAWS if problem.run.quick else _DRAWS) // ensembles, 100), steps * walkers
    )
    return kept[:, np.arange(count) * steps // count, np.arange(count) % walkers]


def in_one_piece(problem: Problem, unit: np.ndarray) -> np.ndarray:
    """Parameter values; a periodic one may pass its prior's bound, so as not to be cut in two."""
    turns = np.floor(recentred(unit, problem.periodic)) * problem.periodic
    return problem.from_unit(unit) + turns * [np.ptp(p.bounds) for p in problem.priors.values()]


def _derive(problem: Problem, index: int, thetas: np.ndarray) -> list[tuple[Any, ...]]:
    rng, rows = np.random.default_rng((problem.run.seed, 4, index)), []
    for theta in thetas:
        values = problem.values(theta)
        prediction = problem.predict(values)
        rows.append(
            (
                problem.log_posterior(theta),
                [data.pointwise(prediction, values) for data in problem.datasets],
                [data.replicate(prediction, values, rng) for data in problem.datasets],
            )
        )
    return rows


def build_groups(problem: Problem, chain: Chain, executor: Executor) -> dict[str, Any]:
    """An xarray Dataset for each group. A `chain` there is a whole ensemble."""
    import xarray

    unit = thinned(problem, chain)
    thetas = problem.from_unit(unit).reshape(-1, len(problem.names))
    tasks = [(start, thetas[start : start + _BATCH]) for start in range(0, len(thetas), _BATCH)]
    rows = [row for batch in executor.map(_derive, problem, tasks) for row in batch]
    log_posterior, pointwise, replicas = zip(*rows, strict=True)
    prior = problem.sample_prior(_PRIOR_DRAWS, np.random.default_rng((problem.run.seed, 4)))
    attributes = {
        "format_version": FORMAT,
        "inference_library": "emcee",
        "seed": problem.run.seed,
        "simulated": str(problem.simulated).lower(),
        "versions": json.dumps(versions()),
        "trajectory_library": json.dumps(as_json(TrajectoryLibrary.of(problem.model.library))),
        "data_checksums": json.dumps(problem.data_checksums()),
        "file_checksums": json.dumps(problem.files),
    }

    def group(arrays: dict[str, Any], lead: tuple[int, ...], label: str = "dim") -> Any:
        variables, sampling = {}, ("chain", "draw")[: len(lead)]
        for name, array in arrays.items():
            own = np.shape(array)[bool(lead) :]
            dims = (*sampling, *(f"{name}_{label}_{i}" for i in range(len(own))))
            variables[name] = dims, np.reshape(array, (*lead, *own))
        coordinates = {name: np.arange(size) for name, size in zip(sampling, lead, strict=True)}
        return xarray.Dataset(variables, coordinates, attributes)

    def by_dataset(parts: Any, kind: type) -> dict[str, np.ndarray]:
        pairs = zip(problem.datasets, zip(*parts, strict=True), strict=True)
        return {data.name: np.array(part, kind) for data, part in pairs}

    draws, lead = in_one_piece(problem, unit).reshape(thetas.shape), unit.shape[:2]
    return {
        "posterior": group(dict(zip(problem.names, draws.T, strict=True)), lead),
        "prior": group(dict(zip(problem.names, prior.T, strict=True)), (1, _PRIOR_DRAWS)),
        "sample_stats": group({"lp": log_posterior}, lead),
        "observed_data": group({data.name: data.observed for data in problem.datasets}, ()),
        "posterior_predictive": group(by_dataset(replicas, np.float32), lead),
        "log_likelihood": group(by_dataset(pointwise, float), lead, "part"),
    }


def write_groups(path: Path, groups: dict[str, Any]) -> None:
    import xarray

    tree = xarray.DataTree.from_dict(groups)
    tree.attrs = groups["posterior"].attrs
    # Built in memory: HDF5 does not survive a full disk gracefully.
    content = bytes(tree.to_netcdf(engine="h5netcdf"))
    with replacing(path) as aside:
        aside.write_bytes(content)


def read_groups(path: Path) -> dict[str, Any]:
    import xarray

    try:
        # From memory: HDF5 locks a file that it opens, which some file systems cannot do.
        with xarray.open_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf") as tree:
            groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({error}). --resume rebuilds it.") from error
    if groups["posterior"].attrs.get("format_version", 0) > FORMAT:
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    return groups
