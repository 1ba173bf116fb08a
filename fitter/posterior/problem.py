"""The posterior: a model, data sets and priors."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from fitter.base.notes import Notes
from fitter.inference.priors import Prior, Priors
from fitter.inference.settings import Settings
from fitter.likelihood.dataset import Columns, DataEntry, Dataset
from fitter.likelihood.measured import Measured
from fitter.posterior.batches import BOLOMETRIC, Batches, Observed, chunks
from fitter.posterior.joint_priors import JointPriors
from fitter.run.options import Run
from forward_model.acceleration.gap import gap_fits
from forward_model.base.errors import InputError
from forward_model.observables.model import Model
from forward_model.observables.prediction import Prediction

ANGLES = "alpha", "zeta"
_BRIGHT_ABOVE = 0.1  # GeV; the beaming prior needs the photons from there on
_TRIALS = 512  # points that normalise the joint priors
JOINT_NORM_ERROR = 0.05  # of the logarithm, for so many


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

    latent: Sequence[str] = ()
    """The model's parameters that are integrated out."""

    def __init__(
        self,
        model: Model,
        datasets: Sequence[Dataset],
        parameters: Mapping[str, Prior | float],
        run: Run,
        notes: Notes | None = None,
        files: Mapping[str, str] | None = None,
    ) -> None:
        """`files` holds the data files' checksums."""
        self.run, self.notes, self.files = run, notes or Notes(), dict(files or {})
        error = model.emitter.numerical_error
        self.datasets = [d.allowing_for(error) if isinstance(d, Measured) else d for d in datasets]
        self.fixed = {name: p for name, p in parameters.items() if not isinstance(p, Prior)}
        self.names = [name for name in parameters if name not in self.fixed]
        if not self.names:
            raise InputError(
                "Every parameter is fixed. Give one a prior, or use `pulsarfit model`."
            )
        self.priors = Priors({name: p for name, p in parameters.items() if isinstance(p, Prior)})
        model = model.for_varying(self.names)
        self.model = model.of_fit(self.names, self.fixed)
        self.joint = JointPriors.of(run, model.pulsar)
        lowest = min(dataset.lowest_energy for dataset in datasets)
        self._fast = model.above(min(lowest, _BRIGHT_ABOVE) if self.joint else lowest)
        self._physical = [name for name in parameters if name in model.defaults]
        self._constant: dict[str, Any] = {
            name: model.defaults[name] for name in ("norm", "phase_shift") if name not in parameters
        } | self.fixed
        every = [*parameters, *self.latent]
        self.batches = Batches(self._fast, self.datasets, every, bool(self.joint))

    @property
    def common(self) -> "Problem":
        """The problem without `latent` parameters."""
        return self

    def log_posteriors(self, thetas: ArrayLike) -> np.ndarray:
        """`log_posterior` of each row of `thetas`, faster; as emcee's `vectorize=True` wants it."""
        thetas = np.asarray(thetas, float)
        if thetas.ndim != 2 or thetas.shape[1] != len(self.names):
            raise InputError(f"Give one value for each of {', '.join(self.names)}.")
        out = self.priors.log_density(thetas)
        for rows in chunks(thetas, (out > -np.inf).nonzero()[0]):
            values = self.columns(thetas[rows])
            out[rows] += self.log_factors(self.common.batches.observe(values), values)
        return out

    def log_factors(self, seen: Observed, values: Columns) -> np.ndarray:
        """[point]: ln of the posterior over the product of the parameters' own priors."""
        total = self.batches.log_likelihoods(seen, values) - math.log(self.gap_mass)
        if self.joint:
            total += self.joint.log_factors(seen.folded, values["norm"]) - self.joint_norm[0]
        return total

    def log_posterior(self, theta: ArrayLike) -> float:
        """ln(prior x likelihood) at `theta`; -inf outside the prior, where the model is not run."""
        return self.log_posteriors(np.asarray(theta, float)[None]).item()

    def log_prior(self, theta: ArrayLike) -> float:
        """ln of the prior's density at `theta`, which has one value for each of `names`."""
        thetas = np.array([[*self.values(theta).values()][: len(self.names)]])
        total = self.priors.log_density(thetas).item() - math.log(self.gap_mass)
        if total == -math.inf or not self._gap_fits(thetas):
            return -math.inf
        return total + self._log_joint(thetas).item() - self.joint_norm[0] if self.joint else total

    def log_likelihood(self, theta: ArrayLike) -> float:
        """ln L of all the data at `theta`."""
        self.model.complete(self.physical(self.values(theta)))  # which checks the limits
        values = self.columns(np.array([theta], float))
        return self.batches.log_likelihoods(self.batches.observe(values), values).item()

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
            shares = rng.random((math.ceil(count / self.gap_mass), len(self.names)))
            draws = self.priors.quantiles(shares)
            theta = np.r_[theta, draws[self._gap_fits(draws)]]
        return theta[:count]

    def _log_joint(self, thetas: np.ndarray) -> np.ndarray:
        """[point], not normalised."""
        assert self.joint
        values, count = self.columns(thetas), len(thetas)
        own = {name: values[name] for name in self._physical}
        folded = self._fast.fold_many(own, count, BOLOMETRIC[None][:0], BOLOMETRIC[None], True)
        return np.where(folded.ok, self.joint.log_factors(folded, values["norm"]), -np.inf)

    @cached_property
    def joint_norm(self) -> tuple[float, float]:
        """ln of the joint priors' mean, and of their greatest value, under the parameters' own."""
        thetas = self.priors.quantiles(_evenly(_TRIALS, len(self.names)))
        factors = self._log_joint(thetas[self._gap_fits(thetas)])
        if not np.isfinite(factors).any():
            self.try_the_model()
            raise InputError("The model gives no prediction in nearly all of the prior. Narrow it.")
        return float(logsumexp(factors) - math.log(len(factors))), float(factors.max())

    def _gap_fits(self, thetas: np.ndarray) -> np.ndarray:
        """[point]"""
        values: dict[str, Any] = self.model.defaults | self.columns(thetas)
        fits = "gap_center" not in values or gap_fits(values["gap_center"], values["gap_width"])
        return np.broadcast_to(fits, len(thetas))

    @cached_property
    def gap_mass(self) -> float:
        """The part of the priors' product in which the gap lies within the polar cap."""
        # A lattice with a different irrational step on each axis.
        steps = np.where(np.array(self.names) == "gap_center", 1 / 4000, (5**0.5 - 1) / 2)
        mass = self._gap_fits(
            self.priors.quantiles((np.arange(4000)[:, None] + 0.5) * steps % 1)
        ).mean()
        if mass == 0:
            raise InputError("gap_center and gap_width must keep the gap within r_ovc = 0.5 to 1.")
        return float(mass)

    def try_the_model(self) -> None:
        """At a draw from the prior, so that it can give its reason for refusing."""
        self.predict(self.values(self.sample_own_priors(1, np.random.default_rng(0))[0]))

    def part_not_evaluated(self, count: int) -> float:
        """The part of the prior in which the model gives no prediction, from `count` draws."""
        draws = self.sample_own_priors(count, np.random.default_rng(0))
        return float(np.mean(~self.common.batches.observe(self.columns(draws)).folded.ok))

    def values(self, theta: ArrayLike) -> dict[str, float]:
        """Every parameter, fitted or fixed, by name."""
        theta = np.asarray(theta, float)
        if theta.shape != (len(self.names),):
            raise InputError(f"Give one value for each of {', '.join(self.names)}.")
        return dict(zip(self.names, theta.tolist(), strict=True)) | self.fixed

    def columns(self, thetas: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter of `thetas[point]` as [point], with norm and phase_shift in any case."""
        columns = dict(zip(self.names, thetas.T.copy(), strict=True))
        return columns | {
            name: np.full(len(thetas), x, float) for name, x in self._constant.items()
        }

    def latent_draws(self, thetas: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Each of `latent` as [point], from its posterior at `thetas[point]`."""
        return {}

    def physical(self, values: Mapping[str, float]) -> dict[str, float]:
        """The model's own parameters."""
        given = {**self.fixed, **values}
        return {name: given[name] for name in self._physical}

    def predict(self, values: Mapping[str, float]) -> Prediction:
        """The emission, at the energies of the data."""
        return self._fast.predict(**self.physical(values))

    @property
    def simulated(self) -> bool:
        return any(dataset.simulated for dataset in self.datasets)

    @property
    def angle_priors(self) -> tuple[Prior | float, Prior | float]:
        """The prior or the fixed value of alpha, and of zeta."""
        settings: dict[str, Prior | float] = {**self.priors, **self.fixed}
        return settings["alpha"], settings["zeta"]

    @property
    def settings(self) -> Settings:
        run, sampler = self.run, self.run.sampler
        search = run.search.effort, run.search.starts
        return Settings(run.seed, run.quick, *search, sampler.shape, sampler.max_steps)

    def data_checksums(self) -> dict[str, str]:
        return {dataset.name: dataset.checksum() for dataset in self.datasets}

    def sources(self) -> set[str]:
        """Checksums of the data as the user gave them, however they are then read."""
        return sources_of(list(map(DataEntry.of, self.datasets)), self.files)


def sources_of(data: Sequence[DataEntry], files: Mapping[str, str]) -> set[str]:
    return {entry.checksum for entry in data if entry.kind == "custom"} | set(files.values())


def _evenly(count: int, size: int) -> np.ndarray:
    """[count, size]: a Kronecker sequence, which fills the unit cube more evenly than chance."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (size + 1))
    shares = 0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, size + 1)
    return np.clip(shares % 1, 1e-9, 1 - 1e-9)
