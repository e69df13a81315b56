"""Samples the long-run and time questions, from any scheme for their rare part."""
