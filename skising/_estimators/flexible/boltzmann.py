"""The restricted Boltzmann machine, with a normalised score."""

from dataclasses import field
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array

from skising import _schema as schema
from skising._data.patterns import Patterns
from skising._distributions.flexible.boltzmann import Machine
from skising._distributions.flexible.sums import MAX_LISTED_UNITS
from skising._estimators.base import BaseBinaryModel, ImputeMixin, PartitionMixin
from skising._estimators.core import with_parameters
from skising._options import check_flag, check_integer, check_method, count_or_auto, number_or_auto
from skising._parameters import check_vector
from skising._solvers.flexible.boltzmann import MAX_WEIGHT, automatic_steps, fit_machine
from skising._values import FloatArray, RandomState
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning

_MAX_COMPONENTS = 4096


@with_parameters
class RestrictedBoltzmannMachine(
    ImputeMixin, PartitionMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseBinaryModel
):
    """Binary hidden units, each coupled to every visible one.

    ``P(x) ∝ Σ_y exp(intercept_visible_·x + intercept_hidden_·y + y·components_·x)``, where `x`
    and `y` are 0/1, as in scikit-learn's ``BernoulliRBM``. Unlike there, `score_samples` is the
    normalised log-probability. It is exact if either layer has at most 20 units, and otherwise
    carries the Monte Carlo error of log Z.

    Parameters
    ----------
    n_components : int, default=16
        The number of hidden units.
    alpha : "auto" or float, default="auto"
        The objective adds ``½ alpha Σ components_²`` to the mean negative log-likelihood. "auto"
        is 1 / n_samples, a standard normal prior.
    method : {"auto", "exact", "mcmc"}, default="auto"
        Whether the states of the smaller layer are listed, which "auto" does up to 20 units, or
        summed by Monte Carlo.
    max_iter : "auto" or int, default="auto"
        The number of stochastic gradient steps. "auto" is 15,000, and fewer for few rows.
    <BINARIZE>
    <MISSING>
    random_state : int, Generator or RandomState, default=None
        Seeds the fit, which ends near one of many local maxima, and the Monte Carlo sums.
    n_jobs : int, default=None
        The workers for Monte Carlo sums and missing entries. It does not change the result.
    verbose : int, default=0
        If positive, the mismatch of the rates is printed to standard error as it is corrected.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_units)
        The weights between hidden and visible units.
    intercept_visible_ : ndarray of shape (n_units,)
        The visible units' biases.
    intercept_hidden_ : ndarray of shape (n_components,)
        The hidden units' biases.
    converged_ : bool
        Whether the rates of fresh draws match the data's, which they do not if a mode is amiss.
    n_iter_ : int
        The number of gradient steps.
    <UNITS>

    Examples
    --------
    >>> import numpy as np
    >>> from skising import RestrictedBoltzmannMachine
    >>> rates = np.repeat([0.1, 0.8], [700, 300])[:, None]
    >>> X = np.random.default_rng(0).random((1000, 20)) < rates
    >>> model = RestrictedBoltzmannMachine(1, random_state=0).fit(X)
    >>> np.sort(model.transform(X[[0, -1]]).round(2), axis=None)
    array([0., 1.])
    """

    _distribution: Machine = field(init=False)
    _stored: ClassVar[schema.State] = {
        **schema.distribution(
            machine=schema.Record(
                Machine,
                visible_bias=schema.VECTOR,
                hidden_bias=schema.Array(("components",)),
                W=schema.Array(("units", "components")),
                seed=schema.COUNT,
                method=schema.METHOD,
                landmarks=schema.LANDMARKS,
            )
        ),
        "components_": schema.Array(("components", "units")),
        "intercept_visible_": schema.VECTOR,
        "intercept_hidden_": schema.Array(("components",)),
    }

    n_components: int = field(default=16, kw_only=False)
    alpha: float | str = "auto"
    method: str = "auto"
    max_iter: int | str = "auto"
    binarize: float | str = "auto"
    missing: str = "error"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit_params(
        self, components: ArrayLike, intercept_visible: ArrayLike, intercept_hidden: ArrayLike
    ) -> Self:
        """Set the model from its weights, such as those of a fitted ``BernoulliRBM``.

        Parameters
        ----------
        components : array-like of shape (n_hidden, n_units)
            The weights between 0/1 hidden and visible units. They override `n_components`.
        intercept_visible : array-like of shape (n_units,)
            The visible units' biases.
        intercept_hidden : array-like of shape (n_hidden,)
            The hidden units' biases.

        Returns
        -------
        self
            The fitted estimator.
        """
        visible = check_vector(intercept_visible, "intercept_visible")
        hidden = check_vector(intercept_hidden, "intercept_hidden")
        W = np.array(check_array(components, input_name="components").T, np.float64, order="C")
        if W.shape != (len(visible), len(hidden)):
            shape = len(hidden), len(visible)
            raise ValueError(f"components must have shape {shape}; got {W.T.shape}.")
        if any(np.sort(np.abs(m))[:, -20:].sum(axis=1).max() > 20 * MAX_WEIGHT for m in (W, W.T)):
            raise ValueError(
                "components is too large: the sizes of a unit's 20 largest weights may sum to at "
                f"most {20 * MAX_WEIGHT}."
            )
        method = check_method(self.method, min(W.shape), MAX_LISTED_UNITS)
        with self._fitting(len(visible), intercept_visible):
            self._hold(Machine(visible, hidden, W, self._seed, method))
            self.converged_, self.n_iter_ = True, 1
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the probability that each hidden unit is active, given each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Given the observed entries, if some are missing.
        """
        return self._map_rows(X, lambda rows: self._distribution.hidden_rates(rows, self.n_jobs))

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _fit_patterns(self, patterns: Patterns) -> None:
        size = check_integer(self.n_components, "n_components", at_least=1, at_most=_MAX_COMPONENTS)
        n_steps = count_or_auto(self.max_iter, "max_iter", at_least=1, at_most=10**9)
        self.n_iter_ = n_steps or automatic_steps(patterns)
        machine, z, self.converged_ = fit_machine(
            patterns,
            n_hidden=size,
            alpha=number_or_auto(self.alpha, "alpha", above=0) or 1 / patterns.total_weight,
            n_steps=self.n_iter_,
            method=check_method(self.method, min(size, patterns.n_units), MAX_LISTED_UNITS),
            seed=self._seed,
            n_jobs=self.n_jobs,
            verbose=check_flag(self.verbose, "verbose"),
        )
        self._hold(machine)
        if not self.converged_:
            warn(
                ConvergenceWarning(
                    f"The machine's rates miss the data's by {z:.2g} standard errors, so it gives "
                    "some modes the wrong weight. Raise alpha or max_iter, or lower n_components."
                )
            )

    def _hold(self, machine: Machine) -> None:
        self._distribution, self.components_ = machine, machine.W.T.copy()
        self.intercept_visible_ = machine.visible_bias.copy()
        self.intercept_hidden_ = machine.hidden_bias.copy()
