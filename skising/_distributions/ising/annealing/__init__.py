"""Sums and draws for many rows of fields that share their couplings."""
