"""One ridge regression for each unit, by Newton's method, for any link.

With ``alpha="auto"`` the ridge maximises the Laplace approximation of the evidence, by MacKay's
fixed point: the effective number of weights over their sum of squares.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import logit

from skising._data.conditional import ConditionalData
from skising._kernels.conditional.design import logistic_terms
from skising._kernels.lanes import Singles, in_lanes, zero_lanes
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import generator
from skising._solvers.conditional.curvature import Hessians, Inverse, unit_blocks
from skising._solvers.conditional.design import Design
from skising._values import FloatArray, Indices

_MAX_EVIDENCE_ROUNDS = 25
_EVIDENCE_TOLERANCE = 0.1
"""On the logarithm of the ridge. A held-out score is flat over a far wider range."""
_EVIDENCE_NATS = 3.0
"""While the ridge is sought, a fit stops at a step that gains less than this in all rows."""
_WIDEST_PRIOR = 10.0
"""The prior's largest standard deviation for a field, reached when covariates separate a unit."""
_MAX_HALVINGS = 30


class Link(NamedTuple):
    """How a unit's probability of being active depends on its field."""

    terms: Callable[[FloatArray, FloatArray, FloatArray], tuple[FloatArray, FloatArray, FloatArray]]
    """From fields and active weights, both (n, WIDTH), and total weights (n,): each column's
    summed negative log-likelihood, and each entry's first and second derivative of it."""
    field_of: Callable[[FloatArray], FloatArray]
    """The field that gives a probability."""


def _logistic_field(rates: FloatArray) -> FloatArray:
    return np.asarray(logit(rates) / 2)


LOGISTIC = Link(logistic_terms, _logistic_field)


class Settings(NamedTuple):
    alpha: float | None
    """The ridge on the mean negative log-likelihood; None chooses it."""
    families: Indices
    """Numbers the covariates' kinds from 0. Where the ridge is chosen, each kind has its own."""
    tol: float = 1e-8
    """A unit is done after a Newton step that promised less than this, in nats a row."""
    max_iter: int = 100
    n_jobs: int | None = None
    verbose: int = 0


class GlmFit(NamedTuple):
    design: Design
    theta: FloatArray
    """In the terms of `design`, whose `weights_of` gives coefficients and intercepts."""
    alphas: FloatArray
    """The ridge of each family of covariates."""
    converged: bool
    n_iter: int
    unbounded: NDArray[np.bool_]
    """The units that unpenalised covariates separate, so that no finite weights are best."""


class _Problem(NamedTuple):
    """A block of units. Weights are shares of the total, so that the loss is a mean."""

    design: Design
    link: Link
    active: sparse.csr_array
    totals: FloatArray
    floor: FloatArray
    """The pseudo-count of a constant unit, as a share of each condition's weight."""

    def first(self, n_rows: int) -> "_Problem":
        """A random share, since conditions are sorted by digest. No unit is constant in it."""
        weight = self.totals[:n_rows].sum()
        active, rates = self.active[:n_rows] / weight, self.active.sum(axis=0) + self.floor
        design = replace(self.design, indptr=self.design.indptr[: n_rows + 1])
        floor = 0.01 * rates
        return _Problem(design, self.link, 0.99 * active, self.totals[:n_rows] / weight, floor)


class _Expansion(NamedTuple):
    value: FloatArray
    gradient: FloatArray
    curvature: Singles


class _BlockFit(NamedTuple):
    theta: FloatArray
    converged: bool
    n_iter: int
    last_step: FloatArray
    """The largest change of a weight in each unit's last step."""
    determined: FloatArray
    """For each covariate, the effective number of weights that the data set, over all units."""


def fit_glm(data: ConditionalData, link: Link, settings: Settings) -> GlmFit:
    """Minimise the mean negative log-likelihood plus ``½ alpha Σ coef²``."""
    design, n = Design.of(data.covariates, data.totals), data.total_weight
    statistics = data.patterns.state_weights()
    is_constant = np.minimum(*statistics) == 0
    floor = is_constant * np.where(statistics[0] == 0, 0.5, -0.5) / (n + 1)
    blocks = unit_blocks(data.n_units)
    problems = [
        _Problem(design, link, data.active[:, units] / n, data.totals / n, floor[units])
        for units in blocks
    ]
    theta = _first_guess(design, link, data, statistics[0] / n + floor)

    def descend(alphas: FloatArray, tol: float, counts: bool) -> list[_BlockFit]:
        ridge = design.ridge(alphas[settings.families])
        tasks = [
            (problem, theta[:, units], ridge, tol, settings.max_iter, counts)
            for problem, units in zip(problems, blocks, strict=True)
        ]
        fits = parallel_map(_descend, tasks, settings.n_jobs)
        theta[:] = np.hstack([fit.theta for fit in fits])
        if settings.verbose:
            shown, steps = ", ".join(f"{a:.3g}" for a in alphas), max(f.n_iter for f in fits)
            print(f"Fields at covariate_alpha {shown}: {steps} Newton steps", file=sys.stderr)
        return fits

    def warm_up(alphas: FloatArray) -> None:
        """The first steps are long and rough, so a quarter of the rows serves for them.

        Where there are many levels, the first guess is already better.
        """
        n_rows, run = design.n_rows // 4, design.levels.columns
        if n_rows > max(8 * design.n_columns, 2000) and alphas.all() and run.stop - run.start < 8:
            ridge = design.ridge(2 * alphas[settings.families])
            tasks = [
                (problem.first(n_rows), theta[:, units], ridge, 3e-3, 6, False)
                for problem, units in zip(problems, blocks, strict=True)
            ]
            theta[:] = np.hstack([f.theta for f in parallel_map(_descend, tasks, settings.n_jobs)])

    def by_family(values: FloatArray) -> FloatArray:
        return np.bincount(settings.families, values, 1).astype(np.float64)

    if settings.alpha is None:
        variances = _variances(design, data.totals / n)
        kinds = range(settings.families.max() + 1)
        alphas = np.array([_unit_prior(variances[settings.families == k]) for k in kinds]) / n
        weakest = np.minimum(alphas, 1 / n) / _WIDEST_PRIOR**2
        warm_up(alphas)
        for _ in range(_MAX_EVIDENCE_ROUNDS):
            fits = descend(alphas, _EVIDENCE_NATS / n, True)
            determined = by_family(np.sum([fit.determined for fit in fits], axis=0))
            squares = by_family(np.sum(design.weights_of(theta)[0] ** 2, axis=0))
            # Under a tenth of one weight is left: the covariates tell nothing.
            is_open = (determined > 0.1) & (squares > 0)
            wanted = np.divide(determined, n * squares, out=alphas.copy(), where=is_open)
            wanted = np.clip(wanted, weakest, 1e3 * alphas)
            change, alphas = np.abs(np.log(wanted / alphas)).max(), wanted
            if change < _EVIDENCE_TOLERANCE:
                break
    else:
        alphas = np.full(settings.families.max(initial=0) + 1, settings.alpha)
        warm_up(alphas)
    fits = descend(alphas, settings.tol, False)
    last_step = np.concatenate([fit.last_step for fit in fits])
    converged = all(fit.converged for fit in fits)
    unbounded = (last_step > 0.2) & (settings.alpha == 0) & converged
    return GlmFit(design, theta, alphas, converged, max(f.n_iter for f in fits), unbounded)


def _first_guess(
    design: Design, link: Link, data: ConditionalData, rates: FloatArray
) -> FloatArray:
    """Each unit's rate at each level of a category, shrunk a little towards its overall rate."""
    theta = np.zeros((design.n_columns + 1, data.n_units))
    members, prior = design.matrix[:, design.levels.columns].T, 1 / np.minimum(rates, 1 - rates)
    active, totals = (members @ data.active).toarray(), (members @ data.totals)[:, None]
    theta[-1] = link.field_of(rates)
    shrunk = (active + 0.2 * prior * rates) / (totals + 0.2 * prior)
    theta[design.levels.columns] = (link.field_of(shrunk) - theta[-1]) * active.any(axis=0)
    return theta


def _unit_prior(variances: FloatArray) -> float:
    """A prior precision under which covariates give fields a variance of about 1.

    It errs on the weak side, since a strong ridge can hide covariates of small scale for good.
    """
    varying = variances[variances > 0]
    return float(len(varying) * np.quantile(varying, 0.25, method="lower")) if len(varying) else 1.0


def _variances(design: Design, shares: FloatArray) -> FloatArray:
    """Of the covariates as given."""
    weighted = np.repeat(shares, np.diff(design.indptr)) * design.data
    means = np.bincount(design.indices, weighted, design.n_columns)
    squares = np.bincount(design.indices, weighted * design.data, design.n_columns)
    return np.asarray(np.maximum(squares - means**2, 0) * design.scale**2)


def _descend(
    problem: _Problem,
    start: FloatArray,
    ridge: FloatArray,
    tol: float,
    max_iter: int,
    counts_weights: bool,
) -> _BlockFit:
    """Damped Newton steps, with a step length for each unit."""
    design, n_units = problem.design, start.shape[1]
    active = problem.active.toarray()
    if problem.floor.any():
        active += problem.totals[:, None] * problem.floor
    active, theta = in_lanes(active, np.float64), in_lanes(start, np.float64)
    here = _expand(problem, active, theta, ridge)
    is_open, last_step, n_iter = np.ones(WIDTH, bool), np.zeros(WIDTH), 0
    while is_open.any() and n_iter < max_iter:
        n_iter += 1
        hessians = Hessians(design, here.curvature, ridge)
        precondition = hessians.preconditioner()
        accuracy = 0.01 if isinstance(precondition, Inverse) else 0.2
        step = -hessians.solve(here.gradient * is_open, precondition, accuracy)
        promised = np.maximum(-np.sum(step * here.gradient, axis=0) / 2, 0)
        length = np.ones(WIDTH)
        for _ in range(_MAX_HALVINGS):
            there = _expand(problem, active, theta + length * step, ridge)
            excess = there.value - here.value + 2 * length * promised
            fails = ~(excess <= 1.8 * length * promised + 1e-13)
            if not fails.any():
                break
            # The minimum of the parabola through what is known, within safe bounds.
            length[fails] *= np.clip((length * promised)[fails] / excess[fails], 0.1, 0.5)
        theta, here = theta + length * step, there
        last_step[is_open] = np.abs(step).max(axis=0)[is_open]
        is_open &= promised > tol
    determined = np.zeros(0)
    if counts_weights:
        determined = _determined(Hessians(design, here.curvature, ridge))[:, :n_units].sum(axis=1)
    return _BlockFit(theta[:, :n_units], not is_open.any(), n_iter, last_step[:n_units], determined)


def _expand(
    problem: _Problem, active: FloatArray, theta: FloatArray, ridge: FloatArray
) -> _Expansion:
    design, theta = problem.design, in_lanes(theta, np.float64)
    value, gradient = np.sum(ridge * theta**2, axis=0) / 2, in_lanes(ridge * theta, np.float64)
    curvature = zero_lanes(design.n_rows, WIDTH, np.float32)
    for part in design.parts():
        loss, slope, curvature[part] = problem.link.terms(
            design.fields(theta, part), active[part], problem.totals[part]
        )
        value += loss
        design.add_transposed(slope, part, gradient)
    return _Expansion(value, gradient, curvature)


def _determined(hessians: Hessians) -> FloatArray:
    """``1 - ridge * diag(inverse Hessian)``; for many covariates, an estimate from one probe."""
    precondition, ridge = hessians.preconditioner(), hessians.ridge
    if isinstance(precondition, Inverse):
        return np.asarray(1 - ridge * np.einsum("ukk->ku", precondition.matrices))[:-1]
    signs = generator(0, "probe").choice([-1.0, 1.0], ridge.shape)
    probe = in_lanes(signs * np.sqrt(ridge), np.float64)
    return np.asarray(1 - probe * hessians.solve(probe, precondition, 0.2))[:-1]
