"""Every question on a model with clocks whose laws are of phase type, put to the exact solver."""
