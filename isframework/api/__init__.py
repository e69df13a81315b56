"""The calls that take names and files. Each opens them once, and hands objects down."""
