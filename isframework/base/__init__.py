"""Errors, arrays, checked fields, compiling, and the budget that bounds long work."""
