"""Speed and memory targets, as ratios within one run. Run them with ``python -m benchmarks``."""
