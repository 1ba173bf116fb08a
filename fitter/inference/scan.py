"""A rough posterior and evidence in about a second, from the scenario's table.

The likelihood and the priors are the fit's own; only the model is the table's. Every node is
judged by its spectrum, and those that pass by all the data. Importance sampling then integrates
over norm, phase_shift and the nuisance parameters.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtri, softmax

from fitter.inference.guided import Guided, log_normal
from fitter.likelihood.views import Columns
from fitter.posterior.batches import Seen
from fitter.posterior.problem import Problem
from forward_model.base.errors import InputError
from forward_model.observables.table import Progress, Table, can_tabulate, open_table

_PASSING = 25_000  # nodes, of those that are judged by their spectrum
_GENEROUS = 0.62  # the share of a model error's prior at which nodes are first judged
_POWER = 0.6  # of those first weights, by which nodes are then drawn
_ROUNDS, _DRAWS = 3, 3000


@dataclass(frozen=True)
class Scan:
    """`thetas[draw]` lie on the table's nodes, and their `weights` add up to 1."""

    thetas: np.ndarray
    weights: np.ndarray
    log_posterior: np.ndarray
    log_evidence: float


def can_scan(problem: Problem) -> bool:
    free = [name for name in problem.names if name in problem.model.defaults]
    return can_tabulate(problem.model, free) and len(problem.batches.quick) == len(problem.datasets)


def table_of(problem: Problem, progress: Progress | None = None) -> Table:
    if not can_scan(problem):
        raise InputError(
            "A scan needs a built-in scenario in which only the angles, the rates, norm and "
            "phase_shift are free, and light curves or spectra of the whole turn."
        )
    fixed = {name: x for name, x in problem.fixed.items() if name in problem.model.defaults}
    return open_table(problem.model, fixed, progress)


def scan(problem: Problem) -> Scan:
    """What the priors hold beyond the table's range counts as excluded."""
    table, rng = table_of(problem), np.random.default_rng((problem.run.seed, 13))
    folding = table.folding(*problem.batches.responses)

    def observe(values: Columns) -> Seen:
        nodes = table.nearest(values)
        parts = folding.profiles(nodes), folding.means(nodes), folding.sky_means(nodes)
        return problem.batches.shared_out(*parts, np.ones(len(nodes), bool))

    space, (masses, places) = Guided(problem, observe), _cells(problem, table)
    nodes = np.flatnonzero(masses)
    if not len(nodes):
        raise InputError("The priors lie outside the table's range of angles and rates.")
    chance = _chance_to_pass(problem, folding.means(nodes))
    passed = rng.random(len(nodes)) < chance
    nodes, log_masses = nodes[passed], np.log(masses[nodes] / chance)[passed]
    points = np.tile(
        [ndtri(_GENEROUS) * name.endswith("_error") for name in problem.names], (len(nodes), 1)
    )
    along = np.unravel_index(nodes, [len(axis) for axis in table.axes.values()])
    for name, index in zip(table.axes, along, strict=True):
        if name in places:
            points[:, problem.names.index(name)] = places[name][index]
    chances = softmax(_POWER * (space.place(points).log_ratio + log_masses))

    others = ~np.isin(problem.names, list(places))
    mean, width = np.zeros(others.sum()), np.ones(others.sum())
    for _ in range(_ROUNDS):
        picks = rng.choice(len(nodes), _DRAWS, p=chances)
        drawn, normal = points[picks], rng.standard_normal((_DRAWS, len(mean)))
        drawn[:, others] = own = mean + width * normal
        found = space.place(drawn)
        log_weights = found.log_ratio + log_masses[picks] - np.log(chances[picks])
        log_weights += log_normal(own) - log_normal(normal) + np.log(width).sum()
        soft = softmax(_POWER * log_weights)
        mean = soft @ own
        width = 1.2 * np.sqrt(soft @ (own - mean) ** 2) + 0.02
    log_evidence = float(logsumexp(log_weights) - np.log(_DRAWS))
    return Scan(found.thetas, softmax(log_weights), found.log_posterior, log_evidence)


def _cells(problem: Problem, table: Table) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The prior's mass in each node's cell, and the nodes' coordinates on each fitted axis."""
    masses, places = [], {}
    for name, axis in table.axes.items():
        edges = table.edges(name)
        if prior := problem.priors.get(name):
            masses.append(np.diff(prior.share(edges.clip(*prior.bounds))))
            places[name] = ndtri(prior.share(axis.clip(*prior.bounds)).clip(1e-6, 1 - 1e-6))
        else:
            masses.append(np.histogram([problem.fixed[name]], edges)[0].astype(float))
    return reduce(np.multiply.outer, masses).ravel(), places


def _chance_to_pass(problem: Problem, means: np.ndarray) -> np.ndarray:
    """[node]: 1 for the best spectra. The others pass by lot, and their weights make up for it."""
    if len(means) <= _PASSING:
        return np.ones(len(means))
    middle = problem.columns(problem.quantiles(np.full((1, len(problem.names)), _GENEROUS)))
    seen = problem.batches.shared_out(np.empty((len(means), 0, 0)), means, None, np.empty(0))
    misfit = np.ones(len(means))
    for data in problem.datasets:
        if data.guides_norm:
            own = seen.by_dataset[data.name]
            norms = np.exp(data.likely_norms(own, middle)[0])
            misfit += np.mean(data.rough_residuals(own, {"norm": norms}) ** 2, 1)
    odds = (misfit.min() / misfit) ** 3
    scale = brentq(lambda x: np.minimum(np.exp(x) * odds, 1).sum() - _PASSING, -20, 60, xtol=0.01)
    return np.minimum(np.exp(scale) * odds, 1)
