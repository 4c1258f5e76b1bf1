"""The latent field of an Ising model, and its Gaussian relatives."""

from skising._solvers.latent_field.min_trace import DualityCertificate
from skising.latent._conversions import cox_to_dichotomized, dichotomized_to_cox
from skising.latent._diagonal import min_trace_diagonal
from skising.latent._field import JointSample, LatentField
from skising.latent._gibbs import gibbs_chains
from skising.latent._inverse import latent_to_ising
from skising.latent._mean_field_validity import DomainVerdict, mean_field_domain
from skising.latent._plefka import plefka_fields, plefka_free_energy

__all__ = [
    "DomainVerdict",
    "DualityCertificate",
    "JointSample",
    "LatentField",
    "cox_to_dichotomized",
    "dichotomized_to_cox",
    "gibbs_chains",
    "latent_to_ising",
    "mean_field_domain",
    "min_trace_diagonal",
    "plefka_fields",
    "plefka_free_energy",
]
