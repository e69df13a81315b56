"""Sizing: the search for the setting at which an answer just meets a target."""
