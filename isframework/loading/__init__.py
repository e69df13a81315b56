"""Hooks, the registry, and everything that turns names and files into objects."""
