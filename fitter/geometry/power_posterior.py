"""The pulsar's own angles: a power posterior of the current sheet (Grunwald and van Ommen 2017).

    p(alpha, zeta) ~ prior x selection x integral of L^POWER over all else

L is the fit's own likelihood of the light curves' shapes. The sheet is not the pulsar, and a power
below 1 allows for that. The integral is a sum over fixed quasi-random points, so it has no seed.
docs/geometry.md says how the constants were chosen, and how well the intervals hold.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from fitter.base.executor import one_thread
from fitter.geometry.angular import Angular, EarlierAngles
from fitter.geometry.grid import ANY_ALPHA, ANY_ZETA, NODES, AngleMap, AnglePrior, Spread
from fitter.inference.mixture import log_sum
from fitter.likelihood.dataset import Columns, Dataset
from fitter.likelihood.light_curves import LightCurves, light_curves_in
from fitter.likelihood.measured import NUISANCE
from forward_model.base.pulsar import VELA
from forward_model.emission.radiation import BASIS
from forward_model.observables.model import Model

POWER = 0.45
UNLIKE_THE_SHEET = 0.1
"""The share of the posterior that stays the prior, for a pulsar that the sheet does not suit."""
BEAMING_ERROR = 0.3
"""Of ln(beaming factor): another law lights the rest of the sky otherwise."""
_POINTS, _CHUNK = 2**14, 64
_ERRORS = NUISANCE["profile_error"].quantile((np.arange(20) + 0.5) / 20)
_USUAL_ERROR = 0.3  # of the light curves, at which likely phase shifts are sought


class PowerPosterior:
    """Of the light curves among `datasets`, with any radio pulse and any earlier result.

    `points` are even in both angles. Their `weight` is the posterior over the isotropic prior,
    but for a factor.
    """

    @one_thread()
    def __init__(self, datasets: Sequence[Dataset], power: float = POWER) -> None:
        from scipy.stats import qmc  # which loads slowly

        shares = qmc.Sobol(6, scramble=False).random(_POINTS) + 0.5 / _POINTS
        shares = shares[np.argsort(shares[:, 0])]  # neighbours in alpha read the same maps
        alpha, zeta, any_shift = 5 + 85 * shares[:, 0], 3 + 87 * shares[:, 1], shares[:, 2]
        self.points = {"alpha": alpha, "zeta": zeta, "sheet_index": 0.6 + 2.4 * shares[:, 3]}
        # Shapes hang on the star only through the cutoff, which these rates put at 0.9 to 7 GeV.
        self.points["r_acc"] = 0.3 * (5 / 0.3) ** shares[:, 4]
        sheet, parts = Model(VELA, "current-sheet"), []
        curves = [d.allowing_for(sheet.emitter.numerical_error) for d in light_curves_in(datasets)]
        for rows in np.arange(_POINTS).reshape(-1, _CHUNK):
            some = {name: column[rows] for name, column in self.points.items()}
            parts.append(_judged(sheet, curves, some, any_shift[rows], power))
        self._beaming, shift, levels = np.concatenate(parts, 1)

        # A pulsar is found where it shines. An earlier result has allowed for that already.
        chained = any(isinstance(data, EarlierAngles) for data in datasets)
        selection = np.ones(_POINTS) if chained else 1 / self._beaming
        likelihood, on_sphere = np.exp(levels - levels.max()), np.sin(np.radians([alpha, zeta]))
        likelihood /= np.average(likelihood, weights=selection * on_sphere.prod(0))
        like, unlike = (1 - UNLIKE_THE_SHEET) * likelihood, np.full(_POINTS, UNLIKE_THE_SHEET)
        for data in datasets:
            if isinstance(data, Angular):
                like *= data.density(alpha, zeta, shift)
                unlike *= data.density(alpha, zeta, any_shift)
        self.weight = selection * (like + unlike)
        self.points["phase_shift"] = np.where(
            shares[:, 5] * (like + unlike) < like, shift, any_shift
        )

    @cached_property
    def map(self) -> AngleMap:
        return AngleMap.smoothed(self.points["alpha"], self.points["zeta"], self.weight)

    def beaming_factor(self, alpha: AnglePrior, zeta: AnglePrior) -> Spread:
        """f_Omega = L / (4 pi d^2 F), under these priors on the angles."""
        # Each point takes every error, since narrow priors leave only a few points.
        errors = np.exp(BEAMING_ERROR * ndtri((np.arange(40) + 0.5) / 40))
        weights = np.repeat(self._weights_under(alpha, zeta), len(errors))
        return Spread.of(np.outer(self._beaming, errors).ravel(), weights)

    def draws(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Of the `points`, under isotropic priors."""
        chosen = rng.choice(_POINTS, count, p=self._weights_under(ANY_ALPHA, ANY_ZETA))
        return {name: column[chosen] for name, column in self.points.items()}

    def _weights_under(self, alpha: AnglePrior, zeta: AnglePrior) -> np.ndarray:
        weights = self.weight.copy()
        for name, density in zip(("alpha", "zeta"), self.map.densities(alpha, zeta), strict=True):
            weights *= np.interp(self.points[name], NODES, density)
        return weights / weights.sum()


def _judged(
    sheet: Model, curves: Sequence[LightCurves], points: Columns, shares: np.ndarray, power: float
) -> np.ndarray:
    """[beaming factor | phase shift | ln of the mean of L^power over shift and error, point].

    That mean is by importance sampling, from one shift a point: the quantile `shares` of a rough
    posterior.
    """
    count, responses = len(shares), [data.response for data in curves]
    channels = np.vstack(responses), np.ones((1, BASIS))
    profiles, towards_us, _, on_sky = sheet.fold_many(points, count, *channels, on_sky=True)
    beaming = on_sky[1] / (towards_us[:, 0] + 1e-100)
    by_dataset = np.split(profiles, np.cumsum([len(rows) for rows in responses])[:-1], 1)
    shapes = {data: data.as_bright(own) for data, own in zip(curves, by_dataset, strict=True)}
    values = {data.parameter("profile_error"): np.full(count, _USUAL_ERROR) for data in curves}
    values |= {"norm": np.ones(count), "zeta": points["zeta"]}
    proposal = np.prod([data.likely_shifts(shapes[data], values) for data in curves], 0) ** 0.5
    steps = proposal.shape[1]
    order = (proposal.argmax(1)[:, None] + np.arange(steps)) % steps  # whatever the zero of phase
    below = np.cumsum(np.take_along_axis(proposal, order, 1), 1)
    chosen = order[np.arange(count), np.sum(below < shares[:, None] * below[:, -1:], 1)]
    values["phase_shift"] = chosen / steps
    level = -np.log(proposal[np.arange(count), chosen] / proposal.mean(1))
    for data in curves:
        level += log_sum(power * data.likely_errors(shapes[data], values, _ERRORS).T)
    return np.array([beaming, values["phase_shift"], level])
