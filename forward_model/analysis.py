"""Where the photons come from: sky maps, reverse mapping, single trajectories, and power.

Each function takes a model and its parameters, as `Model.predict` does.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forward_model.base import pulsar as cgs
from forward_model.base.errors import InputError
from forward_model.emission import radiation
from forward_model.observables.gap_emitter import GapEmitter
from forward_model.observables.model import Model, Parameters
from forward_model.trajectories.bundle import RING_WIDTH, TIME, Bundle
from forward_model.trajectories.geometry import direction_and_curvature
from forward_model.trajectories.library import NODES

__all__ = ["particle_power", "reverse_map", "sky_map", "trajectory"]
_REACHED = 0.9


def sky_map(
    model: Model,
    parameters: Parameters,
    bands: list[tuple[float, float]],
    zeta: ArrayLike,
    phase_edges: ArrayLike,
) -> np.ndarray:
    """Photon flux [band, zeta, phase] in 1/cm2/s.

    Parameters
    ----------
    model, parameters
        A model, and what its `predict` takes; or a fit's model, and a row of its draws.
    bands
        Each one's lowest and highest energy, in GeV.
    zeta
        The observers' angles, in degrees.
    phase_edges
        Of the bins, in turns.

    Examples
    --------
    >>> analysis.sky_map(model, parameters, [(1, 3)], [60, 70], np.linspace(0, 1, 51)).shape
    (1, 2, 50)
    """
    views = [
        model.predict(**{**model.named(parameters), "zeta": float(angle)})
        for angle in np.ravel(zeta)
    ]
    response = np.array([radiation.band_response(band) for band in bands])
    return np.stack([view.fold(response, np.asarray(phase_edges, float)) for view in views], 1)


def _gap(model: Model) -> GapEmitter:
    if not isinstance(model.emitter, GapEmitter):
        raise InputError(f"The {model.scenario.name} scenario follows no lines from the polar cap.")
    return model.emitter


def segments(model: Model, parameters: Parameters) -> dict[str, Any]:
    return _gap(model).segments(model.complete(parameters))


def particle_power(model: Model, parameters: Parameters) -> dict[str, float]:
    """For both poles, in erg/s: the power `gained` from the electric field and that `radiated`.

    Also the `spin_down` power, and the part of the current that is `lost`: its lines end before
    `r_outer`, in the current sheet.

    Parameters
    ----------
    model, parameters
        A model, and what its `predict` takes; or a fit's model, and a row of its draws.

    Examples
    --------
    >>> power = analysis.particle_power(model, parameters)
    >>> bool(power["radiated"] < power["gained"] < power["spin_down"])
    True
    """
    gained, radiated, lost = model.emitter.powers(model.complete(parameters))
    return {
        "gained": gained * cgs.ERG_PER_GEV,
        "radiated": radiated * cgs.ERG_PER_GEV,
        "spin_down": model.pulsar.spin_down_power,
        "lost": lost,
    }


def reverse_map(
    model: Model,
    parameters: Parameters,
    band: tuple[float, float],
    phase: tuple[float, float],
    zeta: tuple[float, float],
    *,
    beyond: float = 0.0,
) -> dict[str, np.ndarray]:
    """The places that send curvature photons into a box on the sky.

    Gives each one's `cutoff` (GeV), `rho_c` (cm), `gamma`, `r` (R_LC), its line's `r_ovc` and
    `azimuth` (degrees), and `photons` a second, ready for a weighted histogram. Both poles count.

    Parameters
    ----------
    model, parameters
        A model, and what its `predict` takes; or a fit's model, and a row of its draws.
    band
        The photons' lowest and highest energy, in GeV.
    phase, zeta
        The box's edges, in turns and in degrees.
    beyond
        Leaves out the places within this radius, in R_LC.

    Examples
    --------
    >>> origin = analysis.reverse_map(model, parameters, (1, 3), (0.65, 0.75), (60, 70))
    >>> counts, radii = np.histogram(origin["r"], weights=origin["photons"])
    """
    places = model.emitter.origins(model.complete(parameters))
    width = (phase[1] - phase[0]) % 1 or 1
    views = [(places.zeta, 0), (180 - places.zeta, 0.5)][: 2 // places.poles]
    poles = sum(
        ((places.phase + turn - phase[0]) % 1 < width) & (zeta[0] <= sight) & (sight < zeta[1])
        for sight, turn in views
    )
    power = poles * places.power
    inside = (power > 0) & (places.about["r"] >= beyond)
    found = {name: values[inside].astype(float) for name, values in places.about.items()}
    response = np.convolve(radiation.band_response(band)[: radiation.ROWS], places.shares)
    response = response[places.above : places.above + radiation.ROWS]
    yields = np.log(response + 1e-300)
    log_yield = np.interp(np.log(found["cutoff"]), np.log(radiation.CUTOFFS), yields)
    return found | {"photons": power[inside] * np.exp(log_yield)}


def trajectory(
    model: Model, parameters: Parameters, r_ovc: float, azimuth: float
) -> dict[str, Any]:
    """A particle's history, on the line of a gap scenario that is nearest to a footpoint.

    Along `s` (R_LC): `position`, `direction`, `rho_c` and `rho_c_raw` (R_LC, lab frame),
    `gamma`, and `gain` and `loss` (1/cm). `limit_at` is the first s at which the loss reaches
    90% of the gain, or NaN; `r_ovc` and `azimuth` are the line's own.

    Parameters
    ----------
    model, parameters
        A model, and what its `predict` takes; or a fit's model, and a row of its draws.
    r_ovc
        The footpoint's distance from the magnetic axis, as a part of the polar cap's: 0.5 to 1.
    azimuth
        Its magnetic azimuth, in degrees.

    Examples
    --------
    >>> line = analysis.trajectory(model, parameters, r_ovc=0.8, azimuth=45)
    >>> bool(line["gamma"].max() > 1e7)
    True
    """
    library, values = _gap(model).library, model.complete(parameters)
    if not library.r_ovc.min() <= r_ovc <= library.r_ovc.max():
        raise InputError(f"r_ovc = {r_ovc:g}: choose it within 0.5 to 1.")
    turn = np.abs((library.azimuth - np.radians(azimuth) + np.pi) % (2 * np.pi) - np.pi)
    line = int(np.argmin(np.rint(np.abs(library.r_ovc - r_ovc) / RING_WIDTH) * 10 + turn))
    narrow = {"gap_center": min(max(library.r_ovc[line], 0.505), 0.995), "gap_width": RING_WIDTH}
    flow = segments(model, {**model.named(parameters), **narrow})
    column = int(np.flatnonzero(flow["lines"] == line)[0])
    keep = flow["length"][:, column] > 0
    s = ((NODES[1:] + NODES[:-1]) / 2)[keep]
    lower, upper, mix = library.bracket(values["alpha"])
    path = sum(
        share * Bundle.load(library.paths[index]).position[library.kept[line]]
        for index, share in ((lower, 1 - mix), (upper, mix))
    )
    direction, smooth = direction_and_curvature(np.array([path]), library.smoothing)
    raw = direction_and_curvature(np.array([path]), 0.0)[1]

    def along(series: Any) -> np.ndarray:
        return np.apply_along_axis(lambda values: np.interp(s, TIME, values), 0, series)

    found = {name: flow[name][keep, column] for name in ("gamma", "gain", "loss")}
    reached = s[found["loss"] >= _REACHED * found["gain"]]
    return found | {
        "s": s,
        "position": along(path),
        "direction": along(direction[0]),
        "rho_c": 1 / along(smooth[0]),
        "rho_c_raw": 1 / along(raw[0]),
        "limit_at": float(reached[0]) if len(reached) else np.nan,
        "r_ovc": float(library.r_ovc[line]),
        "azimuth": float(np.degrees(library.azimuth[line])),
    }
