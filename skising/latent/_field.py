"""The Ising distribution as a latent variable model."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import BaseEstimator

from skising._data.patterns import row_slices
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.latent_field import SpinFieldLaw, Spins, log_bernoulli_partition
from skising._estimators.core import check_sample_count
from skising._options import check_integer, check_number, check_option
from skising._parameters import check_ising_params, check_vector, without_diagonal
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import derive_seed, draw_seed, generator
from skising._solvers.latent_field.latent_couplings import latent_couplings
from skising._values import Estimate, FloatArray, LatentParams, RandomState, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning
from skising.latent._arguments import ising_model

_BYTES_PER_ENTRY = 9
_CENTRING_SAMPLES = 512
_LEAST_EFFECTIVE_CHAINS = 20


class JointSample(NamedTuple):
    """Spins with their latent fields. Units lie along the last axis.

    Attributes
    ----------
    spins : ndarray of dtype int8
        Values of ±1.
    fields : ndarray
        The latent fields, of the same shape.
    """

    spins: NDArray[np.int8]
    fields: FloatArray


class LatentField:
    """The joint distribution of Ising spins s and their latent field r.

    ``P(s, r) ∝ exp(-½ (r - h)·J⁻¹·(r - h) + r·s)``, for ±1 spins and a positive definite `J`.
    Summing out r gives the Ising distribution ``exp(h·s + ½ s·J·s)``. The diagonal of `J` shapes
    the field, and leaves the spins alone.

    Parameters
    ----------
    h : array-like of shape (n_units,)
        Fields on the spins.
    J : array-like of shape (n_units, n_units)
        Symmetric couplings.
    diagonal : {"auto", "given", "min_trace", "optimize"} or array-like, default="auto"
        The diagonal of `J`, as for the estimators. "auto" keeps the given one, unless that is all
        zeros, when it means "min_trace".
    condition_number : float or None, default=10
        The condition number that a ridge gives to the "min_trace" matrix.

    Attributes
    ----------
    h : ndarray of shape (n_units,)
        The fields.
    J : ndarray of shape (n_units, n_units)
        The couplings, with their diagonal.

    Examples
    --------
    >>> from skising.latent import LatentField
    >>> field = LatentField([0.2, 0.0], [[1.0, 0.9], [0.9, 1.0]])
    >>> field.fields_given_spins([1, -1]).mean
    array([ 0.3, -0.1])
    >>> spins, fields = field.sample(1000, random_state=0)
    >>> field.log_density(fields).shape
    (1000,)
    """

    def __init__(
        self,
        h: ArrayLike,
        J: ArrayLike,
        *,
        diagonal: str | ArrayLike = "auto",
        condition_number: float | None = 10,
    ) -> None:
        fields, couplings = check_ising_params(h, J)
        if condition_number is not None:
            condition_number = check_number(condition_number, "condition_number", above=1)
        rule, hollow = _diagonal_rule(diagonal, np.diag(couplings)), without_diagonal(couplings)
        with single_threaded_blas():
            couplings = latent_couplings(fields, hollow, rule, condition_number)
        self._law = SpinFieldLaw(fields, couplings)
        self._ising = IsingDistribution(fields, hollow)

    @classmethod
    def from_estimator(cls, estimator: BaseEstimator) -> Self:
        """Return the latent field of an estimator's `h_` and `latent_J_`.

        Parameters
        ----------
        estimator : fitted estimator
            One with Ising parameters, or a pipeline, search or frozen estimator that ends in one.
            For a Cox approximation, this is the Ising field that it approximates.

        Returns
        -------
        LatentField
            The joint distribution.
        """
        model = ising_model(estimator)
        field = cls(model.h_, model.latent_J_, diagonal="given")
        if isinstance(model._distribution, IsingDistribution):
            field._ising = model._distribution
        return field

    @property
    def h(self) -> FloatArray:
        return self._law.h

    @property
    def J(self) -> FloatArray:
        return self._law.J

    def log_density(self, fields: ArrayLike, *, spins: ArrayLike | None = None) -> FloatArray:
        """Return the normalised ``log P(r)``, or ``log P(s, r)`` if spins are given.

        Parameters
        ----------
        fields : array-like of shape (..., n_units)
            Values of the latent field.
        spins : array-like of shape (..., n_units), default=None
            Patterns, as ±1 or 0/1.

        Returns
        -------
        ndarray of shape (...)
            Log densities. They all share the standard error of `log_partition`.
        """
        r = self._check_points(fields, "fields")
        if not self._law.has_density:
            raise ValueError("J is singular, so the field has no density. Add to its diagonal.")
        if spins is None:
            tilt = log_bernoulli_partition(r)
        else:
            tilt = np.sum(r * self._check_spins(spins), axis=-1)
        return self._law.log_gaussian(r) + tilt - self.log_partition().value

    def spins_given_fields(self, fields: ArrayLike) -> FloatArray:
        """Return ``P(s_i = +1 | r) = 1 / (1 + exp(-2 r_i))``. Given r, the spins are independent.

        Parameters
        ----------
        fields : array-like of shape (..., n_units)
            Values of the latent field.

        Returns
        -------
        ndarray of shape (..., n_units)
            Probabilities.
        """
        return np.asarray(expit(2 * self._check_points(fields, "fields")))

    def fields_given_spins(self, spins: ArrayLike) -> LatentParams:
        """Return the parameters of the Gaussian ``P(r | s) = N(h + J s, J)``.

        Parameters
        ----------
        spins : array-like of shape (..., n_units)
            Patterns, as ±1 or 0/1.

        Returns
        -------
        LatentParams
            A mean for each pattern, and the covariance that they share.
        """
        return LatentParams(self._law.mean_fields(self._check_spins(spins)), self.J.copy())

    def log_partition(self, *, n_jobs: int | None = None) -> Estimate:
        """Return ``log Σ_s exp(h·s + ½ s·J·s)``, which includes half the trace of `J`.

        Parameters
        ----------
        n_jobs : int, default=None
            Workers for joblib.

        Returns
        -------
        Estimate
            Exact for few units. Less ``J.trace() / 2``, it is the estimators' `log_partition`.
        """
        with single_threaded_blas():
            value, stderr = self._ising.log_partition(n_jobs)
        return Estimate(value + float(np.trace(self.J)) / 2, stderr)

    def log_partition_integral(
        self,
        *,
        n_chains: int = 512,
        n_steps: int = 200,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> Estimate:
        """Estimate `log_partition` from its integral form, ``Z = ∫ Π 2cosh(r_i) N(r | h, J) dr``.

        This is annealed importance sampling of the field. It warns if a few chains carry the
        weight, or if it disagrees with the sum over spins, as it can with several modes.

        Parameters
        ----------
        n_chains : int, default=512
            Independent annealing runs.
        n_steps : int, default=200
            Steps of each run.
        random_state : int, Generator or RandomState, default=None
            Seeds the runs.
        n_jobs : int, default=None
            Workers for joblib.

        Returns
        -------
        Estimate
            log Z in nats, with its standard error.
        """
        n_chains = check_integer(n_chains, "n_chains", at_least=2)
        n_steps, seed = check_integer(n_steps, "n_steps", at_least=1), draw_seed(random_state)
        with single_threaded_blas():
            centre = _as_spins(self._ising.rough_sample(_CENTRING_SAMPLES, n_jobs)).mean(axis=0)
        integral, n_effective = self._law.integrate(centre, n_chains, n_steps, seed, n_jobs)
        _warn_if_unreliable(integral, n_effective, self.log_partition(n_jobs=n_jobs))
        return integral

    def sample(
        self, n_samples: int = 1, random_state: RandomState = None, *, n_jobs: int | None = None
    ) -> JointSample:
        """Draw effectively independent pairs: Ising spins, and then their fields.

        Parameters
        ----------
        n_samples : int, default=1
            The number of pairs.
        random_state : int, Generator or RandomState, default=None
            Seeds the draw.
        n_jobs : int, default=None
            Workers for joblib.

        Returns
        -------
        JointSample
            Spins and fields, each of shape (n_samples, n_units).
        """
        n_samples = check_sample_count(n_samples, len(self.h), _BYTES_PER_ENTRY)
        seed = draw_seed(random_state)
        with single_threaded_blas():
            spins = _as_spins(self._ising.sample(n_samples, seed, n_jobs))
            rng, fields = generator(seed, "fields"), np.empty(spins.shape)
            for part in row_slices(*spins.shape):
                fields[part] = self._law.draw_fields(spins[part], rng)
        return JointSample(spins, fields)

    def run_chains(
        self,
        n_steps: int,
        *,
        n_chains: int = 64,
        start: ArrayLike | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> JointSample:
        """Run Markov chains that draw the whole field given the spins, then all spins given it.

        Every step is returned, so neighbouring steps are correlated, and a chain seldom crosses
        between distant modes. For independent draws, use `sample`.

        Parameters
        ----------
        n_steps : int
            Steps of each chain.
        n_chains : int, default=64
            Independent chains. Ignored if `start` is a matrix.
        start : array-like of shape (n_units,) or (n_chains, n_units), default=None
            The spins before the first step, as ±1 or 0/1. None draws them from the Ising
            distribution, so that no burn-in is needed.
        random_state : int, Generator or RandomState, default=None
            Seeds the chains.
        n_jobs : int, default=None
            Workers for joblib.

        Returns
        -------
        JointSample
            Spins and fields, each of shape (n_chains, n_steps, n_units).
        """
        n_steps, seed = check_integer(n_steps, "n_steps", at_least=1), draw_seed(random_state)
        n_chains = check_integer(n_chains, "n_chains", at_least=1)
        spins = None if start is None else self._check_spins(start)
        if spins is not None and spins.ndim > 1:
            spins = spins.reshape(-1, len(self.h))
            n_chains = len(spins)
        check_sample_count(n_chains * n_steps, len(self.h), _BYTES_PER_ENTRY)
        if spins is None:
            spins = self.sample(n_chains, derive_seed(seed, "start"), n_jobs=n_jobs).spins
        spins = np.broadcast_to(spins, (n_chains, len(self.h)))
        return JointSample(*self._law.run_chains(spins, n_steps, seed, n_jobs))

    def _check_points(self, values: ArrayLike, name: str) -> FloatArray:
        points = np.asarray(values, dtype=np.float64)
        if points.shape[-1:] != self.h.shape:
            raise ValueError(
                f"{name} must have {len(self.h)} units along its last axis; got shape "
                f"{points.shape}."
            )
        if not np.isfinite(points).all():
            raise ValueError(f"{name} contains NaN or infinity.")
        return points

    def _check_spins(self, values: ArrayLike) -> Spins:
        spins = self._check_points(values, "spins")
        if not (np.isin(spins, (-1, 1)).all() or np.isin(spins, (0, 1)).all()):
            raise ValueError("spins must be coded as ±1 or as 0/1.")
        return _as_spins((spins > 0).astype(np.int8))


def _as_spins(rows: Rows) -> Spins:
    return (2 * rows - 1).astype(np.int8, copy=False)


def _diagonal_rule(diagonal: str | ArrayLike, given: FloatArray) -> str | FloatArray:
    if not isinstance(diagonal, str):
        return check_vector(diagonal, "diagonal", len(given))
    if check_option(diagonal, "diagonal", ("auto", "given", "min_trace", "optimize")) == "auto":
        return given if given.any() else "min_trace"
    return given if diagonal == "given" else diagonal


def _warn_if_unreliable(integral: Estimate, n_effective: float, total: Estimate) -> None:
    gap = abs(integral.value - total.value)
    if n_effective < _LEAST_EFFECTIVE_CHAINS:
        cause = f"about {n_effective:.0f} of its chains carry the weight"
    elif gap > 5 * math.hypot(integral.stderr, total.stderr) + 1e-8:
        cause = f"it is {gap:.3g} nat from the sum over spins, so it has missed part of the field"
    else:
        return
    warn(
        MonteCarloWarning(
            f"The integral for log Z and its error are unreliable: {cause}. Raise n_steps and "
            "n_chains, or use log_partition()."
        )
    )
