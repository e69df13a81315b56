"""The loops that make paths: the walker in NumPy, and the compiled engines."""
