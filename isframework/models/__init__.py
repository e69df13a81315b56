"""Models, which give the law of one step, and the laws of times."""
