"""What a plugin registers, the settings that it runs under, and the results."""
