"""The answer at every time or level up to a far one."""
