"""Rare events in queueing networks, by importance sampling.

The public API is the names in `__init__.pyi`, and the modules `compiled`, `fields`, `guides`,
`laws` and `testing`. Each loads on first use, since numba takes longer than `isf --help` may.
"""

import lazy_loader as _lazy_loader

__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
