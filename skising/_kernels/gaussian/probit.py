"""The probit likelihood, for a regression and for the posterior of a few factors given one row."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr

from skising._kernels.jit import kernel
from skising._values import MISSING, FloatArray, Rows

_LOWEST, _HIGHEST, _NODES_PER_UNIT = -20, 9, 64
_MAX_ITER = 100
_SETTLED_CHANGE = 0.6
"""Of the posterior's mean and precision, in its own scale."""
SKEW_ONSET, SKEW_RAMP, LEAST_SHARE = 0.15, 4.0, 0.25
"""The share of its precision that a site keeps falls with its factor's skew."""
LEAST_INNOVATION = 0.04
"""Fixed knots cannot resolve a factor of whose variance the earlier ones leave less than this."""


def _taylor_table() -> FloatArray:
    """The first five Taylor coefficients of ``log Phi`` at each node."""
    x = np.arange(_LOWEST * _NODES_PER_UNIT, _HIGHEST * _NODES_PER_UNIT + 1) / _NODES_PER_UNIT
    first = np.sqrt(2 / np.pi) / erfcx(-x / np.sqrt(2))
    second = -first * (first + x)
    third = -second * (2 * first + x) - first
    fourth = -third * (2 * first + x) - 2 * second * (second + 1)
    return np.column_stack([log_ndtr(x), first, second / 2, third / 6, fourth / 24])


_TAYLOR = _taylor_table()


@kernel
def _log_cdf(x: float) -> tuple[float, float, float]:
    """``log Phi(x)``, its slope, and minus its curvature."""
    if not x > _LOWEST:
        s = 1 / x**2
        series = s * (-1 + s * (5 / 2 + s * (-37 / 3 + s * 353 / 4)))
        value = series - 0.5 * (x**2 + math.log(2 * math.pi * x**2))
        return value, -x * (1 + s * (1 + s * (-2 + s * 10))), 1 - s * (1 - 6 * s)
    position = (min(x, _HIGHEST) - _LOWEST) * _NODES_PER_UNIT
    node = np.uint64(position + 0.5)
    d = (position - node) / _NODES_PER_UNIT
    a, b, c, e = _TAYLOR[node, 1], _TAYLOR[node, 2], _TAYLOR[node, 3], _TAYLOR[node, 4]
    value = _TAYLOR[node, 0] + d * (a + d * (b + d * (c + d * e)))
    return value, a + d * (2 * b + d * (3 * c + d * 4 * e)), -2 * b - d * (6 * c + d * 12 * e)


@kernel
def probit_terms(
    fields: FloatArray, active: FloatArray, totals: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each column's negative log-likelihood, and its two derivatives in each field."""
    loss = np.zeros(fields.shape[1])
    slopes, curvatures = np.empty(fields.shape), np.empty(fields.shape)
    for r in range(len(fields)):
        for i in range(fields.shape[1]):
            on, off = active[r, i], totals[r] - active[r, i]
            value, slope, bend = _log_cdf(-fields[r, i])
            value, slope, bend = -off * value, off * slope, off * bend
            if on > 0:
                value_on, slope_on, bend_on = _log_cdf(fields[r, i])
                value, slope, bend = (
                    value - on * value_on,
                    slope - on * slope_on,
                    bend + on * bend_on,
                )
            loss[i] += value
            slopes[r, i], curvatures[r, i] = slope, max(bend, 0.0)
    return loss, slopes, curvatures


@kernel
def _combine(weights: FloatArray, rows: FloatArray, out: FloatArray) -> None:
    """Add ``weights @ rows`` to `out`."""
    for a in range(len(weights)):
        weight = weights[a]
        if weight != 0:
            for i in range(len(out)):
                out[i] += weight * rows[a, i]


@kernel
def _dot(x: FloatArray, y: FloatArray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def _condition(
    prior_precision: FloatArray,
    loadings: FloatArray,
    tau: FloatArray,
    nu: FloatArray,
    columns: FloatArray,
    centre: FloatArray,
    coefficients: FloatArray,
    shifts: FloatArray,
    variances: FloatArray,
) -> None:
    """The Gaussian under the sites ``exp(nu s - tau s² / 2)`` on the shifts ``factors @ loadings``.

    For normal `z`, the factors are ``centre + z @ columns`` and the shifts ``shifts + z @
    coefficients``. `columns` is upper triangular.
    """
    k, n = loadings.shape
    upper = np.zeros((k, k))
    for b in range(k - 1, -1, -1):
        for i in range(n):
            shifts[i] = tau[i] * loadings[b, i]
        for a in range(b, -1, -1):
            rest = prior_precision[a, b] + _dot(shifts, loadings[a]) - _dot(upper[a], upper[b])
            upper[a, b] = rest / upper[b, b] if a < b else math.sqrt(max(rest, 1e-3))
    for i in range(n):
        shifts[i], variances[i] = 0, 0
    for b in range(k):
        centre[b] = 0
    for a in range(k):
        for b in range(k):
            rest = 1.0 if a == b else 0.0
            for c in range(a, b):
                rest -= columns[a, c] * upper[c, b]
            columns[a, b] = rest / upper[b, b]
        for i in range(n):
            coefficients[a, i] = 0
        _combine(columns[a], loadings, coefficients[a])
        z = _dot(coefficients[a], nu)
        for i in range(n):
            shifts[i] += z * coefficients[a, i]
            variances[i] += coefficients[a, i] ** 2
        for b in range(k):
            centre[b] += z * columns[a, b]


@kernel
def shape_factor_proposal(
    loadings: FloatArray,
    prior_precision: FloatArray,
    bounds: NDArray[np.intp],
    means: FloatArray,
    row: Rows,
    gaussian: FloatArray,
    levels: NDArray[np.float32],
    site_terms: FloatArray,
) -> None:
    """Expectation propagation where a unit is active with probability ``Phi(mean + shift)``.

    Units ``bounds[t]:bounds[t + 1]`` belong to factor t. `gaussian` gets the `columns` and then the
    `centre` of `_condition`. Each unit's likelihood is ``Phi(levels[k] + z @ levels[:k])``. For its
    own factor's table, where `z` is the knot, it is ``Phi(levels[k + 1] + z levels[k + 2])``, and
    ``site_terms[t] @ [z, z²]`` takes the sites out.
    """
    k, n = loadings.shape
    columns, centre = gaussian[:k], gaussian[k]
    tau, nu, d_tau, d_nu = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    shifts, variances, scratch, signs = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    coefficients, last_move = np.empty((k, n)), np.zeros(k)
    for i in range(n):
        signs[i] = -1.0 if row[i] == 0 else 1.0
    damping, is_settled = 1.0, False
    for iteration in range(_MAX_ITER + 1):
        _condition(
            prior_precision, loadings, tau, nu, columns, centre, coefficients, shifts, variances
        )
        if is_settled:
            break
        stiffening = 0.0
        for i in range(n):
            if row[i] == MISSING:
                continue
            gain = 1 / max(1 - tau[i] * variances[i], 1e-9)
            shift, variance = gain * (shifts[i] - variances[i] * nu[i]), gain * variances[i]
            precision = 1 / math.sqrt(1 + variance)
            _, slope, bend = _log_cdf(signs[i] * (means[i] + shift) * precision)
            slope, bend = signs[i] * slope * precision, max(bend, 0.0) * precision**2
            wanted = bend / max(1 - bend * variance, 1e-9)
            d_tau[i] = wanted - tau[i]
            d_nu[i] = slope + wanted * (shift + variance * slope) - nu[i]
            stiffening += abs(d_tau[i]) * variances[i]
        # All sites move at once, so those that repeat one another overshoot.
        for i in range(n):
            scratch[i] = d_nu[i] - d_tau[i] * shifts[i]
        squared_move, turn = 0.0, 0.0
        for a in range(k):
            move = _dot(coefficients[a], scratch)
            squared_move, turn = squared_move + move**2, turn + move * last_move[a]
            last_move[a] = move
        damping = damping / 2 if turn < 0 else min(1.3 * damping, 1.0)
        step = min(damping, 4 * k / (stiffening + 1e-9))
        for i in range(n):
            tau[i] += step * d_tau[i]
            nu[i] += step * d_nu[i]
        change = math.sqrt(squared_move + stiffening**2 / k)
        is_settled = change < _SETTLED_CHANGE or iteration == _MAX_ITER - 1
        if is_settled:
            _weaken(columns, coefficients, shifts, variances, signs, bounds, tau, nu)

    for a in range(k):
        for i in range(n):
            levels[a, i] = signs[i] * coefficients[a, i]
    for t in range(k):
        linear, quadratic, own_variance = 0.0, 0.0, 0.0
        for a in range(t + 1):
            own_variance += columns[a, t] ** 2
        for i in range(bounds[t], bounds[t + 1]):
            slope = coefficients[t, i]
            if columns[t, t] ** 2 > LEAST_INNOVATION * own_variance:
                slope = 0.0
                for a in range(t + 1):
                    slope += coefficients[a, i] * columns[a, t] / math.sqrt(own_variance)
            variance = max(variances[i] - slope**2, 0.0)
            gain, force = 1 / max(1 - tau[i] * variance, 1e-9), tau[i] * shifts[i] - nu[i]
            scale = signs[i] / math.sqrt(1 + gain * variance)
            levels[k, i] = signs[i] * (means[i] + shifts[i])
            levels[k + 1, i] = scale * (means[i] + shifts[i] + gain * variance * force)
            levels[k + 2, i] = scale * gain * slope
            linear += gain * force * slope
            quadratic += gain * tau[i] * slope**2 / 2
        site_terms[t, 0], site_terms[t, 1] = linear, quadratic


@kernel
def _weaken(
    columns: FloatArray,
    coefficients: FloatArray,
    shifts: FloatArray,
    variances: FloatArray,
    signs: FloatArray,
    bounds: NDArray[np.intp],
    tau: FloatArray,
    nu: FloatArray,
) -> None:
    """Lower the precision of each skewed factor's sites, as the full integrator does."""
    k, n = coefficients.shape
    weights, strengths, cross = np.empty(k), np.empty(n), np.empty(n)
    for i in range(n):
        strengths[i] = signs[i] * tau[i] / math.sqrt(variances[i] + 1e-100)
    for t in range(k):
        for a in range(k):
            weights[a] = columns[a, t]
        for i in range(n):
            cross[i] = 0
        _combine(weights, coefficients, cross)
        for i in range(n):
            cross[i] = cross[i] * cross[i] * cross[i]
        skew = abs(_dot(strengths, cross)) / _dot(weights, weights) ** 1.5
        cut = min(max(SKEW_RAMP * (skew - SKEW_ONSET), 0.0), 1 - LEAST_SHARE)
        for i in range(bounds[t], bounds[t + 1]):
            nu[i] -= cut * tau[i] * shifts[i]
            tau[i] -= cut * tau[i]
