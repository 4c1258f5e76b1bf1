"""Docstring entries that estimators have in common."""

from inspect import cleandoc
from typing import TypeVar

Class = TypeVar("Class", bound=type)

BINARIZE = """\
binarize : "auto" or float, default="auto"
    "auto" takes 0/1, ±1 and booleans as they are, and warns about anything else. With a
    number, values above it are active."""

MISSING = """\
missing : {"error", "marginalize"}, default="error"
    Whether NaN is refused, or each row is fitted and scored by its observed entries."""

THREADS_AND_PROGRESS = """\
n_jobs : int, default=None
    The number of threads. It does not change the result.
verbose : int, default=0
    Whether to report progress on standard error."""

UNITS = """\
n_features_in_ : int
    The number of units.
feature_names_in_ : ndarray of shape (n_units,)
    The units' names, if the data had any."""

COLUMNS_AND_UNITS = """\
n_features_in_ : int
    The number of columns of `X`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if they had any.
unit_names_ : ndarray of shape (n_units,)
    The names of the columns of `y`, if they had any."""

SOLVER_PARAMETERS = """\
solver : {"anderson", "damped"}, default="anderson"
    "damped" is the paper's iteration. "anderson" accelerates it, and falls back on it at any
    sign of a saddle, so as to reach the same solution.
tol : float, default=1e-10
    The largest residual of the fixed-point equation that counts as solved.
max_iter : int, default=5000
    The most iterations from each start.
n_init : int, default=1
    The number of starts: the paper's, at zero magnetisation, then opposite pairs along the
    leading mode of the couplings and at random. The first is the one reported.
init : array-like of shape (n_starts, n_units), default=None
    Magnetisations to start from as well, such as the means of Monte Carlo chains."""

COMMON_PARAMETERS = f"""\
diagonal : {{"min_trace", "optimize", "given"}} or array-like, default="min_trace"
    The diagonal of `latent_J_`: the least sum plus a ridge; the one whose variational Cox
    distribution is nearest to adaptive TAP; the one passed to `fit_params`; or these values.
condition_number : float or None, default=10.0
    With "min_trace", a ridge brings `latent_J_` to this condition number. None adds no ridge.
{BINARIZE}
random_state : int, Generator or RandomState, default=None
    Seeds whatever is random: extra starts, Monte Carlo fits, and scores.
n_jobs : int, default=None
    The number of threads. It does not change the result."""

SOLVER_ATTRIBUTES = """\
solutions_ : list of named tuples
    The reported solution, then the other distinct ones by rising free energy. Each has `mean`,
    `covariance`, `free_energy`, and `stable`: whether it is a local minimum of the free energy.
free_energy_ : float
    Minus the method's estimate of log Z, for the zero-diagonal `J_`. Scores never use it."""

COMMON_ATTRIBUTES = f"""\
h_ : ndarray of shape (n_units,)
    The fields on the ±1 spins.
J_ : ndarray of shape (n_units, n_units)
    The couplings: symmetric, with a zero diagonal.
converged_ : bool
    Whether every solver behind the fit met its tolerance.
n_iter_ : int
    The number of iterations.
{UNITS}"""

MEAN_FIELD_SECTIONS = f"""\
Parameters
----------
shrinkage : "auto" or float, default="auto"
    A fit to data first multiplies the covariances between units by ``1 - shrinkage``. 0 is the
    textbook inverse. "auto" is 0 where that gives a sound model, and otherwise just enough for
    the model's samples to resemble the data.
{SOLVER_PARAMETERS}
{COMMON_PARAMETERS}

Attributes
----------
shrinkage_ : float
    The shrinkage used; 0 after `fit_params`.
n_clipped_pairs_ : int
    The pairs for which the inverse equations had no solution, and got the nearest one.
{SOLVER_ATTRIBUTES}
{COMMON_ATTRIBUTES}"""


def with_shared_docs(cls: Class) -> Class:
    """Replace each ``<NAME>`` in the class's docstring by the text of that name above."""
    doc = cleandoc(cls.__doc__ or "")
    for name, text in globals().items():
        if name.isupper():
            doc = doc.replace(f"<{name}>", text)
    cls.__doc__ = doc
    return cls
