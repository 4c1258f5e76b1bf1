"""Gaussian stand-ins for the Ising latent field, which join the other families."""
