"""The places at which a scenario states its acceleration rate."""

from functools import cached_property

import numpy as np

from forward_model.acceleration.kernels import evaluate, gather
from forward_model.acceleration.laws import OHMIC
from forward_model.base.errors import InputError
from forward_model.base.jit import WIDTH
from forward_model.trajectories.library import CURRENT, CURVATURE, LOG_FIELD, RADIUS, SHEET, Library


class Points:
    """Short segments of the trajectories. Arrays are [segment, line], or [line] where noted.

    Lengths are in R_LC. Only what a scenario reads is computed.
    """

    def __init__(self, library: Library, alpha: float, lines: np.ndarray) -> None:
        *self._bracket, self._mix = library.bracket(alpha)
        self._library, self._lines = library, lines

    def _mean(self, quantity: int, radius: float = -1.0) -> np.ndarray:
        tables = (self._library.table(index).values for index in self._bracket)
        return gather(*tables, self._mix, self._lines, quantity, radius)

    def by_law(self, shape: int, settings: np.ndarray) -> tuple[np.ndarray, ...]:
        """For the built-in scenarios' use: see `kernels.evaluate`."""
        if shape >= OHMIC:
            self._need_current()
        tables, blocks = map(self._library.compact, self._bracket), self._lines[::WIDTH] // WIDTH
        return evaluate(*tables, self._mix, self._library.labels, blocks, shape, settings)

    @cached_property
    def r(self) -> np.ndarray:
        """Distance from the star's centre."""
        return self._mean(RADIUS)

    @cached_property
    def rho_c(self) -> np.ndarray:
        """Radius of curvature of the lab-frame path."""
        return 1 / np.maximum(self._mean(CURVATURE), np.float32(1e-7))

    @cached_property
    def field(self) -> np.ndarray:
        """|B|, in units of mu / R_LC^3."""
        return np.exp(self._mean(LOG_FIELD)) / (self.r * self.r * self.r)

    @cached_property
    def sheet_distance(self) -> np.ndarray:
        """Distance to the current sheet, the surface B_r = 0 outside the light cylinder."""
        return self._mean(SHEET)

    @cached_property
    def j_parallel(self) -> np.ndarray:
        """The solved field-aligned current, in units of the Goldreich-Julian one, Omega B / 2 pi.

        It is positive where it flows as on the axis of an aligned pulsar's cap, and negative in
        the return current.
        """
        self._need_current()
        return self._mean(CURRENT)

    def _need_current(self) -> None:
        if self._library.version < 2:
            raise InputError(
                f"The scenario reads j_parallel, but the library {self._library.name!r} is from "
                "the solver of version 0.1, and holds no current. Use the default library, or "
                "build yours again with `pulsarfit solve`, in a new folder."
            )

    @cached_property
    def r_ovc(self) -> np.ndarray:
        """[line]: the footpoint's distance from the magnetic axis, as a part of the rim's."""
        return self._library.r_ovc[self._lines].astype(np.float32)

    @cached_property
    def azimuth(self) -> np.ndarray:
        """[line]: magnetic azimuth in radians; 0 faces the equator and pi/2 the spin."""
        return self._library.azimuth[self._lines].astype(np.float32)

    def beyond(self, radius: float) -> np.ndarray:
        """The part of each segment outside `radius`: a step that keeps a fit continuous."""
        return self._mean(RADIUS, max(float(radius), 0.0))

    def harmonics(
        self, cos: float, sin: float, cos2: float = 0.0, sin2: float = 0.0
    ) -> np.ndarray | float:
        """[line]: exp(cos cos(azimuth) + sin sin(azimuth) + the same in twice the azimuth)."""
        if not (cos or sin or cos2 or sin2):
            return 1.0
        weights = np.array([cos, sin, cos2, sin2], np.float32)
        return np.exp(weights @ self._library.harmonics.take(self._lines, 1))
