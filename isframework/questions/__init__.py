"""Sets of states, what is asked about them, and the path functionals that answer it."""
