"""Compiled loops for latent Gaussian models."""
