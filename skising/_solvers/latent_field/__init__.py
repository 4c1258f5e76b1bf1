"""An Ising model's latent field, and the Gaussians that approximate it."""
