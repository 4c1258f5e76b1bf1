"""The experiments of Wohrer, "Ising distribution as a latent variable model", and a few more."""
