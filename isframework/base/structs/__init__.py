"""Objects that compiled code reads and writes as Python does: `task.replica.length += 1`.

A struct is a class with annotated fields. Each field takes one word, and to a kernel the struct is
one pointer, so it compiles quickly and costs nothing to pass. `layout` and `packing` are the side
that Python sees. `lowering` and `routines` teach numba its fields and its methods.
"""
