"""Subsolutions, changes of measure, and samplers."""
