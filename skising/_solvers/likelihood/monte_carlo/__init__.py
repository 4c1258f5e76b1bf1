"""Maximum likelihood for models too large to enumerate."""
