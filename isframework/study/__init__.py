"""Comparisons, benchmarks and reproductions: running their cells, and storing them."""
