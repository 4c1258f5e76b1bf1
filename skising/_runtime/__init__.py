"""Workers, seeds, progress and interruption."""
