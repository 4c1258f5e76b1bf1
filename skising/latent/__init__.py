"""The latent field of an Ising model, and its Gaussian relatives."""

from skising._solvers.diagonal import DualityCertificate
from skising.latent._conversions import cox_to_dichotomized, dichotomized_to_cox
from skising.latent._diagonal import min_trace_diagonal
from skising.latent._field import JointSample, LatentField
from skising.latent._plefka import plefka_fields, plefka_free_energy

__all__ = [
    "DualityCertificate",
    "JointSample",
    "LatentField",
    "cox_to_dichotomized",
    "dichotomized_to_cox",
    "min_trace_diagonal",
    "plefka_fields",
    "plefka_free_energy",
]
