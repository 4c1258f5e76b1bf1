"""Direct and inverse methods, as plain functions over arrays."""
