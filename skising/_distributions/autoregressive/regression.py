"""Many logistic regressions on the same rows, in one pass of natural-gradient steps."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import logit

from skising._kernels.counting import coactivation_of
from skising._kernels.lanes import Singles
from skising._runtime.parallel import stop_if_abandoned
from skising._values import Rows

_N_STEPS = 16
_RIDGE = 0.01
"""On the inputs' covariance, so that steps along directions seen in few rows stay short."""
_SMOOTHING = 3e-5
"""No outcome is taken to be rarer than this."""


def regress(inputs: Rows, outputs: Rows | None, start: Singles | None) -> Singles:
    """Improve the coefficients, of shape (n_outputs, 1 + n_inputs), on rows in random order.

    Without `outputs`, each input is regressed on those before it. The inputs are whitened by a
    Cholesky factor, which keeps that order.
    """
    is_chain = outputs is None
    outputs = inputs if outputs is None else outputs
    n_rows, n_inputs = inputs.shape
    if start is None or not n_inputs:
        coefficients = np.zeros((outputs.shape[1], 1 + n_inputs), np.float32)
        coefficients[:, 0] = logit((outputs.sum(axis=0) + 0.5) / (n_rows + 1))
    else:
        coefficients = start.copy()
    if not coefficients[:, 1:].size:
        return coefficients
    whitening = _whitening(inputs)
    allowed = np.tri(len(coefficients), 1 + n_inputs, 0 if is_chain else n_inputs, np.float32)
    size = n_rows // _N_STEPS
    x = np.ones((size, 1 + n_inputs), np.float32)
    for step in range(_N_STEPS):
        stop_if_abandoned()
        batch = slice(step * size, (step + 1) * size)
        x[:, 1:] = inputs[batch]
        errors = np.tanh(x @ (coefficients.T / -2))
        errors += np.array(outputs[batch], np.float32) * np.float32(2 - 4 * _SMOOTHING)
        errors -= np.float32(1 - 2 * _SMOOTHING)
        gradient = errors.T @ x @ whitening.T * allowed
        direction = gradient @ whitening
        # Half the error's size is the curvature on average, and unlike it bounds the step.
        curvature = np.einsum("ri,ri->i", np.abs(errors, out=errors), np.square(x @ direction.T))
        rate = min(1, 4 / (step + 1)) if start is None else 2 / (step + 3)
        reach = 2 * rate * np.sum(gradient**2, axis=1) / (curvature + np.float32(1e-30))
        coefficients += reach[:, None] * direction
    return coefficients


def _whitening(inputs: Rows) -> Singles:
    """The lower triangular matrix that makes ``[1, x]`` nearly white."""
    coactivation = coactivation_of(np.ascontiguousarray(inputs))
    rates = np.diag(coactivation)
    padded = coactivation + _RIDGE * np.eye(len(rates))
    factor = np.linalg.cholesky(np.block([[1, rates], [rates[:, None], padded]]))
    return np.array(solve_triangular(factor, np.eye(len(factor)), lower=True), np.float32)
