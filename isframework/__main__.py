"""`python -m isframework` is `isf`."""

from isframework.cli import main

main()
