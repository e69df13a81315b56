"""Measured times: the `empirical` and `histogram` laws, their files, and what they support."""
