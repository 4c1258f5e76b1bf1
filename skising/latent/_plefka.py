"""Plefka's weak-coupling expansions."""

import numpy as np
from numpy.typing import ArrayLike

from skising._options import check_integer, check_option
from skising._parameters import check_symmetric, check_vector
from skising._solvers.mean_field.plefka import DIAGRAMS, MAX_ORDER, Term, expand
from skising._values import FloatArray


def plefka_fields(
    mean: ArrayLike, J: ArrayLike, *, method: str = "exact", order: int = 4
) -> FloatArray:
    """Return the fields that give the spins these means, as a series in the couplings.

    The series starts ``h = atanh(m) - J m + m * (J**2 @ (1 - m**2)) + ...``. Its error shrinks as
    the power ``order + 1`` of the couplings, and it is of no use for strong ones.

    Parameters
    ----------
    mean : array-like of shape (n_units,)
        The means of the ±1 spins, strictly between -1 and 1.
    J : array-like of shape (n_units, n_units)
        Symmetric couplings. Only "variational_cox" depends on the diagonal.
    method : {"exact", "naive", "tap", "bethe", "adaptive_tap", "variational_cox"}, default="exact"
        Whose relation between fields and means to expand. The "naive" series ends at order 1 and
        the "tap" one at order 2. All but "naive" agree up to order 2.
    order : int, default=4
        The highest power of the couplings, from 0 to 4.

    Returns
    -------
    ndarray of shape (n_units,)
        The fields h.

    Examples
    --------
    Two spins with fields (0.2, 0) and a coupling of 0.1 have these means:

    >>> from skising.latent import plefka_fields
    >>> h = plefka_fields([0.197375, 0.019672], [[0, 0.1], [0.1, 0]])
    >>> abs(h).round(4)
    array([0.2, 0. ])
    """
    return _expand(_check_mean(mean), J, method, order).fields


def plefka_free_energy(
    mean: ArrayLike, h: ArrayLike, J: ArrayLike, *, method: str = "exact", order: int = 4
) -> float:
    """Return the Gibbs free energy at these means, as a series in the couplings.

    Its gradient in `mean` is ``plefka_fields(mean, J) - h``. Where that vanishes, it approximates
    ``-log Z`` of ``exp(h·s + ½ s·J·s)``, with the diagonal of `J` left out of Z.

    Parameters
    ----------
    mean : array-like of shape (n_units,)
        The means of the ±1 spins, strictly between -1 and 1.
    h : array-like of shape (n_units,)
        Fields on the spins.
    J : array-like of shape (n_units, n_units)
        Symmetric couplings. Only "variational_cox" depends on the diagonal.
    method : {"exact", "naive", "tap", "bethe", "adaptive_tap", "variational_cox"}, default="exact"
        Whose free energy to expand.
    order : int, default=4
        The highest power of the couplings, from 0 to 4.

    Returns
    -------
    float
        The free energy in nats.

    Examples
    --------
    Here ``-log Z = -log(4 cosh 0.1) = -1.391286``:

    >>> from skising.latent import plefka_free_energy
    >>> round(plefka_free_energy([0, 0], [0, 0], [[0, 0.1], [0.1, 0]]), 6)
    -1.391286
    """
    m = _check_mean(mean)
    return float(_expand(m, J, method, order).free_energy - check_vector(h, "h", len(m)) @ m)


def _check_mean(mean: ArrayLike) -> FloatArray:
    m = check_vector(mean, "mean")
    i = np.abs(m).argmax()
    if abs(m[i]) >= 1:
        raise ValueError(f"mean must lie strictly between -1 and 1, but mean[{i}] = {m[i]:g}.")
    return m


def _expand(m: FloatArray, J: ArrayLike, method: str, order: int) -> Term:
    if check_integer(order, "order") > MAX_ORDER:
        raise ValueError(f"order must be at most {MAX_ORDER}; got {order}.")
    couplings = check_symmetric(J, "J", len(m))
    return expand(m, couplings, check_option(method, "method", DIAGRAMS), order)
