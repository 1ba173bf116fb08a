"""catalogue.ecsv, with one row a pulsar, and draws of its columns. What is not known is masked."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from fitter.base.style import UNITS
from fitter.base.version import release
from fitter.inference.chain import Chain
from fitter.likelihood.dataset import REVISION
from fitter.posterior.problem import Problem
from fitter.results.catalogue_rows import CATALOGUE_FLAGS, CatalogueRow, at_scores
from fitter.results.records import Brief, Parameter

FORMAT = 1
_SOURCE = (
    "Light curves, spectra, spins, distances and energy fluxes are those of the Third Fermi Large "
    "Area Telescope Catalog of Gamma-ray Pulsars, 3PC (Smith et al. 2023)."
)
_LEFT_OUT = "norm", "phase_shift"  # they hang on the distance, and on the file's zero of phase
DRAWS = 400
Draws = dict[str, np.ndarray]
"""Each column's [pulsar, draw]; NaN where it is masked."""


class _Field(NamedTuple):
    """A column. Floats are cut to so many significant `digits`, or to none if that is None."""

    name: str
    description: str
    values: list[Any]
    unit: str | None = None
    digits: int | None = 4
    kind: type = float

    def column(self) -> Column:
        missing = [value is None for value in self.values]
        values = [self.kind() if value is None else value for value in self.values]
        if self.kind is float and self.digits:
            values = [float(f"{value:.{self.digits}g}") for value in values]
        about = {"name": self.name, "unit": self.unit, "description": self.description}
        if any(missing):
            return MaskedColumn(values, mask=missing, dtype=self.kind, **about)
        return Column(values, dtype=self.kind, **about)


def column_of(scenario: str, quantity: str) -> str:
    return f"{scenario.replace('-', '_')}_{quantity}"


def catalogue_table(
    rows: Sequence[CatalogueRow], scenarios: Sequence[str], settings: Mapping[str, Any]
) -> Table:
    fields = list(_of_the_pulsar(rows))
    for scenario in scenarios:
        fields += _of_a_scenario(scenario, rows)
    meta = {
        "version": FORMAT,
        **release(),
        "likelihood": REVISION,
        "source": _SOURCE,
        "scenarios": list(scenarios),
        "settings": dict(settings),
        "flags": CATALOGUE_FLAGS,
    }
    return Table([each.column() for each in fields], meta=meta)


def _each(records: Sequence[Any], path: str) -> list[Any]:
    """The attribute at the dotted `path` of each record, or None where that ends early."""
    for name in path.split("."):
        records = [None if record is None else getattr(record, name) for record in records]
    return list(records)


def _with_intervals(median: _Field, levels: Sequence[int] = (68, 95)) -> Iterator[_Field]:
    """`median.values` are records with a median and intervals."""
    yield median._replace(values=_each(median.values, "median"))
    for level in levels:
        for side, end in enumerate(("low", "high")):
            yield _Field(
                f"{median.name}_{end}{level}",
                f"The {end} end of the {level}% interval of {median.name}",
                [ends and ends[side] for ends in _each(median.values, f"ci{level}")],
                median.unit,
            )


def _of_the_pulsar(rows: Sequence[CatalogueRow]) -> Iterator[_Field]:
    yield _Field("pulsar", "3PC's name", _each(rows, "pulsar"), kind=str)
    yield _Field("population", "young or millisecond", _each(rows, "population"), kind=str)
    flags = [" ".join(row.flags) or "ok" for row in rows]
    yield _Field("flags", "ok, or words that the table's meta explains", flags, kind=str)
    for name, words in (("alpha", "Magnetic inclination"), ("zeta", "Viewing angle, folded at 90")):
        angles = [each and each[name] for each in _each(rows, "geometry.parameters")]
        about = f"{words}: the median of `pulsarfit geometry`"
        yield from _with_intervals(_Field(name, about, angles, "deg", digits=None))
    about = "f_Omega = L / (4 pi d^2 F): the median of `pulsarfit geometry`"
    yield from _with_intervals(
        _Field("beaming_factor", about, _each(rows, "geometry.beaming_factor"))
    )
    about = "4 pi f_Omega d^2 G(>0.1 GeV) / spin_down_power, with the errors of f_Omega, d and G"
    yield from _with_intervals(_Field("efficiency", about, _each(rows, "efficiency")))
    about = "For I = 1e45 g cm2; corrected for proper motion where 3PC does so"
    yield _Field("spin_down_power", about, _each(rows, "spin_down_power"), "erg/s", 3)
    about = "The dipole's moment over R_LC^3, from force-free spin-down at alpha = 60 deg"
    yield _Field("b_light_cylinder", about, _each(rows, "b_light_cylinder"), "G", 3)
    yield _Field("age", "The characteristic age, P / (2 dP/dt)", _each(rows, "age"), "yr", 3)
    best = _each(rows, "best.summary.scenario")
    yield _Field("best_scenario", "The scenario with the highest ln Z", best, kind=str)
    yield _Field("best_lead", "Its ln Z less the next scenario's", _each(rows, "lead"))
    yield from _quality("best", "the best scenario", _each(rows, "best"))


def _quality(prefix: str, words: str, fits: Sequence[Brief | None]) -> Iterator[_Field]:
    for name, about, kind in (
        ("misplaced_fraction", "The part of the pulsed counts at the wrong phase", float),
        ("misplaced_from_noise", "The misplaced fraction that noise alone would give", float),
        ("sed_rms_dex", "The rms of log10(model / flux points)", float),
        ("grade", "good, rough or poor, by the misfit beyond noise", str),
    ):
        values = _each(fits, f"summary.fit_quality.{name}")
        yield _Field(column_of(prefix, name), f"{about}, in {words}", values, None, 3, kind)


def _of_a_scenario(scenario: str, rows: Sequence[CatalogueRow]) -> Iterator[_Field]:
    fits = [row.fits.get(scenario) for row in rows]
    for name, path, about, digits, kind in (
        ("log_evidence", "log_evidence", "ln Z", 6, float),
        ("log_evidence_error", "log_evidence_error", "The noise of ln Z", 2, float),
        ("converged", "summary.converged", "Whether the chain met the stopping rule", None, bool),
    ):
        column = column_of(scenario, name)
        yield _Field(column, f"{about}, in {scenario}", _each(fits, path), None, digits, kind)
    yield from _quality(scenario, scenario, fits)
    about = f"The particles' power over the spin-down power, in the best fit of {scenario}"
    powers = [row.power_needed(scenario) for row in rows]
    yield _Field(column_of(scenario, "power"), about, powers, None, 3)
    parameters: list[dict[str, Parameter]] = [fit.summary.parameters if fit else {} for fit in fits]
    physical = (name for each in parameters for name, entry in each.items() if not entry.nuisance)
    for name in dict.fromkeys(physical):
        if name not in _LEFT_OUT:
            about = f"The median of {name} if {scenario} holds; its interval is statistical only"
            values = [each.get(name) for each in parameters]
            yield from _with_intervals(
                _Field(column_of(scenario, name), about, values, UNITS.get(name)), [68]
            )


def chain_draws(problem: Problem, chain: Chain) -> dict[str, np.ndarray]:
    some = np.random.default_rng(0).choice(chain.kept().reshape(-1, len(problem.names)), DRAWS)
    return dict(zip(problem.names, some.T, strict=True))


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
