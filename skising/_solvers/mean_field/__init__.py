"""Mean-field equations, in both directions."""
