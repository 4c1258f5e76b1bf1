"""What every estimator shares, whatever its rows depend on: coding, names, seeds and storage."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from types import SimpleNamespace
from typing import ClassVar, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skising import _schema as schema
from skising._data.coding import BinaryMatrix, Coding, choose_coding, scan_values
from skising._data.containers import as_matrix
from skising._distributions.base import LogProb
from skising._estimators import data_checks
from skising._estimators.shared_docs import with_shared_docs
from skising._options import check_integer, check_n_jobs, check_option
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import draw_seed
from skising._values import Data, Rows

Value = TypeVar("Value")

MAX_SAMPLE_ENTRIES = 2**34
"""`sample` returns one byte an entry, so this is 16 GiB."""


@dataclass_transform(eq_default=False, kw_only_default=True, field_specifiers=(field,))
def with_parameters(cls: type[Value]) -> type[Value]:
    """Turn an estimator's annotated attributes into the ``__init__`` that stores them.

    Its docstring may use the entries of `shared_docs`.
    """
    dataclass(eq=False, repr=False, match_args=False, kw_only=True)(cls)
    # Dask takes a dataclass for its fields, and would so confuse two fits with equal parameters.
    for name in [f.name for f in fields(cls) if f.init] + ["__dataclass_fields__"]:  # type: ignore[arg-type]
        delattr(cls, name)
    return with_shared_docs(cls)


@dataclass(slots=True)
class ModelTags(Tags):
    """scikit-learn's tags and one more. Its ``target_tags.required`` says that `y` is patterns."""

    ordered_rows: bool = False
    """Whether a fit or a score depends on the order of the rows."""


class BaseModel(BaseEstimator):
    """A model of binary patterns, which may be given covariates or the past.

    A subclass fits inside ``with self._fitting()``, where it sets `converged_` and `n_iter_`, and
    lists its other fitted attributes in `_stored`.
    """

    converged_: bool
    n_iter_: int
    n_features_in_: int
    _coding: Coding
    _seed: int
    _cache: dict[str, object]
    _stored: ClassVar[schema.State] = {
        **schema.columns("units"),
        "converged_": schema.FLAG,
        "n_iter_": schema.COUNT,
        "seed": schema.Field(schema.COUNT, "_seed"),
        "coding": schema.Field(
            schema.Record(
                Coding,
                threshold=schema.FINITE,
                low=schema.FINITE,
                high=schema.FINITE,
                expects_two_values=schema.FLAG,
            ),
            "_coding",
        ),
    }

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_cache")

    def __sklearn_tags__(self) -> ModelTags:
        inherited = super().__sklearn_tags__()
        tags = ModelTags(**{f.name: getattr(inherited, f.name) for f in fields(inherited)})
        tags.input_tags.sparse = True
        return tags

    def _get_fitted_attr_html(self, *args: str) -> object:
        """scikit-learn's display reads every attribute, so show it only those already computed."""
        table = BaseEstimator._get_fitted_attr_html(SimpleNamespace(**vars(self)), *args)
        table.estimator_class = type(self)
        return table

    @property
    def _given(self) -> tuple[str, ...]:
        """What the fitted model's scores are conditional on: "covariates", "past", or neither."""
        return ()

    def _row_log_prob(self, X: ArrayLike, *y: ArrayLike, **metadata: ArrayLike) -> LogProb:
        """`score_samples` of the same arguments, with the numerical errors that it has."""
        values = self.score_samples(X, *y, **metadata)
        return LogProb(values, np.zeros(len(values)))

    def _check_stored(self) -> None:
        """Raise ValueError if the attributes that a file gave do not agree with one another."""

    @contextmanager
    def _fitting(self, n_units: int | None = None, *labelled: object) -> Iterator[None]:
        """Start a fit afresh, and put the earlier one back if this one fails or is interrupted.

        The earlier `_distribution` stays until it is replaced, for a warm start to read. The
        units take their names from those of the `labelled` arguments that are series or frames.
        """
        check_n_jobs(self._n_jobs)
        with restored_on_failure(self):
            for name in list(vars(self)):
                if name.endswith("_") and not name.startswith("_"):
                    delattr(self, name)
            self._seed = draw_seed(getattr(self, "random_state", 0))
            self._coding, self._cache = Coding(), {}
            if n_units is not None:
                self.n_features_in_ = n_units
            if (names := data_checks.shared_labels(labelled)) is not None:
                self.feature_names_in_ = names
            with single_threaded_blas():
                yield

    def _lazy(self, name: str, compute: Callable[[], Value]) -> Value:
        """Compute a costly attribute on first use."""
        check_is_fitted(self)
        if name not in self._cache:
            with single_threaded_blas():
                self._cache[name] = compute()
        return cast(Value, self._cache[name])

    @property
    def _n_jobs(self) -> int | None:
        return getattr(self, "n_jobs", None)

    @property
    def _marginalizes(self) -> bool:
        return getattr(self, "missing", "error") == "marginalize"

    def _read_binary(self, X: Data, *, reset: bool = False, name: str = "X") -> BinaryMatrix:
        """Check a matrix of patterns, and find which of its values are active.

        With `reset` it sets the coding. Only a matrix named "X" sets, or is checked against,
        `n_features_in_` and `feature_names_in_`.
        """
        if not reset:
            check_is_fitted(self)
        check_option(getattr(self, "missing", "error"), "missing", ("error", "marginalize"))
        X = as_matrix(X)
        options = {"accept_sparse": "csr", "ensure_all_finite": False}
        if name == "X":
            X = validate_data(self, X, reset=reset, **options)
        else:
            X = check_array(X, input_name=name, estimator=self, **options)
        data_checks.refuse_too_many_columns(X)
        values = scan_values(X, name)
        if values.has_nan and not self._marginalizes:
            other_way = (
                ", or pass missing='marginalize' to a model that has it, such as IsingModel or "
                "DichotomizedGaussian, which then uses the observed entries"
            )
            raise ValueError(f"{name} contains NaN. Drop those rows{other_way * (name == 'X')}.")
        if reset:
            self._coding = choose_coding(values, getattr(self, "binarize", "auto"), name)
            threshold = self._coding.threshold
        else:
            threshold = self._coding.threshold_for(values, X.dtype == np.bool_, name)
        return BinaryMatrix(X, threshold, values.has_nan)

    def _coded(self, rows: Rows) -> Rows:
        """Turn 0/1 samples to ±1, in place, if the data of the fit were."""
        if self._coding.is_spin:
            rows *= 2
            rows -= 1
        return rows


@contextmanager
def restored_on_failure(estimator: BaseEstimator) -> Iterator[None]:
    earlier = vars(estimator).copy()
    try:
        yield
    except BaseException:
        estimator.__dict__ = earlier
        raise


def check_sample_count(n_samples: int, n_units: int, bytes_per_entry: int = 1) -> int:
    """Refuse more samples than one call should hold in memory."""
    limit = MAX_SAMPLE_ENTRIES // (n_units * bytes_per_entry)
    n_samples = check_integer(n_samples, "n_samples", at_least=1)
    if n_samples > limit:
        raise ValueError(
            f"n_samples={n_samples:,} is above the limit of {limit:,} rows a call for "
            f"{n_units} units. Draw them in several calls."
        )
    return n_samples
