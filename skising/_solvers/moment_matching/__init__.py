"""Latent Gaussians that reproduce given moments."""
