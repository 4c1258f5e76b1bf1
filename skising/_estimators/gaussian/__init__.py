"""Estimators with a Gaussian latent field."""
