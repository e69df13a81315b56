"""The built-in networks and schemes. They use the public API alone, like anybody's plugins."""
