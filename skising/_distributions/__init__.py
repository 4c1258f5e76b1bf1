"""Immutable distributions over binary rows. Each can sample, score and give its moments."""
