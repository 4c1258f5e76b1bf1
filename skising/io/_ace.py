"""ACE's files: N numbers for the units, then one for each pair i < j, row by row, one a line."""

import math
from array import array
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from skising._files import PathLike, atomic_write
from skising._parameters import MAX_UNITS, check_spin_moments, to_binary_params, to_spin_params
from skising._values import FloatArray, Moments, spin_moments
from skising.io._report import Notes, quoted, reading
from skising.io.tables._cells import Kind, interpret, number_with, tidy
from skising.io.tables._text import read_lines

ROUNDING = 1e-6
"""How far the printed digits of a .p file can put a number beyond what is possible."""


def read_moments(path: PathLike, *, encoding: str | None = None) -> Moments:
    """Read the rates and pair coactivations of a ``.p`` file of ACE, as moments of ±1 spins.

    Parameters
    ----------
    path : str or path-like
        A file of N rates ``P(x_i = 1)``, then ``P(x_i = x_j = 1)`` for i < j, row by row, one
        number a line. A number up to 1e-6 beyond what is possible is taken as rounded.
    encoding : str, default=None
        As in `read_binary`.

    Returns
    -------
    Moments
        Mean and covariance, ready for ``fit_moments(*moments, n_samples=...)``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skising.io import read_moments
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cells.p")
    ...     _ = path.write_text("0.5\\n0.25\\n0.25\\n")
    ...     moments = read_moments(path)
    >>> moments.mean, moments.coactivation[0]
    (array([ 0. , -0.5]), array([0.5 , 0.25]))
    """
    path = Path(path).expanduser()
    with reading(path) as notes:
        coactivation = _read_triangle(path, encoding, notes)
        if coactivation.min() < -ROUNDING or coactivation.max() > 1 + ROUNDING:
            raise ValueError(
                f"The numbers run from {coactivation.min():g} to {coactivation.max():g}, but "
                "rates and coactivations lie between 0 and 1. For a .j file, use read_params."
            )
    rates = np.clip(np.diag(coactivation), 0, 1)
    lowest = np.maximum(np.add.outer(rates, rates) - 1, 0)
    possible = np.clip(coactivation, lowest, np.minimum.outer(rates, rates))
    return spin_moments(
        np.where(np.abs(possible - coactivation) <= ROUNDING, possible, coactivation)
    )


def write_moments(path: PathLike, mean: ArrayLike, covariance: ArrayLike) -> None:
    """Write moments of ±1 spins as the rates and coactivations of a ``.p`` file of ACE.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced only once the new one is complete.
    mean : array-like of shape (n_units,)
        The mean of each spin.
    covariance : array-like of shape (n_units, n_units)
        The spins' covariance.
    """
    coactivation = np.clip(check_spin_moments(mean, covariance).coactivation, 0, 1)
    _write_triangle(path, np.diag(coactivation), coactivation)


def read_params(path: PathLike, *, encoding: str | None = None) -> tuple[FloatArray, FloatArray]:
    """Read the 0/1 fields and couplings of a ``.j`` file of ACE, as parameters of ±1 spins.

    Parameters
    ----------
    path : str or path-like
        A file of N fields, then the couplings for i < j, row by row, one number a line.
    encoding : str, default=None
        As in `read_binary`.

    Returns
    -------
    h : ndarray of shape (n_units,)
        Fields on the spins.
    J : ndarray of shape (n_units, n_units)
        Couplings, with a zero diagonal. The pair is ready for ``fit_params(h, J)``.
    """
    path = Path(path).expanduser()
    with reading(path) as notes:
        matrix = _read_triangle(path, encoding, notes)
    fields = np.diag(matrix)
    return to_spin_params(fields, matrix - np.diag(fields))


def write_params(path: PathLike, h: ArrayLike, J: ArrayLike) -> None:
    """Write parameters of ±1 spins as the 0/1 fields and couplings of a ``.j`` file of ACE.

    The file holds the `b` and `W` of ``P(x) ∝ exp(Σ_i b_i x_i + Σ_{i<j} W_ij x_i x_j)``.

    Parameters
    ----------
    path : str or path-like
        The file, which is replaced only once the new one is complete.
    h : array-like of shape (n_units,)
        Fields on the spins, such as a model's ``h_``.
    J : array-like of shape (n_units, n_units)
        Symmetric couplings, such as a model's ``J_``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skising.io import write_params
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cells.j")
    ...     write_params(path, [0.0, 1.0], [[0.0, 0.5], [0.5, 0.0]])
    ...     path.read_text().split()
    ['-1.0', '1.0', '2.0']
    """
    _write_triangle(path, *to_binary_params(h, J))


def _write_triangle(path: PathLike, singles: FloatArray, pairs: FloatArray) -> None:
    with atomic_write(Path(path).expanduser()) as stream:
        for row in (singles, *(pairs[i, i + 1 :] for i in range(len(singles)))):
            stream.write("".join(f"{number!r}\n" for number in row.tolist()).encode())


def _read_triangle(path: Path, encoding: str | None, notes: Notes) -> FloatArray:
    """Return a symmetric matrix with the units' numbers on its diagonal."""
    numbers = array("d")
    for line, text in enumerate(map(tidy, read_lines(path, notes, encoding)), 1):
        if text and not text.startswith(("#", "```")):
            numbers.append(_number(text, line))
    n_units = (math.isqrt(8 * len(numbers) + 1) - 1) // 2
    if not numbers or n_units * (n_units + 1) // 2 != len(numbers):
        raise ValueError(
            f"There are {len(numbers):,} numbers, but N units need N(N + 1)/2, such as "
            f"{(n_units + 1) * (n_units + 2) // 2:,} for {n_units + 1}. The file may be cut short."
        )
    if n_units > MAX_UNITS:
        raise ValueError(f"There are {n_units:,} units, above the limit of {MAX_UNITS:,}.")
    matrix = np.zeros((n_units, n_units))
    matrix[np.triu_indices(n_units, 1)] = numbers[n_units:]
    return np.asarray(matrix + matrix.T + np.diag(numbers[:n_units]))


def _number(text: str, line: int) -> float:
    kind, number = interpret(text)
    if kind == Kind.COMMA_NUMBER:
        number = number_with(",", text)
    if kind == Kind.BOOLEAN or not abs(number) < 1e100:
        raise ValueError(
            f"Line {line} has {quoted(text)} where one finite number was expected. Only ACE's "
            "binary layout is read, with one number a line, not that of Potts models."
        )
    return number
