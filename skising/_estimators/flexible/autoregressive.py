"""A neural density: each unit is predicted from those before it."""

from dataclasses import field
from typing import ClassVar

import numpy as np

from skising import _schema as schema
from skising._data.patterns import Observations, Patterns
from skising._distributions.flexible.networks import Network, NetworkMixture
from skising._estimators.base import GroupedModel
from skising._estimators.core import with_parameters
from skising._options import check_flag, check_integer, count_or_auto
from skising._solvers.flexible.holdout import hold_out
from skising._solvers.flexible.networks import automatic_width, fit_networks
from skising._values import RandomState
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning


def _check_network(network: Network) -> None:
    if not np.array_equal(np.sort(network.order), np.arange(len(network.order))):
        raise ValueError("order must name each unit once.")
    if not np.isin(network.usual, (0, 1)).all():
        raise ValueError("usual must hold 0 or 1.")


_NETWORK = schema.Record(
    Network,
    _check_network,
    order=schema.Array(("units",), np.int64),
    usual=schema.Array(("units",), np.int8),
    direct=schema.Array((lambda n_units: n_units + 1, "units"), np.float32),
    start=schema.Array(("hidden",), np.float32),
    inputs=schema.Array(("units", "hidden"), np.float32),
    outputs=schema.Array(("units", "hidden"), np.float32),
)


@with_parameters
class AutoregressiveModel(GroupedModel):
    """An even mixture of masked one-layer networks, each in its own random order of units.

    Each network gives ``P(x) = Π_i P(x_i | x_1 ... x_{i-1})``, so scores and samples are exact.
    A unit's logit is linear in the units before it, plus the output of a layer of rectified
    units that see only those. The fit holds rows out to choose its penalties and when to stop,
    and then trains on all rows.

    Parameters
    ----------
    hidden_units : "auto" or int, default="auto"
        The size of each network's layer. "auto" takes 32 to 512, by the size of the data. With
        0, each network is a chain of logistic regressions.
    n_orders : int, default=8
        The number of networks.
    max_iter : "auto" or int, default="auto"
        The most passes over the distinct rows, for each network. "auto" allows a fixed amount
        of arithmetic, and more for large data.
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the held-out rows, the orders and the training.
    n_jobs : int, default=None
        How many networks are trained or scored at once. It does not change the result.
    verbose : int, default=0
        If positive, each trial's held-out score is printed to standard error.

    Attributes
    ----------
    hidden_units_ : int
        The size of each network's layer.
    orders_ : ndarray of shape (n_orders, n_units)
        The units, in the order in which each network takes them.
    hidden_penalty_, direct_penalty_ : float
        The L1 penalties chosen for the layer's weights and for the linear ones.
    converged_ : bool
        Whether the held-out score had levelled off within `max_iter`.
    n_iter_ : int
        The passes that each network was trained for.
    <UNITS>

    Notes
    -----
    `moments_` is exact up to 16 units. Beyond, it comes from 2**18 independent draws, so a mean
    of spins or of their products has a standard error of at most 0.002.

    References
    ----------
    Larochelle and Murray (2011), The neural autoregressive distribution estimator.
    Germain, Gregor, Murray and Larochelle (2015), MADE: masked autoencoder for distribution
    estimation.

    Examples
    --------
    The third unit is the parity of the others, which no pair shows.

    >>> import numpy as np
    >>> from skising import AutoregressiveModel
    >>> X = np.repeat([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]], 200, axis=0)
    >>> model = AutoregressiveModel(random_state=0).fit(X)
    >>> np.exp(model.score_samples([[0, 1, 1], [1, 1, 1]])).round(2)
    array([0.25, 0.  ])
    """

    _stored: ClassVar[schema.State] = {
        **schema.distribution(
            networks=schema.Record(
                NetworkMixture,
                networks=schema.ListOf(_NETWORK, "orders", tuple),
                seed=schema.COUNT,
            )
        ),
        "hidden_units_": schema.Size("hidden", least=0),
        "orders_": schema.Array(("orders", "units"), np.int64),
        "hidden_penalty_": schema.NON_NEGATIVE,
        "direct_penalty_": schema.NON_NEGATIVE,
    }

    hidden_units: int | str = field(default="auto", kw_only=False)
    n_orders: int = 8
    max_iter: int | str = "auto"
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def _fit_rows(self, data: Observations) -> None:
        self._fit_patterns(data.patterns, data)

    def _fit_patterns(self, patterns: Patterns, data: Observations | None = None) -> None:
        width = count_or_auto(self.hidden_units, "hidden_units", at_least=0, at_most=2**14)
        self.hidden_units_ = automatic_width(patterns) if width is None else width
        fit = fit_networks(
            patterns,
            hold_out(data or patterns, self._seed),
            n_hidden=self.hidden_units_,
            n_orders=check_integer(self.n_orders, "n_orders", at_least=1, at_most=1024),
            max_passes=count_or_auto(self.max_iter, "max_iter", at_least=1, at_most=10**9),
            seed=self._seed,
            n_jobs=self.n_jobs,
            verbose=check_flag(self.verbose, "verbose"),
        )
        self._distribution = fit.distribution
        self.orders_ = np.array([network.order for network in fit.distribution.networks])
        self.hidden_penalty_, self.direct_penalty_ = fit.penalty
        self.converged_, self.n_iter_ = fit.converged, fit.n_passes
        if not fit.converged:
            warn(
                ConvergenceWarning(
                    f"The held-out score was still rising after {fit.n_passes} passes. The "
                    f"model's scores are exact, but max_iter={3 * fit.n_passes} would raise them."
                )
            )
