"""What a `Model` asks of whatever shines: a gap's lines, or the current sheet."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from forward_model.emission.grid import PHASES
from forward_model.trajectories.inclinations import Inclinations

Values = Mapping[str, float]
Columns = Mapping[str, np.ndarray | float]
"""Arrays [point] or scalars. Here as in `Values`, a parameter left out takes its default."""


class Seen(NamedTuple):
    """The parts of a `Prediction` at norm 1."""

    first_row: int
    power: np.ndarray
    scale: float
    window: float
    mixing: np.ndarray | None = None


class Folded(NamedTuple):
    """Many predictions at norm 1, unshifted. Where a point is not `ok`, it is out of range.

    `profiles[point, channel, phase]` are on the model's own phase cells, and `means` are phase
    averages. `on_sky[gained | radiated, point]` is the particles' power over 4 pi d^2, in
    GeV/cm2/s, if it was asked for.
    """

    profiles: np.ndarray
    means: np.ndarray
    ok: np.ndarray
    on_sky: np.ndarray

    @classmethod
    def zeros(cls, count: int, resolved: int, averaged: int) -> "Folded":
        light = np.zeros((count, resolved, PHASES)), np.zeros((count, averaged))
        return cls(*light, np.zeros(count, bool), np.zeros((2, count)))


class Origins(NamedTuple):
    """The places of one pole or hemisphere, or of both `poles`, in arrays of one shape.

    `about` holds their `cutoff` (GeV), `rho_c` (cm), `gamma`, `r` (R_LC), `r_ovc` and `azimuth`
    (degrees). `power` is in GeV/s, of which `shares[n]` has a cutoff n - `above` rows lower.
    """

    about: dict[str, np.ndarray]
    zeta: np.ndarray
    phase: np.ndarray
    power: np.ndarray
    shares: np.ndarray
    above: int = 0
    poles: int = 1


class NumericalError(NamedTuple):
    """Relative errors of an emitter's light. docs/model.md says how they were measured.

    The field's grid gives `at_10_gev` and `at_30_gev`, in flux and shape. Between inclinations, a
    light curve has a further error of `shape`, and the flux one of `flux`, for an observer
    `from_axis` degrees from the spin axis.
    """

    at_10_gev: float
    at_30_gev: float
    from_axis: tuple[float, ...] = (0.0,)
    shape: tuple[float, ...] = (0.0,)
    flux: tuple[float, ...] = (0.0,)

    def of_grid(self, lowest_energy: ArrayLike) -> np.ndarray:
        """For bands that start at these energies: a power law, which levels off at 30 GeV."""
        steps = np.log(np.minimum(lowest_energy, 30) / 10) / np.log(3)
        return self.at_10_gev * (self.at_30_gev / self.at_10_gev) ** steps

    def of_shape(self, zeta: ArrayLike) -> np.ndarray:
        return np.interp(90 - np.abs(np.subtract(zeta, 90)), self.from_axis, self.shape)

    def of_flux(self, zeta: ArrayLike) -> np.ndarray:
        return np.interp(90 - np.abs(np.subtract(zeta, 90)), self.from_axis, self.flux)


GAP_ERROR = NumericalError(0.3, 0.9, (10, 20, 30, 50), (0.7, 0.4, 0.2, 0), (0.4, 0.2, 0.1, 0))
SHEET_ERROR = NumericalError(0.04, 0.25)


class Emitter(Protocol):
    """It is made from a pulsar, a scenario, the model's settings and the lowest row of cutoffs.

    `defaults` and `limits` are of its parameters beyond the angles. `axes` are the nodes that a
    table gives to some of them, for Vela. It takes the `unscanned` ones at these values.
    `other_constants` would do as well as the defaults.
    """

    defaults: dict[str, float | None]
    limits: dict[str, tuple[float, float]]
    axes: dict[str, np.ndarray]
    unscanned: dict[str, float]
    other_constants: dict[str, float]
    numerical_error: NumericalError

    @property
    def library(self) -> Inclinations: ...

    def observe(self, values: Values) -> Seen:
        """Or raise `OutOfRangeError`."""

    def fold_many(
        self, values: Columns, count: int, resolved: np.ndarray, averaged: np.ndarray, on_sky: bool
    ) -> Folded:
        """As `Model.fold_many`. Without a channel, the light is not worked out."""

    def origins(self, values: Values) -> Origins:
        """`values` are complete, here and below."""

    def powers(self, values: Values) -> tuple[float, float, float]:
        """Gained and radiated in all, in GeV/s; and the part of the current that is lost."""
