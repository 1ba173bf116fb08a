"""posterior.nc: draws and what follows from them, in the layout that arviz reads.

Format 1 interleaved the walkers along `draw`, so that arviz overstates its sample size. Format 2
orders them as `chain.stored_places` says. Format 3 gives a log likelihood the dimensions of
its data where it has their shape, as `arviz.loo_pit` needs.
"""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from fitter.base.executor import Executor
from fitter.base.files import as_json
from fitter.base.version import release
from fitter.inference.chain import Chain
from fitter.likelihood.flux_points import FluxPoints
from fitter.likelihood.light_curves import LightCurves
from fitter.likelihood.on_off import OnOffSpectrum
from fitter.likelihood.profiles import Profiles
from fitter.posterior.problem import Problem
from fitter.results.records import TrajectoryLibrary
from forward_model.base.errors import InputError
from forward_model.base.storage import replacing

FORMAT = 3
_PRIOR_DRAWS, _BATCH = 1000, 125
_JOINT_PRIOR_DRAWS = 250  # each of which takes about ten calls of the model
_STEPS_IN_A_DEVIATION = 32
_SMALL_REPLICAS, _MOST_VALUES = 250, 12_000_000  # the second is of all replicas together
_COMPRESSED_ABOVE = 5000  # values; below it the index of chunks costs more than is saved
Parts = dict[str, dict[str, np.ndarray]]


@dataclass(frozen=True)
class Contents:
    """`groups[group][name]` begins with [chain, draw], but for the observed data.

    The replicas are of one draw in `stride`.
    """

    groups: dict[str, dict[str, np.ndarray]]
    attributes: dict[str, Any]
    stride: int = 1
    coordinates: dict[str, tuple[str, np.ndarray]] = field(default_factory=dict)


def versions() -> dict[str, str]:
    libraries = "numpy", "scipy", "numba", "emcee", "arviz"
    return release() | {name: version(name) for name in libraries}


def _derive(problem: Problem, index: int, thetas: np.ndarray, replicated: np.ndarray) -> Parts:
    rng = np.random.default_rng((problem.run.seed, 4, index))
    latent = problem.latent_draws(thetas, rng)
    every = [
        problem.values(theta) | {name: column[i] for name, column in latent.items()}
        for i, theta in enumerate(thetas)
    ]
    draws = [(problem.predict(values), values) for values in every]
    kept = list(compress(draws, replicated))
    return {
        "posterior": {"departure": np.transpose([*latent.values()])} if latent else {},
        "log_likelihood": {data.name: data.pointwise_at(draws) for data in problem.datasets},
        "replicas": {data.name: data.replicas_at(kept, rng) for data in problem.datasets if kept},
    }


def _joined(batches: list[Parts], group: str, chains: int) -> dict[str, np.ndarray]:
    """Each as [chain, draw, ...]."""
    parts = [batch[group] for batch in batches if batch[group]]
    whole = {k: np.concatenate([x[k] for x in parts], dtype=float) for k in batches[0][group]}
    return {k: x.reshape(chains, len(x) // chains, *x.shape[1:]) for k, x in whole.items()}


def _prior_draws(problem: Problem) -> np.ndarray:
    count = _JOINT_PRIOR_DRAWS if problem.joint else _PRIOR_DRAWS
    return problem.sample_prior(count, np.random.default_rng((problem.run.seed, 4)))


def _rounded(replicas: np.ndarray, every: int) -> np.ndarray:
    """Without the bits far below the scatter of one draw in `every`. They would not compress."""
    if not replicas.size:
        return replicas.astype(np.float32)
    some = np.concatenate(replicas[:, ::every])
    with np.errstate(all="ignore"):
        spread = np.median(np.abs(np.diff(some, axis=0)), 0)  # 0.95 of a normal deviation
        step = 2 ** np.floor(np.log2(spread / _STEPS_IN_A_DEVIATION))
        rounded = np.round(replicas / step) * step
    return np.where(np.isfinite(rounded), rounded, replicas).astype(np.float32)


def build(problem: Problem, chain: Chain, executor: Executor, *, small: bool = False) -> Contents:
    """A `chain` there is a whole ensemble. If `small`, or of many data, only some have replicas."""
    draws = chain.draws()
    thetas, lead = np.concatenate(draws), draws.shape[:2]
    values = len(thetas) * sum(np.size(data.observed) for data in problem.datasets)
    sparse = len(thetas) // _SMALL_REPLICAS
    stride = max(sparse * small, values // _MOST_VALUES, 1)
    kept = np.tile(np.arange(lead[1]) % stride == 0, lead[0])
    tasks = [
        (i, thetas[i : i + _BATCH], kept[i : i + _BATCH]) for i in range(0, len(thetas), _BATCH)
    ]
    prior = executor.completed(_prior_draws, problem, [()])
    batches = executor.map(_derive, problem, tasks)
    latent, pointwise, replicas = (_joined(batches, group, lead[0]) for group in batches[0])
    step, walker = chain.places()
    stats = {
        "lp": chain.log_posterior[:, step, walker],
        "step": np.broadcast_to(step.astype(np.int32), lead),
        "walker": np.broadcast_to(walker.astype(np.int32), lead),
    }

    def by_name(draws: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(problem.names, np.moveaxis(draws, -1, 0), strict=True))

    groups = {
        "posterior": by_name(problem.priors.in_one_piece(draws)) | latent,
        "prior": by_name(next(prior)[1][None]),
        "sample_stats": stats,
        "observed_data": {data.name: np.asarray(data.observed) for data in problem.datasets},
        "posterior_predictive": {
            name: _rounded(part, max(sparse // stride, 1)) for name, part in replicas.items()
        },
        "log_likelihood": pointwise,
    }
    attributes = {
        "format_version": FORMAT,
        "created_at": datetime.now(UTC).isoformat(),
        "inference_library": "emcee",
        "inference_library_version": version("emcee"),
        "seed": problem.run.seed,
        "simulated": str(problem.simulated).lower(),
        "versions": json.dumps(versions()),
        "trajectory_library": json.dumps(as_json(TrajectoryLibrary.of(problem.model.library))),
        "data_checksums": json.dumps(problem.data_checksums()),
        "file_checksums": json.dumps(problem.files),
    }
    coordinates = dict(_coordinates(problem))
    if problem.latent:
        coordinates["departure_term"] = "departure_dim_0", np.array(problem.latent)
    return Contents(groups, attributes, stride, coordinates)


def _coordinates(problem: Problem) -> Iterator[tuple[str, tuple[str, np.ndarray]]]:
    """The energies in GeV and the phases of the data's axes, with the dimension of each."""
    for data in problem.datasets:
        axes = {}
        if isinstance(data, LightCurves):
            axes["energy"] = np.prod(data.bands, 1) ** 0.5
        elif isinstance(data, FluxPoints | OnOffSpectrum):
            axes["energy"] = getattr(data, "e_ref", np.sqrt(data.e_min * data.e_max))
        if isinstance(data, Profiles):
            axes["phase"] = data.edges[:-1] + data.widths / 2
        for axis, (name, values) in enumerate(axes.items()):
            yield f"{data.name}_{name}", (f"{data.name}_dim_{axis}", values)


def write(path: Path, contents: Contents) -> None:
    """In memory first: HDF5 takes a full disk badly."""
    import xarray

    groups = {"/": xarray.Dataset(attrs=contents.attributes)}
    for title, arrays in contents.groups.items():
        sampling = () if title == "observed_data" else ("chain", "draw")
        groups[title] = group = xarray.Dataset(attrs=contents.attributes)
        for name, array in arrays.items():
            shape, observed = array.shape[len(sampling) :], contents.groups["observed_data"]
            in_parts = title == "log_likelihood" and shape != observed[name].shape
            own = [f"{name}_{'part' if in_parts else 'dim'}_{i}" for i in range(len(shape))]
            group.coords.update({axis: np.arange(n) for axis, n in zip(own, shape, strict=True)})
            packing = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": array.shape}
            encoding = packing if array.size > _COMPRESSED_ABOVE else {}
            group[name] = xarray.Variable((*sampling, *own), array, encoding=encoding)
        group.coords.update({k: x for k, x in contents.coordinates.items() if x[0] in group.dims})
        strides = 1, contents.stride if title == "posterior_predictive" else 1
        for name, stride in zip(sampling, strides, strict=False):
            group.coords[name] = stride * np.arange(group.sizes[name])
    with replacing(path) as aside:
        aside.write_bytes(xarray.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf"))


def read_groups(path: Path) -> dict[str, Any]:
    """An xarray Dataset for each group. From memory: not every file system has HDF5's locks."""
    import xarray

    try:
        with xarray.open_datatree(io.BytesIO(path.read_bytes()), engine="h5netcdf") as tree:
            groups = {str(name): node.to_dataset().load() for name, node in tree.children.items()}
        written = groups["posterior"].attrs.get("format_version", 0)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: cannot be read ({error}). --resume rebuilds it.") from error
    if written > FORMAT:
        raise InputError(f"{path}: was written by a later release. Upgrade pulsarfit.")
    return groups
