"""population.json: what a catalogue's table says of young and millisecond pulsars as groups."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from scipy import stats

from fitter.results.catalogue_rows import DECISIVE
from fitter.results.catalogue_table import column_of

GROUPS = "young", "millisecond"
AGAINST = "spin_down_power", "b_light_cylinder"
_WIDEST = 10.0  # the ratio of a 68% interval's ends, up to which a rate counts as measured
_CLEAR = 0.003, 30.0  # 1/cm: a factor 3 within the ends of the prior set `broad`
_FEWEST = 5  # pulsars for a trend


@dataclass(frozen=True, kw_only=True)
class Standing:
    """Of a scenario. `behind` is its ln Z below each pulsar's best: the median, and the sum.

    `over_power` counts the best fits that need more than the spin-down power.
    """

    best: int
    decisively_best: int
    behind: tuple[float, float]
    converged: int
    grades: dict[str, int]
    misplaced_fraction: float | None
    sed_rms_dex: float | None
    over_power: int | None = None


@dataclass(frozen=True, kw_only=True)
class Trend:
    """log10(rate) = intercept + slope x log10(`against`), by Theil and Sen's estimator.

    It is of the `pulsars` whose rate is measured. `scatter` is a robust deviation, in dex.
    """

    rate: str
    against: str
    pulsars: int
    median: float
    slope: float
    slope_ci95: tuple[float, float]
    intercept: float
    scatter: float


@dataclass(frozen=True, kw_only=True)
class Group:
    """`percentiles` are the 16th, 50th and 84th of the pulsars' medians."""

    pulsars: int
    percentiles: dict[str, list[float]]
    scenarios: dict[str, Standing]
    trends: list[Trend]


@dataclass(frozen=True, kw_only=True)
class Population:
    version: int = 1
    groups: dict[str, Group]


def numbers(table: Table, name: str) -> np.ndarray:
    """A column, with NaN where it is masked."""
    return np.ma.filled(np.ma.array(table[name], dtype=float), np.nan)


def rates_of(table: Table) -> list[str]:
    """The columns that hold the medians of acceleration rates."""
    return [n for n in table.colnames if table[n].unit == "1/cm" and f"{n}_low68" in table.colnames]


def is_measured(table: Table, rate: str) -> np.ndarray:
    """[pulsar]. A wide interval is mostly the prior's, and one near its end is only a limit."""
    low, high = (numbers(table, f"{rate}_{end}68") for end in ("low", "high"))
    return (high < _WIDEST * low) & (low > _CLEAR[0]) & (high < _CLEAR[1])


def log_evidences(table: Table) -> np.ndarray:
    """[scenario, pulsar]"""
    return np.array([numbers(table, column_of(s, "log_evidence")) for s in table.meta["scenarios"]])


def population_of(table: Table) -> Population:
    parts = {name: table[table["population"] == name] for name in GROUPS}
    return Population(groups={name: _group(part) for name, part in parts.items() if len(part)})


def _group(table: Table) -> Group:
    known = {n: _finite(table, n) for n in ("alpha", "zeta", "beaming_factor", "efficiency")}
    trends = (_trend(table, rate, against) for rate in rates_of(table) for against in AGAINST)
    return Group(
        pulsars=len(table),
        percentiles={
            n: np.percentile(x, [16, 50, 84]).tolist() for n, x in known.items() if len(x)
        },
        scenarios=_standings(table[np.isfinite(log_evidences(table)).all(0)]),
        trends=[trend for trend in trends if trend],
    )


def _finite(table: Table, name: str) -> np.ndarray:
    values = numbers(table, name)
    return values[np.isfinite(values)]


def _standings(table: Table) -> dict[str, Standing]:
    scores, found = log_evidences(table), {}
    for index, name in enumerate(table.meta["scenarios"] if len(table) else []):
        lead = scores[index] - np.delete(scores, index, 0).max(0, initial=-np.inf)
        behind, grades = np.maximum(-lead, 0), list(table[column_of(name, "grade")])
        misplaced, rms = (
            float(np.median(values)) if len(values) else None
            for key in ("misplaced_fraction", "sed_rms_dex")
            for values in [_finite(table, column_of(name, key))]
        )
        found[name] = Standing(
            best=int(np.sum(table["best_scenario"] == name)),
            decisively_best=int(np.sum((lead >= DECISIVE) & np.isfinite(lead))),
            behind=(float(np.median(behind)), float(behind.sum())),
            converged=int(np.sum(table[column_of(name, "converged")])),
            grades={grade: grades.count(grade) for grade in ("good", "rough", "poor")},
            misplaced_fraction=misplaced,
            sed_rms_dex=rms,
            over_power=int(np.sum(numbers(table, column_of(name, "power")) > 1)),
        )
    return found


def _trend(table: Table, rate: str, against: str) -> Trend | None:
    x, y = (np.log10(numbers(table, name)) for name in (against, rate))
    used = is_measured(table, rate) & np.isfinite(x)
    if used.sum() < _FEWEST:
        return None
    x, y = x[used], y[used]
    slope, intercept, low, high = map(float, stats.theilslopes(y, x, 0.95, method="joint"))
    return Trend(
        rate=rate,
        against=against,
        pulsars=len(x),
        median=float(10 ** np.median(y)),
        slope=slope,
        slope_ci95=(low, high),
        intercept=intercept,
        scatter=float(stats.median_abs_deviation(y - slope * x, scale="normal")),
    )
