"""Checks on parameter arrays, and the change between ±1 and 0/1 conventions."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._values import FloatArray, Moments

MAX_UNITS = 10_000
"""Every model holds several N x N matrices, of 800 MB each at this size."""

_ROUNDING = 1e-6


def check_vector(values: ArrayLike, name: str, size: int | None = None) -> FloatArray:
    """Return a finite, non-empty float64 copy of a one-dimensional array."""
    shape = np.shape(values)
    if len(shape) != 1 or shape[0] == 0:
        raise ValueError(f"{name} must be a non-empty one-dimensional array; got shape {shape}.")
    if size is not None and shape[0] != size:
        raise ValueError(f"{name} must have length {size}; got {shape[0]}.")
    if size is None:
        _check_unit_count(shape[0], name)
    return _finite_copy(values, name)


def check_symmetric(values: ArrayLike, name: str, size: int | None = None) -> FloatArray:
    """Return a finite, exactly symmetric float64 copy of a square matrix."""
    shape = np.shape(values)
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(f"{name} must be a non-empty square matrix; got shape {shape}.")
    if size is not None and shape[0] != size:
        raise ValueError(f"{name} must have shape ({size}, {size}), one row a unit; got {shape}.")
    _check_unit_count(shape[0], name)
    matrix = _finite_copy(values, name)
    asymmetry = np.abs(matrix - matrix.T)
    if asymmetry.max() > _ROUNDING * np.abs(matrix).max() + 1e-14:
        i, j = np.unravel_index(asymmetry.argmax(), shape)
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]:.6g} and "
            f"{name}[{j}, {i}] = {matrix[j, i]:.6g}. If it holds one triangle, pass "
            f"{name} + {name}.T; otherwise ({name} + {name}.T) / 2."
        )
    return (matrix + matrix.T) / 2


def check_mask(mask: ArrayLike, n_units: int) -> NDArray[np.bool_]:
    """Return the allowed couplings as a symmetric boolean matrix with a False diagonal."""
    values = without_diagonal(check_symmetric(mask, "mask", n_units))
    if not np.isin(values, (0, 1)).all():
        raise ValueError("mask must hold booleans: True where a coupling may be nonzero.")
    return values > 0


def check_ising_params(h: ArrayLike, J: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Return checked copies of fields and couplings. The diagonal of `J` is kept."""
    fields = check_vector(h, "h")
    return fields, check_symmetric(J, "J", len(fields))


def check_spin_moments(mean: ArrayLike, covariance: ArrayLike) -> Moments:
    """Return the moments, or say why no distribution of ±1 spins can have them.

    The diagonal of `covariance` is replaced by ``1 - mean**2``, since linear response does not
    reproduce that identity.
    """
    m = check_vector(mean, "mean")
    C = check_symmetric(covariance, "covariance", len(m))
    if np.abs(m).max() > 1 + _ROUNDING:
        i = np.abs(m).argmax()
        raise ValueError(f"Impossible moments: mean[{i}] = {m[i]:.6g} is outside [-1, 1].")
    m = np.clip(m, -1, 1)
    variance = 1 - m**2
    mismatch = np.abs(np.diag(C) - variance) - 0.5 * variance
    if mismatch.max() > _ROUNDING:
        i = mismatch.argmax()
        raise ValueError(
            f"Impossible moments: covariance[{i}, {i}] = {C[i, i]:.6g}, but a ±1 spin of mean "
            f"{m[i]:.6g} has variance {variance[i]:.6g}. For 0/1 data, pass "
            "mean = 2 * rates - 1 and 4 times their covariance."
        )
    np.fill_diagonal(C, variance)
    moments = Moments(m, C)
    _check_pair_probabilities(moments)
    least = np.linalg.eigvalsh(C)[0]
    if least < -_ROUNDING * len(m):
        raise ValueError(
            f"Impossible moments: covariance is not positive semidefinite (eigenvalue {least:.3g})."
        )
    return moments


def without_diagonal(matrix: FloatArray) -> FloatArray:
    """Return a copy of a square matrix with zeros on its diagonal."""
    hollow = matrix.copy()
    np.fill_diagonal(hollow, 0)
    return hollow


def to_binary_params(h: ArrayLike, J: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Convert ``exp(h·s + ½ s·J·s)`` over ±1 spins to ``exp(b·x + ½ x·W·x)`` over 0/1 units.

    Parameters
    ----------
    h : array-like of shape (n_units,)
        Fields on the spins.
    J : array-like of shape (n_units, n_units)
        Symmetric couplings. The diagonal has no effect on spins, and is dropped.

    Returns
    -------
    b : ndarray of shape (n_units,)
        The 0/1 fields, as ACE, IsingFit and maxent_toolbox use.
    W : ndarray of shape (n_units, n_units)
        The 0/1 couplings, with a zero diagonal.

    Examples
    --------
    >>> from skising import to_binary_params
    >>> b, W = to_binary_params([0.0, 1.0], [[0.0, 0.5], [0.5, 0.0]])
    >>> b, W[0]
    (array([-1.,  1.]), array([0., 2.]))
    """
    fields, couplings = check_ising_params(h, J)
    couplings = without_diagonal(couplings)
    return 2 * (fields - couplings.sum(axis=1)), 4 * couplings


def to_spin_params(b: ArrayLike, W: ArrayLike) -> tuple[FloatArray, FloatArray]:
    """Convert ``exp(b·x + ½ x·W·x)`` over 0/1 units to ``exp(h·s + ½ s·J·s)`` over ±1 spins.

    Parameters
    ----------
    b : array-like of shape (n_units,)
        The 0/1 fields.
    W : array-like of shape (n_units, n_units)
        Symmetric 0/1 couplings. As ``x_i² = x_i``, half of the diagonal is added to `b`.

    Returns
    -------
    h : ndarray of shape (n_units,)
        Fields on the spins.
    J : ndarray of shape (n_units, n_units)
        Couplings, with a zero diagonal.

    Examples
    --------
    >>> from skising import to_spin_params
    >>> to_spin_params([-1.0, 1.0], [[0.0, 2.0], [2.0, 0.0]])[0]
    array([0., 1.])
    """
    fields = check_vector(b, "b")
    couplings = check_symmetric(W, "W", len(fields))
    J = without_diagonal(couplings) / 4
    return (fields + np.diag(couplings) / 2) / 2 + J.sum(axis=1), J


def _check_unit_count(n_units: int, name: str) -> None:
    if n_units > MAX_UNITS:
        raise ValueError(
            f"{name} has {n_units:,} units, above the limit of {MAX_UNITS:,}. Model a subset."
        )


def _finite_copy(values: ArrayLike, name: str) -> FloatArray:
    if np.iscomplexobj(values):
        raise ValueError(f"{name} must hold real numbers, not complex ones.")
    try:
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a dense array of numbers: {error}") from error
    if not np.isfinite(array).all() or np.ma.is_masked(values):
        raise ValueError(f"{name} contains NaN or infinity.")
    return array


def _check_pair_probabilities(moments: Moments) -> None:
    rates, both = moments.rates, moments.coactivation
    lowest = np.maximum(0, rates[:, None] + rates - 1)
    highest = np.minimum(rates[:, None], rates)
    excess = np.maximum(lowest - both, both - highest)
    if excess.max() > _ROUNDING:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        low, high = (4 * (bound[i, j] - rates[i] * rates[j]) for bound in (lowest, highest))
        raise ValueError(
            f"Impossible moments: covariance[{i}, {j}] = {moments.covariance[i, j]:.6g}, but "
            f"spins with these means allow only {low:.6g} to {high:.6g}."
        )
