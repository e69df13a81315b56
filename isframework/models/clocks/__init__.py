"""Models with clocks: their form, what their states hold, and their paths in plain Python."""
