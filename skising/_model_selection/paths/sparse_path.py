"""Sparse networks: the path of penalties, and the estimator that chooses a point on it."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.model_selection import GroupKFold, check_cv

from skising._data.patterns import Patterns, Statistics
from skising._estimators import data_checks
from skising._estimators.ising.pairwise import IsingModel
from skising._model_selection.paths import penalty_path
from skising._options import check_number, check_option
from skising._parameters import to_spin_params
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import generator
from skising._solvers.likelihood.fit import Settings, Solution, fit_ising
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
    with model._fitting():
        patterns = model._read_for_fit(X, sample_weight)[0]
        penalties, n_units = model._penalties(patterns), patterns.n_units
        if len(penalties) * n_units**2 > _MAX_PATH_ENTRIES:
            raise ValueError(
                f"{len(penalties)} sets of couplings of {n_units:,} units are above the limit of "
                "2 GiB. Ask for fewer alphas, or use IsingModelCV, which keeps one set."
            )
        h, J = np.empty((len(penalties), n_units)), np.empty((len(penalties), n_units, n_units))
        path = penalty_path.follow_path(patterns, penalties, model._settings(n_units))
        for k, solution in enumerate(path):
            h[k], J[k] = to_spin_params(solution.fit.energy.b, solution.fit.energy.W)
    return IsingPath(model.alphas_, h, J)


class IsingModelCV(IsingModel):
    """An `IsingModel` whose penalty is chosen by cross-validation or by the extended BIC.

    Parameters
    ----------
    criterion : {"cv", "ebic"}, default="cv"
        "cv" takes the best held-out log-likelihood, or log-pseudolikelihood for the methods that
        fit it. "ebic" takes the least extended BIC, which admits fewer false edges. With
        "nodewise" each unit then chooses its own strength, as in R's IsingFit. The other methods
        refit each graph on the path without L1, and keep the best of those fits.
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
        "marginalize" needs a `method` that fits the likelihood.
    random_state : int, Generator or RandomState, default=None
        Seeds whatever is Monte Carlo.
    n_jobs : int, default=None
        The number of threads. It does not change the result.
    verbose : int, default=0
        Whether to report progress on standard error.

    Attributes
    ----------
    alpha_ : float or ndarray of shape (n_units,)
        The chosen strength; one for each unit with "nodewise" and "ebic".
    alphas_ : ndarray of shape (n_alphas,)
        The strengths tried, from strongest to weakest.
    cv_scores_ : ndarray of shape (n_alphas, n_folds)
        With "cv": held-out nats a row.
    ebic_ : ndarray of shape (n_alphas,) or (n_alphas, n_units)
        With "ebic": the criterion, for each unit with "nodewise".
    h_ : ndarray of shape (n_units,)
        The fields, fitted to all rows. The other attributes of `IsingModel` are here too.
    J_ : ndarray of shape (n_units, n_units)
        The couplings.

    Examples
    --------
    >>> from skising import IsingModel, IsingModelCV
    >>> J = [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]]
    >>> X = IsingModel().fit_params([0, 0, 0], J).sample(2000, random_state=0)
    >>> (IsingModelCV(criterion="ebic").fit(X).J_ != 0).astype(int)
    array([[0, 1, 0],
           [1, 0, 0],
           [0, 0, 0]])
    """

    def __init__(
        self,
        *,
        criterion: str = "cv",
        cv: Any = 5,
        gamma: float = 0.25,
        alphas: int | ArrayLike = 50,
        eps: float = 1e-3,
        method: str = "nodewise",
        l1_ratio: float = 1.0,
        mask: ArrayLike | None = None,
        rule: str = "and",
        tol: float | None = None,
        max_iter: int | None = None,
        diagonal: str | ArrayLike = "min_trace",
        condition_number: float | None = 10.0,
        binarize: float | str = "auto",
        missing: str = "error",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.criterion = criterion
        self.cv = cv
        self.gamma = gamma
        self.alphas = alphas
        self.eps = eps
        self.method = method
        self.l1_ratio = l1_ratio
        self.mask = mask
        self.rule = rule
        self.tol = tol
        self.max_iter = max_iter
        self.diagonal = diagonal
        self.condition_number = condition_number
        self.binarize = binarize
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the penalty, and fit all rows with it.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, one a row.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.
        groups : array-like of shape (n_samples,), default=None
            A label for each row, such as its trial. Folds then keep groups whole.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            patterns, all_patterns, inverse = self._read_for_fit(X, sample_weight)
            folds = []
            if self._cross_validates:
                weights = data_checks.check_weights(sample_weight, len(inverse))
                folds = self._folds_of_rows(all_patterns, inverse, weights, groups)
            self._select(patterns, folds)
        return self

    @property
    def _cross_validates(self) -> bool:
        return check_option(self.criterion, "criterion", ("cv", "ebic")) == "cv"

    def _fit_patterns(self, patterns: Patterns) -> None:
        """Inside another estimator the rows have lost their order, so folds are drawn at random."""
        folds = []
        if self._cross_validates:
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

    def _folds_of_rows(
        self,
        patterns: Patterns,
        inverse: NDArray[np.intp],
        weights: FloatArray | None,
        groups: ArrayLike | None,
    ) -> list[_Fold]:
        by_group = groups is not None and isinstance(self.cv, Integral)
        splitter = GroupKFold(self.cv) if by_group else check_cv(self.cv)
        row_weights = np.ones(len(inverse)) if weights is None else weights

        def part(rows: NDArray[np.intp]) -> Patterns:
            totals = np.bincount(inverse[rows], row_weights[rows], len(patterns))
            return patterns.reweighted(totals.astype(np.float64))

        return [(part(train), part(test)) for train, test in splitter.split(inverse, None, groups)]

    def _penalties(self, patterns: Patterns) -> list[Penalty]:
        """Set `alphas_`, and return the penalty of each."""
        unit = self._penalty_of(1.0, patterns.n_units)
        self.alphas_ = penalty_path.alpha_grid(self.alphas, self.eps, patterns, unit)
        return [replace(unit, l1=alpha * unit.l1, l2=alpha * unit.l2) for alpha in self.alphas_]

    def _select(self, patterns: Patterns, folds: Sequence[_Fold]) -> None:
        settings, penalties = self._settings(patterns.n_units), self._penalties(patterns)
        if self._cross_validates:
            best = self._cross_validate(folds, penalties, settings)
            self.alpha_ = float(self.alphas_[best])
            solution = fit_ising(patterns, penalties[best], settings)
        else:
            solution = self._minimize_ebic(patterns, penalties, settings)
        self._hold_solution(solution, settings.method, patterns)
        self._evidence = "the data chose the penalty. Use skising.bootstrap."

    def _cross_validate(
        self, folds: Sequence[_Fold], penalties: list[Penalty], settings: Settings
    ) -> int:
        folds = [fold for fold in folds if all(map(len, fold))]
        if not folds:
            raise ValueError(
                "No fold has rows of positive weight both to fit and to test on. Add rows, or "
                "use criterion='ebic'."
            )
        tasks = [(*fold, penalties, settings) for fold in folds]
        scores = parallel_map(penalty_path.held_out_scores, tasks, self._n_jobs)
        self.cv_scores_ = np.column_stack(scores)
        means = np.average(scores, axis=0, weights=[test.total_weight for _, test in folds])
        # Among ties the strongest penalty wins.
        return int(np.argmax(means >= means.max() - 1e-9))

    def _minimize_ebic(
        self, patterns: Patterns, penalties: list[Penalty], settings: Settings
    ) -> Solution:
        gamma = check_number(self.gamma, "gamma", at_least=0)
        is_nodewise = settings.method == "nodewise"
        choose = penalty_path.best_regressions if is_nodewise else penalty_path.best_network
        solution, position, self.ebic_ = choose(patterns, penalties, settings, gamma)
        self.alpha_ = self.alphas_[position]
        return solution
