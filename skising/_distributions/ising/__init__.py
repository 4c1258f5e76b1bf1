"""The Ising and K-pairwise distributions."""
