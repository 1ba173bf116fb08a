"""population.json: what a catalogue's posteriors say of young and millisecond pulsars as groups."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import logsumexp, softmax

from fitter.base.version import release
from fitter.results.catalogue_rows import DECISIVE
from fitter.results.catalogue_table import Draws, column_of

GROUPS = "young", "millisecond"
AGAINST = "spin_down_power", "b_light_cylinder"
BELOW = 30, 60, 80
"""Degrees."""
_FEWEST = 5  # pulsars for a trend
_LEAST_SCATTER = 0.02  # below it, a few hundred draws cannot sample the population's density


@dataclass(frozen=True, kw_only=True)
class Standing:
    """Of a scenario. `behind` is its ln Z below each pulsar's best: the median, and the sum.

    `over_power` counts the best fits that need more than the spin-down power. `share` is the
    likeliest part of the group that follows it, if each pulsar follows one of those fitted.
    """

    best: int
    decisively_best: int
    behind: tuple[float, float]
    converged: int
    grades: dict[str, int]
    misplaced_fraction: float | None
    sed_rms_dex: float | None
    over_power: int
    share: float


@dataclass(frozen=True, kw_only=True)
class Trend:
    """log10(`rate`) = intercept + slope x log10(`against`), with an intrinsic `scatter` in dex.

    Both name columns. `median` is the line's value at the median pulsar.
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
class Ageing:
    """Of the posteriors' means: in degrees a decade of age, and for each third of the ages.

    Wide posteriors hold their prior's mean, so the true slope is steeper.
    """

    slope: float
    slope_ci95: tuple[float, float]
    ages: list[float]
    means: list[float]


@dataclass(frozen=True, kw_only=True)
class Group:
    """`percentiles` are the 16th, 50th and 84th of the summed posteriors.

    `below` has each angle's part of that sum below `BELOW`, and then the standard errors.
    """

    pulsars: int
    percentiles: dict[str, list[float]]
    below: dict[str, list[list[float]]]
    scenarios: dict[str, Standing]
    trends: list[Trend]
    efficiency: Trend | None
    alpha_by_age: dict[str, Ageing]


@dataclass(frozen=True, kw_only=True)
class Population:
    version: int = 2
    versions: dict[str, str] = field(default_factory=release)
    groups: dict[str, Group]


def numbers(table: Table, name: str) -> np.ndarray:
    """A column, with NaN where it is masked."""
    return np.ma.filled(np.ma.array(table[name], dtype=float), np.nan)


def rates_of(table: Table) -> list[str]:
    """The columns that hold the medians of acceleration rates."""
    return [n for n in table.colnames if table[n].unit == "1/cm" and f"{n}_low68" in table.colnames]


def log_evidences(table: Table) -> np.ndarray:
    """[scenario, pulsar]"""
    return np.array([numbers(table, column_of(s, "log_evidence")) for s in table.meta["scenarios"]])


def population_of(table: Table, draws: Draws) -> Population:
    members = {name: np.asarray(table["population"] == name) for name in GROUPS}
    return Population(
        groups={
            name: _group(table[own], {column: x[own] for column, x in draws.items()})
            for name, own in members.items()
            if own.any()
        }
    )


def _group(table: Table, draws: Draws) -> Group:
    known = {name: own for name, x in draws.items() if len(own := x[np.isfinite(x[:, 0])])}
    rates = [name for name in rates_of(table) if name in known]
    trends = (_trend(table, draws, rate, against) for rate in rates for against in AGAINST)
    ageing = {name: _ageing(table, draws[name]) for name in known if name.endswith("alpha")}
    return Group(
        pulsars=len(table),
        percentiles={
            name: np.percentile(x, [16, 50, 84]).tolist()
            for name, x in known.items()
            if name in table.colnames
        },
        below={name: _below(x) for name, x in known.items() if name.endswith(("alpha", "zeta"))},
        scenarios=_standings(table[np.isfinite(log_evidences(table)).all(0)]),
        trends=[trend for trend in trends if trend],
        efficiency=_trend(table, draws, "efficiency", AGAINST[0])
        if "efficiency" in known
        else None,
        alpha_by_age={name: found for name, found in ageing.items() if found},
    )


def _below(angles: np.ndarray) -> list[list[float]]:
    chances = np.mean(angles[..., None] < BELOW, 1)
    return [chances.mean(0).tolist(), (chances.std(0) / len(chances) ** 0.5).tolist()]


def _log_spin(table: Table, name: str) -> np.ndarray:
    """log10 of a column that follows from the period derivative; NaN where that is a limit."""
    limits = ["spin-down-limit" in flags for flags in table["flags"]]
    return np.where(limits, np.nan, np.log10(numbers(table, name)))


def _ageing(table: Table, alphas: np.ndarray) -> Ageing | None:
    x, y = _log_spin(table, "age"), alphas.mean(1)
    used = [i for i in np.argsort(x) if np.isfinite(x[i] + y[i])]
    if len(used) < _FEWEST:
        return None
    line, thirds = stats.linregress(x[used], y[used]), np.array_split(used, 3)
    return Ageing(
        slope=float(line.slope),
        slope_ci95=_interval(line.slope, line.stderr, len(used)),
        ages=[float(10 ** np.median(x[third])) for third in thirds],
        means=[float(y[third].mean()) for third in thirds],
    )


def _interval(slope: float, error: float, pulsars: int) -> tuple[float, float]:
    reach = stats.t.ppf(0.975, pulsars - 2) * error
    return float(slope - reach), float(slope + reach)


def _shares(scores: np.ndarray) -> np.ndarray:
    """[scenario], by expectation-maximisation."""
    shares = np.ones(len(scores))
    for _ in range(500):
        shares = softmax(scores + np.log(shares + 1e-300)[:, None], 0).mean(1)
    return shares


def _finite(table: Table, name: str) -> np.ndarray:
    values = numbers(table, name)
    return values[np.isfinite(values)]


def _standings(table: Table) -> dict[str, Standing]:
    if not len(table):
        return {}
    scores, found = log_evidences(table), {}
    shares = _shares(scores)
    for index, name in enumerate(table.meta["scenarios"]):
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
            share=float(shares[index]),
        )
    return found


def _trend(table: Table, draws: Draws, rate: str, against: str) -> Trend | None:
    x, y = _log_spin(table, against), np.log10(draws[rate])
    used = np.isfinite(x + y[:, 0])
    if used.sum() < _FEWEST:
        return None
    line = regression(x[used], y[used])
    return Trend(
        rate=rate,
        against=against,
        pulsars=int(used.sum()),
        median=float(10 ** (line.intercept + line.slope * np.median(x[used]))),
        slope=line.slope,
        slope_ci95=_interval(line.slope, line.slope_error, used.sum()),
        intercept=line.intercept,
        scatter=line.scatter,
    )


class Line(NamedTuple):
    intercept: float
    slope: float
    slope_error: float
    scatter: float


def regression(x: np.ndarray, y: np.ndarray) -> Line:
    """With intrinsic scatter, for `x[pulsar]` and `y[pulsar, draw]`, and with a sandwich error.

    Under a flat prior, the mean of the population's density over a pulsar's draws is its likelihood
    (Hogg, Myers and Bovy 2010). So limits and wide posteriors count for what they are.
    """
    lever = x - x.mean()

    def terms(line: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pulsar's ln L, and its gradient in the level, the slope and ln(scatter)."""
        scatter = np.exp(line[2])
        z = (y - line[0] - line[1] * lever[:, None]) / scatter
        weights = softmax(-(z**2) / 2, 1)
        pull = np.sum(weights * z, 1) / scatter
        gradient = np.c_[pull, pull * lever, np.sum(weights * z**2, 1) - 1]
        return logsumexp(-(z**2) / 2, 1) - line[2], gradient

    bounds = [(None, None), (None, None), (np.log(_LEAST_SCATTER), None)]
    start = y.mean(), 0, np.log(y.std() + _LEAST_SCATTER)
    best = minimize(lambda p: tuple(-t.sum(0) for t in terms(p)), start, jac=True, bounds=bounds).x
    bread = np.linalg.pinv(approx_fprime(best, lambda p: terms(p)[1].sum(0), 1e-6))
    error = np.linalg.norm(terms(best)[1] @ bread[1]) * np.sqrt(len(x) / (len(x) - 2))
    return Line(*map(float, (best[0] - best[1] * x.mean(), best[1], error, np.exp(best[2]))))
