"""Comparisons and reproductions: running their cells, saving them, and reporting them."""
