"""Draws from each pulsar's posteriors, under the names of the catalogue's columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from fitter.inference.chain import Chain
from fitter.posterior.problem import Problem
from fitter.results.catalogue_rows import CatalogueRow
from fitter.results.catalogue_table import column_of
from fitter.results.efficiency import at_scores

DRAWS = 400
Draws = dict[str, np.ndarray]
"""Each column's [pulsar, draw]; NaN where it is masked."""


def chain_draws(problem: Problem, chain: Chain) -> dict[str, np.ndarray]:
    unit = chain.kept().reshape(-1, len(problem.names))
    some = unit[np.random.default_rng(0).integers(len(unit), size=DRAWS)]
    return dict(zip(problem.names, problem.from_unit(some).T, strict=True))


def posterior_draws(rows: Sequence[CatalogueRow]) -> Draws:
    found: Draws = {}
    rng = np.random.default_rng(0)
    for place, row in enumerate(rows):
        for name, values in _of_a_pulsar(row, rng):
            found.setdefault(name, np.full((len(rows), DRAWS), np.nan))[place] = values
    return found


def _of_a_pulsar(row: CatalogueRow, rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    if row.geometry:
        yield from zip(
            ("alpha", "zeta"), row.geometry.map.opened().draws(DRAWS, rng).T, strict=True
        )
    beaming = row.geometry.beaming_factor if row.geometry else None
    for name, spread in (("beaming_factor", beaming), ("efficiency", row.efficiency)):
        if spread:
            yield name, at_scores(spread, rng.standard_normal(DRAWS))
    for scenario, draws in row.draws.items():
        yield from ((column_of(scenario, name), values) for name, values in draws.items())
