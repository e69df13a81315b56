"""The states of a finite model, and the solvers on them."""
