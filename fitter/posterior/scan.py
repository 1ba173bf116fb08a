"""A global search of the scenario's table, which finds where the posterior may lie.

The likelihood and the priors are the fit's own; only the model is the table's. Every node is
judged by its spectrum, and a random set that favours the best of those by all the data that a table
can serve. So two scans are independent.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import reduce
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import ndtri

from fitter.base.executor import Executor
from fitter.base.notes import Progress
from fitter.geometry.power_posterior import PowerPosterior
from fitter.inference import settings
from fitter.inference.ascent import ascended
from fitter.inference.importance import proposal_for, summits, tempered
from fitter.inference.mixture import Mixture
from fitter.inference.priors import Prior
from fitter.likelihood.dataset import Columns
from fitter.likelihood.light_curves import light_curves_in
from fitter.posterior.batches import Observed
from fitter.posterior.conditionals import ByFlux, Conditionals, spectrum_of
from fitter.posterior.problem import Problem
from forward_model.analysis import particle_power
from forward_model.base.errors import InputError
from forward_model.emission.sheet import open_maps
from forward_model.observables import table as tables
from forward_model.observables.emitter import Folded
from forward_model.observables.model import Model
from forward_model.observables.table import Table

_GAP, _GAP_ORIGIN = "gap_center", 0.8
_MOST_VALUES = 10**7  # nodes times channels, at a time
_BEYOND = 0.75  # the greatest part of a parameter's prior that may lie outside the table


class ProblemTarget(Conditionals):
    """A problem as the samplers see it. It is scanned where a table can serve."""

    def prepare_scan(self, executor: Executor, progress: Progress) -> bool:
        """If a table has to be built, other processes join in once its kernels are compiled.

        Until then one of them compiles the rest.
        """
        problem, helpers = self.problem.common, list[Iterator[Any]]()

        def built(done: int, total: int) -> None:
            if len(helpers) == 1:
                helpers.append(executor.completed(_tabulate, problem, [()] * (executor.size - 1)))
            progress("Tabulating the scenario", done, total)

        if not can_scan(problem):
            return False
        if not all(tables.is_cached(*each) for each in _wanted(problem)):
            first = [()] * bool(executor.size > 1 and light_curves_in(problem.datasets))
            helpers.append(executor.completed(_compile, problem, first))
            _tabulate(problem, built)
        list(chain(*helpers))
        executor.renew()
        return True

    def release(self) -> None:
        open_maps.cache_clear()

    def scan(self, rng: np.random.Generator, effort: float) -> Mixture | None:
        found = _scan(self, rng, effort)
        return ascended(self, found, rng, effort) if found and self.problem.latent else found


def can_scan(problem: Problem) -> bool:
    """Whether a table holds the free parameters, one of them an angle, and serves some data."""
    free = {name for name in problem.names if name in problem.model.defaults} - {_GAP}
    useful = free & {"alpha", "zeta"} and any(len(rows) for rows in problem.batches.responses)
    if not (useful and problem.batches.quick and tables.can_tabulate(problem.model, free)):
        return False
    for name, axis in tables.axes_of(problem.model).items():
        ends, prior = tables.edges(name, axis)[[0, -1]], problem.priors.get(name)
        ends[1] = 180 - ends[0] if name == "zeta" else ends[1]
        if prior and np.ptp(prior.share(ends.clip(*prior.bounds))) < 1 - _BEYOND:
            return False
    return True


def _gaps(problem: Problem) -> Iterator[tuple[dict[str, float], np.ndarray]]:
    """Each table's fixed parameters, and the quantiles of a free gap that it stands for."""
    fixed = {name: x for name, x in problem.fixed.items() if name in problem.model.defaults}
    if not (prior := problem.priors.get(_GAP)):
        yield fixed, np.array([0.0, 1.0])
        return
    half = fixed.get("gap_width", problem.model.defaults["gap_width"] or 0) / 2
    for gap in _GAP_ORIGIN + settings.GAP_STEP * np.arange(-3, 3):
        ends = prior.share(np.clip(gap + settings.GAP_STEP * np.r_[-0.5, 0.5], *prior.bounds))
        if np.ptp(ends) > 0.01:
            yield fixed | {_GAP: round(min(max(gap, 0.5 + half), 1 - half), 6)}, ends


def _wanted(problem: Problem) -> list[tuple[Model, dict[str, float], tuple[float, float]]]:
    alpha = problem.angle_priors[0]
    bounds = alpha.bounds if isinstance(alpha, Prior) else (alpha, alpha)
    return [(problem.model, fixed, bounds) for fixed, _ in _gaps(problem)]


def tables_of(problem: Problem, progress: tables.Progress | None = None) -> Iterator[Table]:
    return (tables.open_table(*each, progress) for each in _wanted(problem))


def _compile(problem: Problem) -> None:
    """All kernels of a fit but those of its model's light."""
    PowerPosterior(problem.datasets)
    thetas, batches = problem.sample_own_priors(1, np.random.default_rng(0)), problem.batches
    problem.priors.log_density(thetas)
    dark = batches.shared_out(Folded.zeros(1, *map(len, batches.responses)))
    batches.log_likelihoods(dark, problem.columns(thetas))
    with suppress(InputError):
        particle_power(problem.model, problem.physical(problem.values(thetas[0])))


def _tabulate(problem: Problem, progress: tables.Progress | None = None) -> None:
    all(tables_of(problem, progress))


def on_table(problem: Problem, table: Table) -> Callable[[Columns], Observed]:
    """`Batches.observe`, with the nearest node for the model.

    A table holds the north. The south has the same pulse, half a turn later.
    """
    folding = table.folding(*problem.batches.responses)

    def observe(values: Columns) -> Observed:
        folded = folding(table.nearest({**values, "zeta": 90 - abs(90 - values["zeta"])}))
        south = values["zeta"] > 90
        folded.profiles[south] = np.roll(folded.profiles[south], tables.PHASES // 2, 2)
        return problem.batches.shared_out(folded)

    return observe


def _scan(target: Conditionals, rng: np.random.Generator, effort: float) -> Mixture | None:
    """A proposal that covers the best nodes' cells. None if no node is allowed."""
    pairs = list(_gaps(problem := target.problem.common))
    count = round(settings.SCANNED * effort / len(pairs) ** 0.5)
    found = [
        _judged(problem, table, {"zeta": zetas, _GAP: gap}, count, rng)
        for table, (_, gap) in zip(tables_of(problem), pairs, strict=True)
        for zetas in _hemispheres(problem, table.axes["zeta"])
    ]
    x, log_weights = map(np.concatenate, zip(*found, strict=True))
    if not np.isfinite(log_weights).any():
        return None
    leading = tempered(log_weights, settings.LEADING)
    peaks = summits(target, x, log_weights)
    parts = [(1.0, proposal_for(target, x, leading, rng, peaks, settings.CLIMBING_SHARE))]
    # Other data, or a departure, may favour any place.
    if len(problem.batches.quick) < len(problem.datasets) or target.problem.latent:
        parts.append((0.5, proposal_for(target, x, tempered(log_weights, len(x) / 2), rng)))
    return Mixture.blend(parts)


def _judged(
    problem: Problem, table: Table, part: Columns, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A point in the cell of each of about `count` nodes, and ln of the node's weight.

    `part` holds the quantiles of zeta and of the gap that the table stands for.
    """
    quantiles = {name: _quantiles(problem, name, axis) for name, axis in table.axes.items()}
    quantiles |= part
    masses = reduce(np.multiply.outer, [np.abs(np.diff(quantiles[n])) for n in table.axes]).ravel()
    chance = _chances(problem, table, masses, count)
    nodes = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0))
    log_masses = np.log(np.ptp(part[_GAP]) * masses[nodes] / chance[nodes])
    cells = np.unravel_index(nodes, table.shape)
    x = rng.standard_normal((len(nodes), len(problem.names)))
    usual = np.tile(
        [ndtri(settings.GENEROUS) * n.endswith("_flux_error") for n in problem.names], (len(x), 1)
    )
    for name, cell in [*zip(table.axes, cells, strict=True), (_GAP, 0 * nodes)]:
        if name in problem.priors:
            axis, ends = problem.names.index(name), quantiles[name]
            low, high = np.sort([ends[cell], ends[cell + 1]], 0)
            x[:, axis] = usual[:, axis] = ndtri(rng.uniform(low, high))
    return x, Conditionals(problem, on_table(problem, table)).forward(usual).log_ratio + log_masses


def _quantiles(problem: Problem, name: str, axis: np.ndarray) -> np.ndarray:
    """Of the prior, at the edges of an axis's cells. The outermost reach to its ends."""
    return np.r_[0, _below(problem, name, tables.edges(name, axis)[1:-1]), 1]


def _hemispheres(problem: Problem, axis: np.ndarray) -> list[np.ndarray]:
    """As `_quantiles` of zeta, for each that its prior reaches. Those of the south fall."""
    north = np.r_[0, tables.edges("zeta", axis)[1:-1], 90]
    both = (_below(problem, "zeta", edges) for edges in (north, 180 - north))
    return [quantiles for quantiles in both if np.ptp(quantiles) > 1e-6]


def _below(problem: Problem, name: str, values: np.ndarray) -> np.ndarray:
    """The prior's part below each of the `values`, or the fixed value's."""
    if prior := problem.priors.get(name):
        return prior.share(values.clip(*prior.bounds))
    return 1.0 * (values >= problem.fixed[name])


def _misfits(problem: Problem, table: Table, data: ByFlux) -> Iterator[np.ndarray]:
    """Of each node's spectrum to these `data`, for as many nodes at a time as memory allows."""
    assert data.channels
    response, prior = data.channels.response, problem.priors.get("norm")
    folding, step = table.folding(response[:0], response), _MOST_VALUES // len(response)
    for start in range(0, math.prod(table.shape), step):
        nodes = slice(start, start + step)
        misfit, log_norm = data.spectral_misfit(folding.means(nodes))
        most = prior.bounds[1] if prior else problem.fixed.get("norm", 1.0)
        if problem.joint and problem.joint.spin_down:
            most = np.minimum(
                most, problem.joint.spin_down[0] / (folding.sky_means(nodes)[0] + 1e-30)
            )
        yield misfit + (1 + np.maximum(log_norm - np.log(most + 1e-30), 0) ** 2)  # too dark


def _chances(problem: Problem, table: Table, masses: np.ndarray, count: int) -> np.ndarray:
    """[node], adding up to about `count`. At each pair of angles, the best spectra have most."""
    misfit = np.ones(len(masses), np.float32)
    if data := spectrum_of(problem):
        misfit = np.concatenate([*_misfits(problem, table, data)])
    odds = (np.sqrt(masses) / (misfit * misfit * misfit)).reshape(-1, math.prod(table.shape[2:]))
    odds *= (odds.sum(1, keepdims=True) + 1e-300) ** -0.85
    return np.minimum(odds.ravel() * (count / odds.sum()), 1)
