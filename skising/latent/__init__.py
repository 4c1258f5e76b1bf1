"""The latent field of an Ising model, and its Gaussian relatives."""

from skising._solvers.diagonal import DualityCertificate
from skising.latent._diagonal import min_trace_diagonal

__all__ = ["DualityCertificate", "min_trace_diagonal"]
