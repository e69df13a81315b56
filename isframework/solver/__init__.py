"""Exact probabilities and second moments of jump problems."""
