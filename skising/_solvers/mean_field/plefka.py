"""Weak-coupling expansions of the Gibbs free energy, as sums of diagrams.

Each diagram gives its term of the free energy G(m), and that term's gradient in m. As
``∂G/∂m = 0`` at a solution, the gradients add up to the fields h. A method is a choice of diagrams.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from skising._parameters import without_diagonal
from skising._values import FloatArray

MAX_ORDER = 4


class Term(NamedTuple):
    free_energy: float | FloatArray
    fields: FloatArray


class _Point(NamedTuple):
    m: FloatArray
    c: FloatArray
    """The variances, 1 - m²."""
    J: FloatArray
    """With a zero diagonal."""
    diagonal: FloatArray


def expand(m: FloatArray, J: FloatArray, method: str, order: int) -> Term:
    """Sum the method's diagrams up to `order`. The free energy lacks its term ``-h·m``."""
    point = _Point(m, 1 - m**2, without_diagonal(J), np.diag(J))
    terms = [diagram(point) for power, diagram in DIAGRAMS[method] if power <= order]
    return Term(float(sum(t.free_energy for t in terms)), np.sum([t.fields for t in terms], axis=0))


def _entropy(p: _Point) -> Term:
    return Term(-np.sum(entr((1 + p.m) / 2) + entr((1 - p.m) / 2)), np.arctanh(p.m))


def _single_bond(p: _Point) -> Term:
    field = p.J @ p.m
    return Term(-p.m @ field / 2, -field)


def _double_bond(p: _Point) -> Term:
    reaction = p.J**2 @ p.c
    return Term(-p.c @ reaction / 4, p.m * reaction)


def _triple_bond(p: _Point) -> Term:
    u = p.m * p.c
    pull = p.J**3 @ u
    return Term(-u @ pull / 3, 2 * (p.m**2 - 1 / 3) * pull)


def _quadruple_bond(p: _Point) -> Term:
    J4, w = p.J**4, p.m**2 * p.c
    on_c, on_w = J4 @ (p.c + 3 * w), J4 @ (3 * p.c - 15 * w)
    return Term((p.c @ on_c + w @ on_w) / 24, p.m * ((1 - 2 * p.m**2) * on_w - on_c) / 6)


def _two_step_paths(p: _Point) -> FloatArray:
    return np.asarray((p.J * p.c) @ p.J)


def _triangle(p: _Point) -> Term:
    loops = (_two_step_paths(p) * p.J) @ p.c
    return Term(-p.c @ loops / 6, p.m * loops)


def _square(p: _Point) -> Term:
    """Closed walks of four steps, less those that visit a spin twice."""
    J2 = p.J**2
    reaction = J2 @ p.c
    revisits = p.c * reaction**2 + J2 @ (p.c**2 * reaction) - p.c * (J2**2 @ p.c**2)
    loops = _two_step_paths(p) ** 2 @ p.c - revisits
    return Term(-p.c @ loops / 8, p.m * loops)


def _triangle_with_double_bond(p: _Point) -> Term:
    J2, u = p.J**2, p.m * p.c
    at_base = (J2 * _two_step_paths(p)) @ u
    at_apex = np.sum((p.J @ (J2 * np.outer(u, u))) * p.J, axis=1)
    return Term(-u @ at_base, 2 * p.m * at_apex - 2 * (1 - 3 * p.m**2) * at_base)


def _gaussian_quadruple_bond(p: _Point) -> Term:
    """What is left of the quadruple bond when the cavity fields are taken as Gaussian."""
    pull = p.J**4 @ p.c**2
    return Term(p.c**2 @ pull / 8, -p.m * p.c * pull)


def _self_coupling_cubed(p: _Point) -> Term:
    u, cube = p.m * p.c, p.diagonal**3
    return Term(cube @ u**2 / 3, -2 * (p.m**2 - 1 / 3) * cube * u)


def _self_coupling_fourth(p: _Point) -> Term:
    m, c, J2 = p.m, p.c, p.J**2
    u, square, reaction = m * c, p.diagonal**2, J2 @ c
    skew = square * u**2
    free_energy = skew @ reaction + square**2 @ (c**2 * (7 / 4 * c**2 - 2 * c + 1 / 3))
    own = (3 * m**2 - 1) * square * reaction + (7 * m**4 - 8 * m**2 + 5 / 3) * square**2
    return Term(free_energy, -2 * u * own - 2 * m * (J2 @ skew))


_Diagrams = list[tuple[int, Callable[[_Point], Term]]]

_NAIVE: _Diagrams = [(0, _entropy), (1, _single_bond)]
_TAP: _Diagrams = [*_NAIVE, (2, _double_bond)]
_PAIRS: _Diagrams = [(3, _triple_bond), (4, _quadruple_bond)]
_LOOPS: _Diagrams = [(3, _triangle), (4, _square)]
_ADAPTIVE: _Diagrams = [*_TAP, *_LOOPS, (4, _gaussian_quadruple_bond)]

DIAGRAMS: dict[str, _Diagrams] = {
    "exact": [*_TAP, *_PAIRS, *_LOOPS, (4, _triangle_with_double_bond)],
    "naive": _NAIVE,
    "tap": _TAP,
    "bethe": [*_TAP, *_PAIRS],
    "adaptive_tap": _ADAPTIVE,
    "variational_cox": [*_ADAPTIVE, (3, _self_coupling_cubed), (4, _self_coupling_fourth)],
}
