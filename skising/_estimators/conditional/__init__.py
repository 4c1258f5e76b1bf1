"""Models of patterns given a stimulus, or the past."""
