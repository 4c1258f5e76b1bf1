"""The probability of a row under a latent Gaussian, which is an integral over its field."""
