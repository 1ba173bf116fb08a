"""The current sheet as an `Emitter`: its sky maps, scaled to one pulsar."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from forward_model.acceleration.scenarios import Scenario
from forward_model.acceleration.sheet import CONSTANTS, OTHER_CONSTANTS, Cells
from forward_model.base.errors import OutOfRangeError
from forward_model.base.jit import kernel_using
from forward_model.base.pulsar import CM_PER_KPC, ELECTRON_GEV, Pulsar
from forward_model.emission import compton, sheet
from forward_model.emission.grid import PHASES
from forward_model.emission.radiation import BASIS, CUTOFFS, ROW_STEP, ROWS
from forward_model.emission.sheet import INDEX_STEP, SPREAD, ZETA_STEP
from forward_model.field.sheet import RADII, azimuths
from forward_model.observables.emitter import SHEET_ERROR, Columns, Folded, Origins, Seen, Values
from forward_model.observables.sheet_observer import LOG_CUTOFFS, Observer
from forward_model.trajectories.inclinations import open_sheets

_OF_POINT = ["alpha", "sheet_index", "zeta", "r_acc", "particle_index", "cutoff_scatter"]
_OF_POINT += ["compton_dominance", "pair_index", "pair_gamma_min"]
_ALPHA, _INDEX, _ZETA, _RATE, _SLOPE, _SCATTER, _DOMINANCE, _PAIR_INDEX, _PAIR_GAMMA = range(9)
OF_MAPS = *CONSTANTS, "radial_center"
_NO_TABLE = np.empty((0, 0))
_REACH = 4.5  # of the cutoffs' scatter, in standard deviations
_NO_WINDOW = 0.5 / PHASES  # the maps are smooth already
kernel = kernel_using("emission/*.py")


class SheetEmitter:
    """It has no lines, and so no use for `smoothing` and `thinning`."""

    limits = {
        "sheet_index": (0.0, round(INDEX_STEP * (sheet.INDICES - 1), 9)),
        "particle_index": (-2.0, 8.0),
        "radial_center": (0.5, 2.4),
        "radial_width": (0.1, 10.0),
        "charge_index": (-5.0, 5.0),
        "acc_poleward": (-5.0, 5.0),
        "drift_share": (-0.9, 5.0),
        "beam_width": (2.0, 30.0),
        "cutoff_scatter": (0.0, 1.5),
        "compton_dominance": (0.0, 100.0),
        "pair_index": (-2.0, 8.0),
        "pair_gamma_min": (compton.LOWEST_GAMMA, 1e8),
        "seed_temperature": (1e-3, 1e3),
    }
    axes = {
        "r_acc": np.geomspace(0.01, 10, 16),
        "particle_index": np.arange(1.5, 6),
        "sheet_index": np.array([1.2, 2.4]),
    }
    unscanned = {"cutoff_scatter": 0.35, **compton.DEFAULTS}
    other_constants, numerical_error = OTHER_CONSTANTS, SHEET_ERROR

    def __init__(
        self, pulsar: Pulsar, scenario: Scenario, lowest_row: int, library: Path, **_: Any
    ) -> None:
        self.library, self._scenario = open_sheets(library), scenario
        self.defaults = {**scenario.parameters, **compton.DEFAULTS}
        self._light_cylinder = pulsar.light_cylinder
        # GeV/s for a unit of `Places.power`; the current's unit is c mu / (4 pi R_LC^4).
        self._luminosity = pulsar.injection_rate * pulsar.light_cylinder / 4 * ELECTRON_GEV
        self._flux = self._luminosity / (pulsar.distance * CM_PER_KPC) ** 2
        gamma = sheet.reference_gamma(1, pulsar.light_cylinder)
        usual = sheet.cutoff(gamma, pulsar.light_cylinder)
        self._grid = float(np.log(usual / CUTOFFS[0])), float(np.log(gamma)), lowest_row

    def _groups(self, values: Columns, count: int) -> Iterator[tuple[slice, np.ndarray, Any]]:
        """Points that share their maps: their rows, [point, parameter], and the kernels' `sky`."""
        given: dict[str, Any] = {**self.defaults, **values}
        points = _points(given, count)
        own = [given[name] for name in (*OF_MAPS, "seed_temperature")]
        varied = count > 1 and any(
            isinstance(x, np.ndarray) and (x != x.flat[0]).any() for x in own
        )
        for start in range(count if varied else min(count, 1)):
            *constants, seed = (float(x[start] if isinstance(x, np.ndarray) else x) for x in own)
            maps = sheet.open_maps(self.library, tuple(zip(OF_MAPS, constants, strict=True)))
            rows = slice(start, start + 1 if varied else count)
            if (wanted := _missing(points[rows], maps.alphas, maps.total)).size:
                maps.prepare(wanted)
            table = compton.spectra(seed) if "compton_dominance" in values else _NO_TABLE
            yield rows, points[rows], (maps.alphas, maps.power, maps.total, maps.log_cutoffs, table)

    def observe(self, values: Values) -> Seen:
        ((_, (point,), (alphas, power, total, log_cutoffs, table)),) = self._groups(values, 1)
        seen, maps = np.empty(power.shape[3:]), np.empty((len(log_cutoffs), PHASES))
        _mix(point, alphas, power, seen)
        refined(seen, point[_ZETA], maps)
        mixing = self._shares(point, _totals(point, alphas, total), log_cutoffs, table)
        return Seen(0, maps.astype(np.float32), self._flux * point[_RATE], _NO_WINDOW, mixing)

    def _shares(
        self, point: np.ndarray, totals: np.ndarray, log_cutoffs: np.ndarray, table: np.ndarray
    ) -> np.ndarray:
        """Each map's [`BASIS`, map]."""
        usual, log_gamma, lowest_row = self._grid
        first, shares = _curvature(point, log_cutoffs, usual, lowest_row)
        mixing = np.zeros((BASIS, len(log_cutoffs)))
        mixing[first : first + shares.shape[1]] = shares.T
        if point[_DOMINANCE]:
            mixing[ROWS:] = _compton(point, totals, log_cutoffs, table, log_gamma).T
        return mixing

    def fold_many(
        self, values: Columns, count: int, resolved: np.ndarray, averaged: np.ndarray, on_sky: bool
    ) -> Folded:
        out = Folded.zeros(count, len(resolved), len(averaged))
        responses = np.concatenate((resolved, averaged)).T.copy()
        for rows, points, sky in self._groups(values, count):
            parts = out.profiles[rows], out.means[rows], out.on_sky[0, rows]
            _fold(points, *sky, *self._grid, self._flux, responses, *parts)
        out.ok[:], out.on_sky[1] = True, out.on_sky[0]
        return out

    def origins(self, values: Values) -> Origins:
        """A place's `cutoff` and `gamma` are its highest. It lies on no line from the cap."""
        found = self._places(values)
        within = np.arange(len(found.r)) * 0.618034 % 1 - 0.5  # a shell, lest histograms show them
        r, rate = found.r * (RADII[1] / RADII[0]) ** within, values["r_acc"]
        gamma = sheet.reference_gamma(rate, self._light_cylinder)
        gamma = gamma * np.cbrt(np.exp(found.log_cutoff) * r)
        azimuth = np.degrees(azimuths())
        about = {"rho_c": r * self._light_cylinder, "gamma": gamma, "r": r}
        about |= {"r_ovc": np.full(len(r), np.nan), "azimuth": np.resize(azimuth, len(r))}
        about["cutoff"] = sheet.cutoff(gamma, about["rho_c"])
        power = values["norm"] * rate * self._luminosity * found.power
        (point,) = _points({"sheet_index": 0, **values, "r_acc": 1}, 1)
        above, phase = len(_taps(point[_SCATTER])) // 2, found.phase + values["phase_shift"]
        shares = _curvature(point, np.zeros(1), (ROWS - 1 - above) * ROW_STEP, 0)[1][0, ::-1]
        return Origins(about, found.zeta, phase, power, shares, above, len(r) // len(azimuth))

    def _places(self, values: Values) -> sheet.Places:
        return sheet.places(Cells(self.library.at(values["alpha"])), values, self._scenario)

    def powers(self, values: Values) -> tuple[float, float, float]:
        places = self.origins(values)
        total = 2 / places.poles * float(places.power.sum()) * (1 + values["compton_dominance"])
        return total, total, 0.0


class OwnSheetEmitter(SheetEmitter):
    """For any law, and for the shipped one with free constants: it sums cells, and has no maps."""

    def __init__(self, pulsar: Pulsar, scenario: Any, lowest_row: int, **settings: Any) -> None:
        super().__init__(pulsar, scenario, lowest_row, **settings)
        self._observer = Observer(self.library, scenario)
        self.other_constants = {
            k: v for k, v in OTHER_CONSTANTS.items() if k not in scenario.replaced
        }
        self.limits = {k: v for k, v in self.limits.items() if k not in scenario.replaced} | {
            "r_acc": (1e-9, 1e3)
        }

    def observe(self, values: Values) -> Seen:
        given: dict[str, Any] = {**self.defaults, **values}
        seen = self._observer.seen(given)
        fine, mixing = np.zeros((len(seen), PHASES), np.float32), self._mixing(given, len(seen))
        refined(seen, 0.0, fine)
        return Seen(0, fine, self._flux * given["r_acc"], _NO_WINDOW, mixing)

    def _mixing(self, given: Values, rows: int) -> np.ndarray:
        """[`BASIS`, row], for the lowest `rows` of `LOG_CUTOFFS`."""
        totals, table = np.zeros((2, rows)), _NO_TABLE
        if given["compton_dominance"]:
            totals, table = self._observer.totals(given), compton.spectra(given["seed_temperature"])
        (point,) = _points({"sheet_index": 0, **given}, 1)
        every = self._shares(point, totals, LOG_CUTOFFS[: totals.shape[1]], table)
        return np.ascontiguousarray(every[:, :rows])

    def fold_many(
        self, values: Columns, count: int, resolved: np.ndarray, averaged: np.ndarray, on_sky: bool
    ) -> Folded:
        out = Folded.zeros(count, len(resolved), len(averaged))
        for i in range(count):
            one = {k: float(x[i] if np.ndim(x) else x) for k, x in values.items()}  # type: ignore[index]
            given: dict[str, Any] = {**self.defaults, **one}
            with suppress(OutOfRangeError):
                if len(resolved) + len(averaged):
                    _, maps, scale, _, mixing = self.observe(one)
                    out.profiles[i] = (scale * resolved @ mixing) @ maps
                    out.means[i] = scale * averaged @ (mixing @ maps.mean(1))
                if on_sky:
                    power = self._observer.totals(given)[0].sum() * (1 + given["compton_dominance"])
                    out.on_sky[:, i] = power * self._flux * given["r_acc"] / (4 * np.pi)
                out.ok[i] = True
        return out


def _points(given: Columns, count: int) -> np.ndarray:
    points = np.empty((count, len(_OF_POINT)))
    for column, name in enumerate(_OF_POINT):
        points[:, column] = given[name]
    return points


@kernel
def _between(place: float, count: int) -> tuple[int, float]:
    """The node below a place on an axis, and the weight of the next."""
    below = max(min(int(place), count - 2), 0)
    return below, place - below


@kernel
def _corner(point: np.ndarray, alphas: np.ndarray, corner: int) -> tuple[int, int, float]:
    """One of the four maps around a point, and its weight."""
    step, up, right = max(alphas[1] - alphas[0], 1e-9), corner // 2, corner % 2
    alpha, a = _between((point[_ALPHA] - alphas[0]) / step, len(alphas))
    index, b = _between(point[_INDEX] / INDEX_STEP - 1e-9, sheet.INDICES)
    return alpha + up, index + right, (a if up else 1 - a) * max(b if right else 1 - b, 0.0)


@kernel
def _missing(points: np.ndarray, alphas: np.ndarray, total: np.ndarray) -> np.ndarray:
    """[alpha, index]: the maps that are needed but not made. Empty if there are none."""
    wanted = np.zeros(total.shape[:2], np.bool_)
    for i in range(len(points)):
        for corner in range(4):
            alpha, index, _ = _corner(points[i], alphas, corner)
            wanted[alpha, index] = not total[alpha, index].any()
    return wanted if wanted.any() else wanted[:0]


@kernel
def _mix(point: np.ndarray, alphas: np.ndarray, power: np.ndarray, out: np.ndarray) -> None:
    """Fill `out[cutoff, phase]` from the maps, for this observer. All eight are read abreast."""
    zeta, z = _between(min(point[_ZETA], 180 - point[_ZETA]) / ZETA_STEP, power.shape[2])
    flat, up = out.reshape(-1), np.float32(z)
    corners = [_corner(point, alphas, corner) for corner in range(4)]
    a, b, c, d = [power[i, j, zeta : zeta + 2].reshape(2, -1) for i, j, _ in corners]
    of_a, of_b, of_c, of_d = [np.float32(weight) for _, _, weight in corners]
    for j in range(len(flat)):
        low = of_a * a[0, j] + of_b * b[0, j] + of_c * c[0, j] + of_d * d[0, j]
        high = of_a * a[1, j] + of_b * b[1, j] + of_c * c[1, j] + of_d * d[1, j]
        flat[j] = low + up * (high - low)


@kernel
def refined(coarse: np.ndarray, zeta: float, out: np.ndarray) -> None:
    """From [row, the maps' phases] to twice as many. The south is seen half a turn later."""
    count = coarse.shape[1]
    for row, values in enumerate(coarse):
        to = count if zeta > 90 else 0
        for j in range(count):
            out[row, to] = 0.75 * values[j] + 0.25 * values[j - 1]
            out[row, to + 1] = 0.75 * values[j] + 0.25 * values[j + 1 - count]
            to = to + 2 if to + 2 < 2 * count else 0


@kernel
def _taps(scatter: float) -> np.ndarray:
    """The shares of a normal scatter in ln(cutoff), by row."""
    reach = int(_REACH * scatter / ROW_STEP)
    taps, total = np.empty(2 * reach + 1), 0.0
    for n in range(len(taps)):
        taps[n] = np.exp(-0.5 * ((n - reach) * ROW_STEP / (scatter + 1e-9)) ** 2)
        total += taps[n]
    for n in range(len(taps)):
        taps[n] /= total
    return taps


@kernel
def _curvature(
    point: np.ndarray, log_cutoffs: np.ndarray, usual: float, lowest_row: int
) -> tuple[int, np.ndarray]:
    """The first row of the radiation's grid, and from there each map's shares [cutoff, row].

    Particles with dN/dgamma ~ gamma^-slope radiate dP/dln(E_c) ~ E_c^((5 - slope) / 3), up to each
    of the rising `log_cutoffs`. So each map has the one before it, scattered, and some rows more.
    `usual` is ln of the reference cutoff at a rate of 1, over the grid's first.
    """
    taps, index = _taps(point[_SCATTER]), (5 - point[_SLOPE]) / 3 + 1e-9
    reference, reach = usual + 0.75 * np.log(point[_RATE] + 1e-30), len(taps) // 2
    start, top = reference - SPREAD, reference + log_cutoffs[-1]
    first = max(int(np.rint(start / ROW_STEP)), lowest_row - reach)
    rows = max(min(int(np.rint(top / ROW_STEP)) + 1, ROWS) - first, 1)
    below = np.empty(rows + 1)
    for row in range(rows + 1):
        below[row] = np.expm1(index * max((first - 0.5 + row) * ROW_STEP - start, 0))
    lowest = max(lowest_row - first + reach, 0)
    count = max(min(rows + 2 * reach, ROWS - first + reach) - lowest, 0)
    shares, summed, row = np.empty((len(log_cutoffs), count)), np.zeros(rows + 2 * reach), 0
    reached, kept = below[0], summed[lowest:]
    for i, log_cutoff in enumerate(log_cutoffs):
        whole = np.expm1(index * max(log_cutoff + SPREAD, 1e-3))
        while row < rows and abs(reached) < abs(whole):
            fills = abs(below[row + 1]) <= abs(whole)
            end, moved = below[row + 1] if fills else whole, summed[row:]
            for n in range(len(taps)):
                moved[n] += taps[n] * (end - reached)
            reached, row = end, row + fills
        for n in range(count):
            shares[i, n] = kept[n] * (1 / whole)
    return first - reach + lowest, shares


@kernel
def _totals(point: np.ndarray, alphas: np.ndarray, total: np.ndarray) -> np.ndarray:
    """[2, map]: as the maps' `total`, at a rate of 1."""
    out = np.zeros(total.shape[2:])
    for corner in range(4):
        alpha, index, weight = _corner(point, alphas, corner)
        for moment, i in np.ndindex(out.shape):
            out[moment, i] += weight * total[alpha, index, moment, i]
    return out


@kernel
def _compton(
    point: np.ndarray,
    totals: np.ndarray,
    log_cutoffs: np.ndarray,
    table: np.ndarray,
    log_gamma: float,
) -> np.ndarray:
    """[map, photons' row], for a unit of each map's curvature power.

    A map's highest Lorentz factor is the one that gives its cutoff at its light's mean radius.
    """
    weights, log_radii = totals[0], totals[1] / (totals[0] + 1e-200)
    highest = log_gamma + 0.25 * np.log(point[_RATE] + 1e-30) + (log_cutoffs + log_radii) / 3
    power = compton.scattered(table, point[_PAIR_INDEX], point[_PAIR_GAMMA], highest)
    power *= point[_DOMINANCE] * weights.sum() / ((weights @ power).sum() + 1e-200)
    return power


@kernel
def _fold(
    points: np.ndarray,
    alphas: np.ndarray,
    power: np.ndarray,
    total: np.ndarray,
    log_cutoffs: np.ndarray,
    table: np.ndarray,
    usual: float,
    log_gamma: float,
    lowest_row: int,
    flux: float,
    responses: np.ndarray,
    profiles: np.ndarray,
    means: np.ndarray,
    on_sky: np.ndarray,
) -> None:
    """`responses[row, channel]` are the resolved ones, and then the averaged."""
    resolved, seen = profiles.shape[1], np.empty(power.shape[3:])
    evenly = np.full(power.shape[-1], 1 / power.shape[-1])
    for i in range(len(points)):
        point = points[i]
        totals, scale = _totals(point, alphas, total), flux * point[_RATE]
        on_sky[i] = totals[0].sum() * (1 + point[_DOMINANCE]) * scale / (4 * np.pi)
        if responses.size:
            first, shares = _curvature(point, log_cutoffs, usual, lowest_row)
            weights = responses[first : first + shares.shape[1]].T @ shares.T
            if point[_DOMINANCE]:
                scattered = _compton(point, totals, log_cutoffs, table, log_gamma)
                weights += responses[ROWS:].T @ scattered.T
            weights *= scale
            _mix(point, alphas, power, seen)
            refined(weights[:resolved] @ seen, point[_ZETA], profiles[i])
            np.dot(weights[resolved:], seen @ evenly, means[i])
