"""Sparse networks: the path of penalties, and the estimator that chooses a point on it."""

from collections.abc import Iterable, Sequence
from dataclasses import field, replace
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, GroupKFold, check_cv

from skising import _schema as schema
from skising._data.patterns import Observations, Patterns, Statistics
from skising._estimators.base import GroupedModel
from skising._estimators.core import with_parameters
from skising._estimators.ising.pairwise import IsingModel
from skising._model_selection.paths import nodewise, penalty_path
from skising._model_selection.paths.rate_check import warn_if_rates_miss
from skising._options import check_flag, check_number, check_option
from skising._parameters import to_spin_params, without_diagonal
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import generator
from skising._solvers.likelihood.fit import CONDITIONAL_METHODS, Settings, Solution, fit_ising
from skising._solvers.likelihood.imputation import Completion, complete
from skising._solvers.likelihood.nodewise_path import NodewisePath
from skising._solvers.likelihood.objective import Penalty
from skising._values import FloatArray, RandomState

_Fold = tuple[Patterns, Patterns]

_MAX_PATH_ENTRIES = 2**28


class IsingPath(NamedTuple):
    """Fits along a path of penalties.

    Attributes
    ----------
    alphas : ndarray of shape (n_alphas,)
        The strengths, from strongest to weakest.
    h : ndarray of shape (n_alphas, n_units)
        The fields at each.
    J : ndarray of shape (n_alphas, n_units, n_units)
        The couplings at each.
    """

    alphas: FloatArray
    h: FloatArray
    J: FloatArray


def ising_path(
    X: ArrayLike,
    *,
    alphas: int | ArrayLike = 50,
    eps: float = 1e-3,
    method: str = "nodewise",
    l1_ratio: float = 1.0,
    sample_weight: ArrayLike | None = None,
    **params: Any,
) -> IsingPath:
    """Fit `IsingModel` for a falling sequence of `alpha`, each fit starting from the last.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
        Patterns, one a row.
    alphas : int or array-like, default=50
        The strengths, or how many to space geometrically, from the least that removes every edge.
    eps : float, default=1e-3
        The ratio of the weakest of those to the strongest.
    method : str, default="nodewise"
        As in `IsingModel`.
    l1_ratio : float, default=1.0
        1 is the lasso, and less the elastic net.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies of the rows.
    **params
        Other parameters of `IsingModelCV`, such as `mask`, `rule`, `missing` and `n_jobs`.

    Returns
    -------
    IsingPath
        A named tuple ``(alphas, h, J)``, with one entry of each for every strength.

    Examples
    --------
    >>> from skising import IsingModel, ising_path
    >>> J = [[0, 0.6, 0], [0.6, 0, 0.2], [0, 0.2, 0]]
    >>> X = IsingModel().fit_params([0, 0, 0], J).sample(5000, random_state=0)
    >>> path = ising_path(X, alphas=3, eps=0.1)
    >>> (path.J != 0).sum(axis=(1, 2))[[0, -1]] // 2
    array([0, 2])
    """
    model = IsingModelCV(alphas=alphas, eps=eps, method=method, l1_ratio=l1_ratio, **params)
    n_alphas = penalty_path.count_alphas(alphas)
    with model._fitting():
        patterns = model._observe(X, sample_weight).patterns
        n_units = patterns.n_units
        if n_alphas * n_units**2 > _MAX_PATH_ENTRIES:
            raise ValueError(
                f"{n_alphas} sets of couplings of {n_units:,} units are above the limit of "
                "2 GiB. Ask for fewer alphas, or use IsingModelCV, which keeps one set."
            )
        settings = model._settings(n_units)
        (patterns, _), unit = model._prepared(patterns, settings)
        penalties = model._penalties(patterns, unit)
        if settings.method == "nodewise":
            energies = nodewise.energies(patterns, penalties, settings)
        else:
            solutions = penalty_path.follow_path(patterns, penalties, settings)
            energies = (solution.fit.energy for solution in solutions)
        h, J = np.empty((n_alphas, n_units)), np.empty((n_alphas, n_units, n_units))
        for k, energy in enumerate(energies):
            h[k], J[k] = to_spin_params(energy.b, energy.W)
    return IsingPath(model.alphas_, h, J)


@with_parameters
class IsingModelCV(IsingModel, GroupedModel):
    """An `IsingModel` whose penalty is chosen by cross-validation or by the extended BIC.

    Parameters
    ----------
    criterion : {"cv", "ebic", "elasso"}, default="cv"
        "cv" takes the best held-out log-likelihood, or log-pseudolikelihood for the methods that
        fit it. "ebic" takes the least extended BIC, which admits fewer false edges. With
        "nodewise" each unit then chooses its own strength; the other methods refit each graph on
        the path without L1, and keep the best of those fits. "elasso" gives the weights and
        thresholds of R's IsingFit: it is "ebic" with standardised predictors and glmnet's own
        grid and tolerance, so it ignores `alphas`, `eps` and `tol`.
    refit : bool, default=False
        Whether to end by fitting ``IsingModel(mask=graph)`` on the chosen graph. That undoes the
        lasso's shrinkage, and gives a model with the data's rates. Use it to sample or to score.
    cv : int, splitter or iterable of (train, test) indices, default=5
        A number gives contiguous folds, or folds of whole groups if `fit` gets `groups`.
    gamma : float, default=0.25
        The extended BIC's extra cost of an edge; 0 gives the ordinary BIC.
    alphas : int or array-like, default=50
        The strengths, or how many to space geometrically, from the least that removes every edge.
    eps : float, default=1e-3
        The ratio of the weakest of those to the strongest.
    method : {"nodewise", "pseudolikelihood", "auto", "exact", "mcmc"}, default="nodewise"
        As in `IsingModel`. A path of Monte Carlo fits is slow.
    l1_ratio : float, default=1.0
        1 is the lasso, and less the elastic net.
    mask : array-like of shape (n_units, n_units), default=None
        Symmetric booleans: True where a coupling may be nonzero.
    rule : {"and", "or"}, default="and"
        For "nodewise": whether an edge needs both of its regressions, or either.
    tol : float, default=None
        As in `IsingModel`.
    max_iter : int, default=None
        The most iterations of each fit.
    diagonal : {"min_trace", "optimize", "given"} or array-like, default="min_trace"
        As in `IsingModel`.
    condition_number : float or None, default=10.0
        As in `IsingModel`.
    binarize : "auto" or float, default="auto"
        As in `IsingModel`.
    missing : {"error", "marginalize"}, default="error"
        With "marginalize", the methods that fit the likelihood sum out missing entries. The
        others fill them in several times at random, which the criterion "cv" does not allow.
    random_state : int, Generator or RandomState, default=None
        Seeds whatever is Monte Carlo.
    <THREADS_AND_PROGRESS>

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_units,)
        The chosen strength; one for each unit with "nodewise" and "ebic". With "elasso" they are
        glmnet's, as in IsingFit's ``lambda.values``.
    alphas_ : ndarray of shape (n_alphas,) or (n_alphas, n_units)
        The strengths tried, from strongest to weakest; a column for each unit with "elasso".
    cv_scores_ : ndarray of shape (n_alphas, n_folds)
        With "cv": held-out nats a row.
    ebic_ : ndarray of shape (n_alphas,) or (n_alphas, n_units)
        The extended BIC, for each unit with "nodewise". It is infinite where glmnet would have
        ended a unit's path.
    h_ : ndarray of shape (n_units,)
        The fields, fitted to all rows. The other attributes of `IsingModel` are here too.
    J_ : ndarray of shape (n_units, n_units)
        The couplings.

    Examples
    --------
    >>> from skising import IsingModel, IsingModelCV
    >>> J = [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]]
    >>> X = IsingModel().fit_params([0, 0, 0], J).sample(2000, random_state=0)
    >>> (IsingModelCV(criterion="elasso").fit(X).J_ != 0).astype(int)
    array([[0, 1, 0],
           [1, 0, 0],
           [0, 0, 0]])
    """

    alpha_: Any = field(init=False)

    _stored: ClassVar[schema.State] = {
        "alphas_": schema.Field(schema.Array((None, "units"), may_be_flat=True), optional=True),
        "cv_scores_": schema.Field(schema.Array((None, None), finite=False), optional=True),
        "ebic_": schema.Field(
            schema.Array((None, "units"), finite=False, may_be_flat=True), optional=True
        ),
    }

    criterion: str = "cv"
    refit: bool = False
    cv: int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] = 5
    gamma: float = 0.25
    alphas: int | ArrayLike = 50
    eps: float = 1e-3
    method: str = "nodewise"
    l1_ratio: float = 1.0
    mask: ArrayLike | None = None
    rule: str = "and"
    tol: float | None = None
    max_iter: int | None = None
    diagonal: str | ArrayLike = "min_trace"
    condition_number: float | None = 10.0
    binarize: float | str = "auto"
    missing: str = "error"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    @property
    def _criterion(self) -> str:
        return check_option(self.criterion, "criterion", ("cv", "ebic", "elasso"))

    @property
    def _uses_rows(self) -> bool:
        return self._criterion == "cv"

    def _fit_rows(self, data: Observations) -> None:
        by_group = data.groups is not None and isinstance(self.cv, Integral)
        splitter = GroupKFold(self.cv) if by_group else check_cv(self.cv)
        splits = splitter.split(data.index, None, data.groups)
        self._select(data.patterns, [(data.take(train), data.take(test)) for train, test in splits])

    def _fit_patterns(self, patterns: Patterns) -> None:
        """Inside another estimator the rows have lost their order, so folds are drawn at random."""
        folds = []
        if self._criterion == "cv":
            n_folds = check_cv(self.cv).get_n_splits()
            copies = np.ceil(patterns.weights).astype(np.int64)
            dealt = generator(self._seed, "folds").multinomial(copies, np.ones(n_folds) / n_folds)
            for test in dealt.T:
                parts = (share * patterns.weights / copies for share in (copies - test, test))
                folds.append((patterns.reweighted(next(parts)), patterns.reweighted(next(parts))))
        self._select(patterns, folds)

    def _fit_statistics(self, statistics: Statistics) -> None:
        raise ValueError(
            "IsingModelCV needs rows to choose its penalty. For moments, use "
            "IsingModel(alpha=..., l1_ratio=1).fit_moments."
        )

    def _penalties(self, patterns: Patterns, unit: Penalty) -> list[Penalty]:
        """Set `alphas_`, and return the penalty of each."""
        self.alphas_ = penalty_path.alpha_grid(self.alphas, self.eps, patterns, unit)
        return [replace(unit, l1=alpha * unit.l1, l2=alpha * unit.l2) for alpha in self.alphas_]

    def _prepared(self, patterns: Patterns, settings: Settings) -> tuple[Completion, Penalty]:
        """The rows as the method can take them, and the penalty of strength 1."""
        unit = self._penalty_of(1.0, patterns.n_units)
        if not (patterns.has_missing and settings.method in CONDITIONAL_METHODS):
            return Completion(patterns, np.full(patterns.n_units, patterns.total_weight)), unit
        seen = without_diagonal(patterns.seen_together())
        allowed = seen > 0 if unit.allowed is None else unit.allowed & (seen > 0)
        completion = complete(patterns, seen, settings.seed, settings.n_jobs)
        return completion, replace(unit, allowed=allowed)

    def _select(self, patterns: Patterns, folds: Sequence[_Fold]) -> None:
        settings, refits = self._settings(patterns.n_units), check_flag(self.refit, "refit")
        if self._criterion == "cv":
            solution = self._cross_validate(patterns, folds, settings)
        else:
            solution = self._minimize_ebic(patterns, settings)
        if refits:
            self._refit(patterns, solution, settings)
        else:
            self._hold_solution(solution, settings.method, patterns)
        self._evidence = "the data chose the penalty. Use skising.bootstrap."

    def _cross_validate(
        self, patterns: Patterns, folds: Sequence[_Fold], settings: Settings
    ) -> Solution:
        if patterns.has_missing and settings.method in CONDITIONAL_METHODS:
            raise ValueError(
                f"Cross-validation of method={settings.method!r} needs complete rows, and these "
                "have missing entries. Use criterion='ebic' or 'elasso', or method='auto'."
            )
        penalties = self._penalties(patterns, self._penalty_of(1.0, patterns.n_units))
        folds = [fold for fold in folds if all(map(len, fold))]
        if not folds:
            raise ValueError(
                "No fold has rows of positive weight both to fit and to test on. Add rows, or "
                "use criterion='ebic'."
            )
        path = nodewise if settings.method == "nodewise" else penalty_path
        tasks = [(*fold, penalties, settings) for fold in folds]
        scores = parallel_map(path.held_out_scores, tasks, self._n_jobs)
        self.cv_scores_ = np.column_stack(scores)
        means = np.average(scores, axis=0, weights=[test.total_weight for _, test in folds])
        # Among ties the strongest penalty wins.
        best = int(np.argmax(means >= means.max() - 1e-9))
        self.alpha_ = float(self.alphas_[best])
        return fit_ising(patterns, penalties[best], settings)

    def _minimize_ebic(self, patterns: Patterns, settings: Settings) -> Solution:
        gamma = check_number(self.gamma, "gamma", at_least=0)
        is_elasso = self._criterion == "elasso"
        if is_elasso and (settings.method != "nodewise" or self.l1_ratio != 1):
            raise ValueError(
                "criterion='elasso' is IsingFit's nodewise lasso: leave method='nodewise' and "
                "l1_ratio=1, or use criterion='ebic'."
            )
        (patterns, n_samples), unit = self._prepared(patterns, settings)
        if is_elasso:
            path = NodewisePath.as_isingfit(patterns, unit.allowed, settings.max_iter)
            solution, position, self.ebic_ = nodewise.least_ebic(path, n_samples, gamma, settings)
            self.alphas_, self.alpha_ = path.l1, path.l1[position, np.arange(patterns.n_units)]
            return solution
        penalties = self._penalties(patterns, unit)
        if settings.method == "nodewise":
            path = nodewise.path_of(patterns, penalties, settings)
            selection = nodewise.least_ebic(path, n_samples, gamma, settings)
        else:
            selection = penalty_path.best_network(patterns, penalties, settings, gamma)
        self.alpha_, self.ebic_ = self.alphas_[selection.position], selection.ebic
        return selection.solution

    def _refit(self, patterns: Patterns, chosen: Solution, settings: Settings) -> None:
        """Maximise the likelihood on the chosen graph, under `IsingModel`'s default prior."""
        if settings.method in CONDITIONAL_METHODS:
            method = IsingModel()._choose_method(patterns.n_units)
            settings = replace(settings, method=method, tol=None, max_iter=None)
        penalty = Penalty(0, 1 / patterns.total_weight, chosen.fit.energy.W != 0)
        self._hold_solution(fit_ising(patterns, penalty, settings), settings.method, patterns)

    def _check_fit(self, method: str, data: Patterns | Statistics) -> None:
        super()._check_fit(method, data)
        if method in CONDITIONAL_METHODS and isinstance(data, Patterns):
            warn_if_rates_miss(self._distribution, data, self._n_jobs)
