"""The distribution of a pattern given its fields, for many rows of fields at once."""
