"""Engines, the chunked runner, and the statistics that decide whether to believe a result."""
