"""The Monte Carlo engine, for models too large to enumerate."""
