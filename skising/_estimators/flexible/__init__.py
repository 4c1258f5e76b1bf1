"""Models that are richer than pairs, and have no couplings to read."""
