"""From patterns with covariates to the weights of the fields, and to couplings."""
