"""The public face of the minimum-trace program."""

from typing import Literal, overload

from numpy.typing import ArrayLike

from skising._options import check_number, check_option
from skising._parameters import check_symmetric, without_diagonal
from skising._runtime.parallel import single_threaded_blas
from skising._solvers.latent_field.min_trace import SOLVERS, DualityCertificate, min_trace
from skising._values import FloatArray


@overload
def min_trace_diagonal(
    J: ArrayLike,
    *,
    solver: str = ...,
    tol: float | None = ...,
    return_certificate: Literal[False] = ...,
) -> FloatArray: ...


@overload
def min_trace_diagonal(
    J: ArrayLike, *, solver: str = ..., tol: float | None = ..., return_certificate: Literal[True]
) -> tuple[FloatArray, DualityCertificate]: ...


def min_trace_diagonal(
    J: ArrayLike,
    *,
    solver: str = "interior_point",
    tol: float | None = None,
    return_certificate: bool = False,
) -> FloatArray | tuple[FloatArray, DualityCertificate]:
    """Return the diagonal of least sum that makes `J` positive semidefinite.

    Parameters
    ----------
    J : array-like of shape (n_units, n_units)
        Symmetric couplings. Their diagonal is ignored.
    solver : {"interior_point", "cvxpy"}, default="interior_point"
        A primal-dual method written for this program, or cvxpy's SCS as a slower reference.
    tol : float, default=None
        The duality gap to reach: how far the sum may be above its minimum. None asks for about
        1e-10 of the sum.
    return_certificate : bool, default=False
        Whether to return the proof of that gap too.

    Returns
    -------
    diagonal : ndarray of shape (n_units,)
        The entries ``J_ii``, before any ridge. An uncoupled unit gets 0.
    certificate : DualityCertificate
        Only with ``return_certificate=True``.

    Examples
    --------
    >>> from skising.latent import min_trace_diagonal
    >>> chain = [[0.0, 0.9, 0.0], [0.9, 0.0, -0.2], [0.0, -0.2, 0.0]]
    >>> min_trace_diagonal(chain).round(6)
    array([0.9, 1.1, 0.2])
    """
    W = without_diagonal(check_symmetric(J, "J"))
    check_option(solver, "solver", SOLVERS)
    if tol is not None:
        tol = check_number(tol, "tol", above=0)
    with single_threaded_blas():
        diagonal, certificate = min_trace(W, solver, tol)
    return (diagonal, certificate) if return_certificate else diagonal
