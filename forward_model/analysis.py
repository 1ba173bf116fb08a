"""Where the photons come from: sky maps, reverse mapping, single trajectories, and power.

Each function takes a model and its parameters, as `Model.predict` does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from forward_model.acceleration.flow import gap_flow
from forward_model.base import pulsar as cgs
from forward_model.base.errors import InputError
from forward_model.emission import radiation, transport
from forward_model.observables.model import Model
from forward_model.trajectories import near_axis
from forward_model.trajectories.bundle import RING_WIDTH, TIME, Bundle
from forward_model.trajectories.geometry import direction_and_curvature
from forward_model.trajectories.library import NODES, PHASE, ZETA

__all__ = ["particle_power", "reverse_map", "sky_map", "trajectory"]
_REACHED = 0.9


def sky_map(
    model: Model,
    parameters: Mapping[str, float],
    bands: list[tuple[float, float]],
    zeta: ArrayLike,
    phase_edges: ArrayLike,
) -> np.ndarray:
    """Photon flux [band, zeta, phase] in 1/cm2/s, for observers at each `zeta`."""
    views = [model.predict(**{**parameters, "zeta": float(angle)}) for angle in np.ravel(zeta)]
    response = np.array([radiation.band_response(band) for band in bands])
    return np.stack([view.fold(response, np.asarray(phase_edges, float)) for view in views], 1)


def segments(model: Model, parameters: Mapping[str, float]) -> dict[str, Any]:
    """Everything about every [segment, line] of one pole's gap; lengths in cm."""
    values, r_lc = model.complete(parameters), model.pulsar.light_cylinder
    flow = gap_flow(model.library, model.scenario, values, 360.0)
    points, lines, rate, current, ends, across = flow
    rho_c = points.rho_c * np.float32(r_lc)
    gyration = across * (model.gyration / r_lc) if len(across) else np.zeros_like(rate)
    gamma = transport.lorentz_factors(rate, 1 / rho_c, model.lengths, gyration)[0].astype(float)
    turning = np.hypot(1 / rho_c.astype(float), gyration / gamma)  # its rms over a gyration
    alive = np.minimum(
        1 - points.beyond(values["r_outer"]), (ends - NODES[:-1, None]) / np.diff(NODES)[:, None]
    )
    lower, upper, mix = model.library.bracket(values["alpha"])
    first, second = (
        model.library.table(i).values[[ZETA, PHASE]][..., lines] for i in (lower, upper)
    )
    zeta, phase = near_axis.mixed(first, second, mix)
    phase = np.unwrap(phase, axis=0, period=1)
    last = NODES[1:, None] > np.minimum(ends, NODES[-2])
    return {
        "lines": lines,
        "r": points.r,
        "r_ovc": np.broadcast_to(points.r_ovc, gamma.shape),
        "azimuth": np.broadcast_to(np.degrees(points.azimuth), gamma.shape),
        "rho_c": rho_c,
        "gamma": gamma,
        "cutoff": 1.5 * cgs.COMPTON_LENGTH * cgs.ELECTRON_GEV * gamma**3 * turning,
        "gain": rate,
        "loss": 2 / 3 * cgs.ELECTRON_RADIUS * gamma**4 * turning**2,
        "length": np.maximum(alive, 0) * model.lengths[:, None],
        "injected": values["norm"] * model.pulsar.injection_rate * current.astype(float),
        "zeta": (zeta[1:] + zeta[:-1]) / 2,
        "phase": (phase[1:] + phase[:-1]) / 2 + values["phase_shift"],
        "cut_short": (last & (points.r < values["r_outer"] - 0.05)).any(0),
    }


def particle_power(model: Model, parameters: Mapping[str, float]) -> dict[str, float]:
    """For both poles, in erg/s: the power `gained` from the electric field and that `radiated`.

    Also the `spin_down` power, and the part of the current that is `lost`: its lines end before
    `r_outer`, because they linger in the current sheet or, in a library of version 0.1, enter it.
    """
    flow = segments(model, parameters)
    energy = 2 * cgs.ELECTRON_GEV * cgs.ERG_PER_GEV * flow["injected"] * flow["length"]
    return {
        "gained": float(np.sum(energy * flow["gain"])),
        "radiated": float(np.sum(energy * flow["loss"])),
        "spin_down": model.pulsar.spin_down_power,
        "lost": float(flow["injected"] @ flow["cut_short"] / max(flow["injected"].sum(), 1e-300)),
    }


def reverse_map(
    model: Model,
    parameters: Mapping[str, float],
    band: tuple[float, float],
    phase: tuple[float, float],
    zeta: tuple[float, float],
    *,
    beyond: float = 0.0,
) -> dict[str, np.ndarray]:
    """The places, outside radius `beyond`, that send photons of `band` into a box on the sky.

    Gives each one's `cutoff` (GeV), `rho_c` (cm), `gamma`, `r` (R_LC), its line's `r_ovc` and
    `azimuth` (degrees), and `photons` a second, ready for a weighted histogram. Both poles count.
    """
    flow = segments(model, parameters)
    width = (phase[1] - phase[0]) % 1 or 1
    poles = sum(
        ((flow["phase"] + turn - phase[0]) % 1 < width) & (zeta[0] <= sight) & (sight < zeta[1])
        for sight, turn in ((flow["zeta"], 0), (180 - flow["zeta"], 0.5))
    )
    power = poles * flow["injected"] * flow["length"] * flow["loss"] * cgs.ELECTRON_GEV
    inside = (power > 0) & (flow["r"] >= beyond)
    inside[0] = False  # as in a prediction
    names = "cutoff", "rho_c", "gamma", "r", "r_ovc", "azimuth"
    found = {name: flow[name][inside].astype(float) for name in names}
    yields = np.log(radiation.band_response(band) + 1e-300)
    log_yield = np.interp(np.log(found["cutoff"]), np.log(radiation.CUTOFFS), yields)
    return found | {"photons": power[inside] * np.exp(log_yield)}


def trajectory(
    model: Model, parameters: Mapping[str, float], r_ovc: float, azimuth: float
) -> dict[str, Any]:
    """The library's line nearest to `r_ovc` and magnetic `azimuth` (degrees).

    Along `s` (R_LC): `position`, `direction`, `rho_c` and `rho_c_raw` (R_LC, lab frame),
    `gamma`, and `gain` and `loss` (1/cm). `limit_at` is the first s at which the loss reaches
    90% of the gain, or NaN; `r_ovc` and `azimuth` are the line's own.
    """
    library, values = model.library, model.complete(parameters)
    if not library.r_ovc.min() <= r_ovc <= library.r_ovc.max():
        raise InputError(f"r_ovc = {r_ovc:g}: choose it within 0.5 to 1.")
    turn = np.abs((library.azimuth - np.radians(azimuth) + np.pi) % (2 * np.pi) - np.pi)
    line = int(np.argmin(np.rint(np.abs(library.r_ovc - r_ovc) / RING_WIDTH) * 10 + turn))
    narrow = {"gap_center": min(max(library.r_ovc[line], 0.505), 0.995), "gap_width": RING_WIDTH}
    flow = segments(model, {**parameters, **narrow})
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
