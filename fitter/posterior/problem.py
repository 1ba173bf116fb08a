"""The posterior: a model, data sets and priors."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from fitter.base.lattice import evenly
from fitter.config.priors import Prior
from fitter.config.runfile import Run
from fitter.likelihood.dataset import Dataset, digest
from fitter.likelihood.views import Columns
from fitter.posterior.batches import BOLOMETRIC, CHUNK, Batches, Seen
from fitter.posterior.joint_priors import JointPriors
from forward_model.acceleration.flow import gap_fits
from forward_model.base.errors import InputError, OutOfRangeError
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

_BRIGHT_ABOVE = 0.1  # GeV; the beaming prior needs the photons from there on
_TRIALS = 512  # points that normalise the joint priors, to about 0.05 in the logarithm


class Problem:
    """A posterior, from `load`. Any sampler can drive it.

    Attributes
    ----------
    names
        The fitted parameters, in the order of ``theta``: the model's, then the nuisance
        parameters. Angles are in degrees, rates in 1/cm, and phases in turns.
    model
        Its `forward_model.Model`.
    notes
        What was assumed or left out on loading.

    Examples
    --------
    >>> problem = fitter.load("example")
    >>> thetas = problem.sample_prior(100, np.random.default_rng(0))
    >>> problem.log_posteriors(thetas).shape
    (100,)
    >>> parts = problem.log_prior(thetas[0]) + problem.log_likelihood(thetas[0])
    >>> bool(np.isclose(problem.log_posterior(thetas[0]), parts))
    True
    """

    left_open: Sequence[str] = ()
    """The keys of the run's `sampler` that were left to their defaults."""

    def __init__(
        self,
        model: Model,
        datasets: Sequence[Dataset],
        parameters: Mapping[str, Prior | float],
        run: Run,
        notes: Sequence[str] = (),
        files: Mapping[str, str] | None = None,
        own_datasets: Sequence[Dataset] = (),
    ) -> None:
        """`files` holds the data files' checksums; `own_datasets` are those that no file gave."""
        self.own_datasets = list(own_datasets)
        self.run = run
        self.datasets = [data.allowing_for(model.emitter.numerical_error) for data in datasets]
        self.notes, self.files = list(notes), dict(files or {})
        self.priors = {name: p for name, p in parameters.items() if isinstance(p, Prior)}
        self.fixed = {name: p for name, p in parameters.items() if not isinstance(p, Prior)}
        self.names = list(self.priors)
        self.model = model.of_fit(self.names, self.fixed)
        if not self.names:
            raise InputError(
                "Every parameter is fixed. Give one a prior, or use `pulsarfit model`."
            )
        self.joint = JointPriors.of(run, model.pulsar)
        lowest = min(dataset.lowest_energy for dataset in datasets)
        self._fast = model.above(min(lowest, _BRIGHT_ABOVE) if self.joint else lowest)
        self._physical = [name for name in parameters if name in model.defaults]
        self.batches = Batches(self._fast, self.datasets, parameters, bool(self.joint))
        priors = self.priors.values()
        self.periodic = np.array([prior.prior == "periodic" for prior in priors])
        self.logarithmic = np.array([prior.prior == "log-uniform" for prior in priors])
        self._bounds = np.array([prior.bounds for prior in priors]).T
        self._origin, end = self._natural(self._bounds)
        self._span = end - self._origin

    @property
    def simulated(self) -> bool:
        return any(dataset.simulated for dataset in self.datasets)

    @property
    def angle_priors(self) -> tuple[Prior | float, Prior | float]:
        """The prior or the fixed value of alpha, and of zeta."""
        settings: dict[str, Prior | float] = {**self.priors, **self.fixed}
        return settings["alpha"], settings["zeta"]

    def values(self, theta: ArrayLike) -> dict[str, float]:
        """Every parameter, fitted or fixed, by name."""
        theta = np.asarray(theta, float)
        if theta.shape != (len(self.names),):
            raise InputError(f"Give one value for each of {', '.join(self.names)}.")
        return dict(zip(self.names, theta.tolist(), strict=True)) | self.fixed

    def physical(self, values: Mapping[str, float]) -> dict[str, float]:
        """The model's own parameters."""
        return {name: values[name] for name in self._physical}

    def predict(self, values: Mapping[str, float]) -> Prediction:
        """The emission, at the energies of the data."""
        return self._fast.predict(**self.physical(values))

    def sample_prior(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """`count` draws by the generator `rng`, as [draw, parameter].

        Under the priors ``beaming`` and ``spin-down``, each costs several calls of the model.
        """
        if not self.joint:
            return self.sample_own_priors(count, rng)
        theta, (log_mean, log_most) = np.empty((0, len(self.names))), self.joint_norm
        while len(theta) < count:
            wanted = (count - len(theta)) * math.exp(log_most - log_mean)
            draws = self.sample_own_priors(min(math.ceil(wanted), 4096), rng)
            bars = log_most - rng.exponential(size=len(draws))
            theta = np.r_[theta, draws[self._log_joint(draws) > bars]]
        return theta[:count]

    def sample_own_priors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """As `sample_prior`, but without the joint priors."""
        theta = np.empty((0, len(self.names)))
        while len(theta) < count:
            draws = self.quantiles(rng.random((math.ceil(count / self.gap_mass), len(self.names))))
            theta = np.r_[theta, draws[[self._gap_fits(self.values(row)) for row in draws]]]
        return theta[:count]

    def _log_joint(self, thetas: np.ndarray) -> np.ndarray:
        """[point], not normalised."""
        assert self.joint
        values, count = self.columns(thetas), len(thetas)
        own = {name: values[name] for name in self._physical}
        _, seen, ok = self._fast.fold_many(
            own, count, np.empty((0, len(BOLOMETRIC))), BOLOMETRIC[None]
        )
        fluxes = np.vstack([seen.T, self._fast.sky_means(own, count)])
        return np.where(ok, self.joint.log_factors(fluxes, values["norm"]), -np.inf)

    @cached_property
    def joint_norm(self) -> tuple[float, float]:
        """ln of the joint priors' mean, and of their greatest value, under the parameters' own."""
        thetas = self.quantiles(evenly(_TRIALS, len(self.names)))
        factors = self._log_joint(thetas[[self._gap_fits(self.values(row)) for row in thetas]])
        if not np.isfinite(factors).any():
            self.predict(self.values(self.sample_own_priors(1, np.random.default_rng(0))[0]))
            raise InputError("The model gives no prediction in nearly all of the prior. Narrow it.")
        return float(logsumexp(factors) - math.log(len(factors))), float(factors.max())

    def log_joint_priors(self, seen: Seen, values: Columns) -> np.ndarray | float:
        """[point]: what they add to `log_priors`."""
        if not self.joint or seen.fluxes is None:
            return 0.0
        return self.joint.log_factors(seen.fluxes, values["norm"]) - self.joint_norm[0]

    def log_prior(self, theta: ArrayLike) -> float:
        """ln of the prior's density at `theta`, which has one value for each of `names`."""
        total = self._log_own_priors(values := self.values(theta))
        return (
            total + self._with_joint_priors(values)[1]
            if self.joint and total > -math.inf
            else total
        )

    def log_likelihood(self, theta: ArrayLike) -> float:
        """ln L of all the data at `theta`."""
        return self._log_likelihood(self._predicted(values := self.values(theta)), values)

    def columns(self, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter of `thetas[point]` as [point], with norm and phase_shift in any case."""
        given = {name: self.model.defaults[name] for name in ("norm", "phase_shift")} | self.fixed
        columns = {name: np.full(len(thetas), value, float) for name, value in given.items()}
        return columns | dict(zip(self.names, np.array(thetas.T, order="C"), strict=True))

    def log_priors(self, thetas: np.ndarray) -> np.ndarray:
        """[point], without the joint priors. It is left to the model to refuse a gap."""
        pairs = zip(self.priors.values(), thetas.T, strict=True)
        return sum([prior.log_densities(x) for prior, x in pairs], -np.log(self.gap_mass))

    def log_posteriors(self, thetas: ArrayLike) -> np.ndarray:
        """`log_posterior` of each row of `thetas`, faster; as emcee's `vectorize=True` wants it."""
        thetas = np.asarray(thetas, float)
        if thetas.ndim != 2 or thetas.shape[1] != len(self.names):
            raise InputError(f"Give rows of one value for each of {', '.join(self.names)}.")
        out = self.log_priors(thetas)
        allowed = np.flatnonzero(out > -np.inf)
        # Neighbours in the first parameter, which is alpha if fitted, read the same tables.
        allowed = allowed[np.argsort(thetas[allowed, 0], kind="stable")]
        for start in range(0, len(allowed), CHUNK):
            rows = allowed[start : start + CHUNK]
            values = self.columns(thetas[rows])
            seen = self.batches.observe(values)
            out[rows] += self.batches.log_likelihoods(seen, values)
            out[rows] += self.log_joint_priors(seen, values)
        return out

    def log_posterior(self, theta: ArrayLike) -> float:
        """ln(prior x likelihood) at `theta`; -inf outside the prior, where the model is not run."""
        values = self.values(theta)
        if (total := self._log_own_priors(values)) == -math.inf:
            return total
        prediction, joint = self._with_joint_priors(values)
        return total + joint + self._log_likelihood(prediction, values)

    def _log_own_priors(self, values: Mapping[str, float]) -> float:
        total = sum([prior.log_density(values[name]) for name, prior in self.priors.items()])
        return total - math.log(self.gap_mass) if self._gap_fits(values) else -math.inf

    def _predicted(self, values: Mapping[str, float]) -> Prediction | None:
        try:
            return self.predict(values)
        except OutOfRangeError:
            return None

    def _with_joint_priors(self, values: Mapping[str, float]) -> tuple[Prediction | None, float]:
        if not self.joint:
            return self._predicted(values), 0.0
        try:
            prediction, fluxes = self._fast.predict_with_fluxes(self.physical(values))
        except OutOfRangeError:
            return None, -math.inf
        norm = np.array([values.get("norm", 1.0)], float)
        return prediction, self.joint.log_factors(fluxes, norm).item() - self.joint_norm[0]

    def _log_likelihood(self, prediction: Prediction | None, values: Mapping[str, float]) -> float:
        if prediction is None:
            return -math.inf
        total = float(sum([data.log_likelihood(prediction, values) for data in self.datasets]))
        if math.isnan(total):
            raise FloatingPointError(f"The log likelihood is not a number at {values}.")
        return total

    def part_not_evaluated(self, count: int) -> float:
        """The part of the prior in which the model gives no prediction, from `count` draws."""
        draws = self.sample_own_priors(count, np.random.default_rng(0))
        return sum(self._predicted(self.values(theta)) is None for theta in draws) / count

    def _gap_fits(self, values: Mapping[str, Any]) -> bool:
        usual = self.model.defaults
        return "gap_center" not in usual or gap_fits(
            values.get("gap_center", usual["gap_center"]),
            values.get("gap_width", usual["gap_width"]),
        )

    @cached_property
    def gap_mass(self) -> float:
        """The part of the priors' product in which the gap lies within the polar cap."""
        if not {"gap_center", "gap_width"} & set(self.names):
            shares = np.full((1, len(self.names)), 0.5)
        else:  # a lattice with a different irrational step on each axis
            steps = np.where(np.array(self.names) == "gap_center", 1 / 4000, (5**0.5 - 1) / 2)
            shares = (np.arange(4000)[:, None] + 0.5) * steps % 1
        mass = np.mean([self._gap_fits(self.values(row)) for row in self.quantiles(shares)])
        if mass == 0:
            raise InputError("gap_center and gap_width must keep the gap within r_ovc = 0.5 to 1.")
        return float(mass)

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        priors = enumerate(self.priors.values())
        return np.stack([prior.quantile(shares[..., i]) for i, prior in priors], -1)

    def _natural(self, theta: np.ndarray) -> np.ndarray:
        return np.log(theta, out=np.array(theta, float), where=self.logarithmic)

    def to_unit(self, theta: np.ndarray) -> np.ndarray:
        """In a cube whose axes are linear in a parameter or, if log-uniform, in its logarithm."""
        unit = (self._natural(theta) - self._origin) / self._span
        return np.where(self.periodic, unit % 1, unit)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        theta = self._origin + np.where(self.periodic, unit % 1, unit) * self._span
        return np.clip(np.exp(theta, out=theta, where=self.logarithmic), *self._bounds)

    def slope(self, unit: np.ndarray) -> np.ndarray:
        """d(parameter) / d(unit)."""
        return self._span * np.where(self.logarithmic, self.from_unit(unit), 1)

    def log_slope(self, thetas: np.ndarray) -> np.ndarray:
        """[point]: ln of the volume of parameters in a unit of the cube's."""
        return np.log(self._span).sum() + np.log(thetas[..., self.logarithmic]).sum(-1)

    def log_target(self, unit: np.ndarray) -> np.ndarray:
        """The unnormalised log posterior of each row, as a density in the unit cube."""
        thetas = self.from_unit(unit)
        inside = (((unit >= 0) & (unit <= 1)) | self.periodic).all(1)
        return self.log_slope(thetas) + self.log_posteriors(
            np.where(inside[:, None], thetas, np.nan)
        )

    def data_checksums(self) -> dict[str, str]:
        return {dataset.name: dataset.checksum() for dataset in self.datasets}

    def sources(self) -> set[str]:
        """Checksums of the data as the user gave them, however they are then read."""
        return {dataset.checksum() for dataset in self.own_datasets} | set(self.files.values())

    def _joint_words(self) -> list[str]:
        return [repr((self.run.priors, self.run.pulsar.distance_error))] * bool(self.joint)

    def fingerprint(self) -> dict[str, str]:
        """What a chain depends on. The model is known by its settings and a trial prediction."""
        probe = self.values(self.sample_own_priors(1, np.random.default_rng(0))[0])
        try:
            flux = self.model.predict(**self.physical(probe)).dnde(
                [0.01, 0.1], np.linspace(0, 1, 5)
            )
        except OutOfRangeError:
            flux = np.zeros(1)
        return {
            "data": digest(*sorted(self.data_checksums().values())),
            "model": digest(self.model.describe(), *(f"{value:.2e}" for value in flux.ravel())),
            "priors": digest(repr(self.priors), repr(self.fixed), *self._joint_words()),
        }
