"""Measured times: the `empirical` law, the files that it is read from, and what they support."""
