"""Fits of Ising parameters by likelihood or pseudolikelihood."""
