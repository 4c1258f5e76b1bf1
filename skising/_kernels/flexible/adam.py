"""The step of every stochastic fit."""

import numpy as np

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles


@kernel
def adam_step(state: Singles, l1: Singles, decay: Singles, rate: float, step: int) -> None:
    """Adam with decoupled decay (Loshchilov and Hutter 2019), and an average of recent iterates.

    The rows of `state` are the point, its gradient, the average, and two moments.
    """
    point, gradient, average, mean, square = state[0], state[1], state[2], state[3], state[4]
    debias, share = np.float32(1 / (1 - 0.995**step)), np.float32(min(1, 8 / step))
    for j in range(len(point)):
        g = gradient[j] + l1[j] * (np.float32(point[j] > 0) - np.float32(point[j] < 0))
        mean[j] += np.float32(0.1) * (g - mean[j])
        square[j] += np.float32(0.005) * (g * g - square[j])
        move = mean[j] / (np.sqrt(square[j] * debias) + np.float32(1e-7))
        point[j] -= np.float32(rate) * (move + decay[j] * point[j])
        average[j] += share * (point[j] - average[j])
