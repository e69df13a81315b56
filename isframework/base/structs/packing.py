"""Lays movable structs out in one block of memory, in which references are distances."""

from collections import deque
from typing import Any

import numpy as np

from isframework.base.arrays import Array
from isframework.base.structs.layout import (
    WORD,
    Movable,
    class_of,
    fields_of,
    fixed_word,
    item_of,
)


class Packed:
    """A struct with all that it refers to.

    Attributes:
        words: The block. The struct itself comes first.
        parts: Each struct and list in it, with the index of its first word and its shape.
    """

    def __init__(self, root: Movable) -> None:
        self.parts: list[tuple[Any, int, Any]] = []
        self._places: dict[int, int] = {}
        self._words: list[int] = []
        self._waiting: deque[tuple[Any, int, Any]] = deque()
        self._place(root, type(root))
        while self._waiting:
            self._write(*self._waiting.popleft())
        self.words: Array = np.array(self._words, dtype=np.int64)

    def index(self, part: Any, key: str | int) -> int:
        """The word that holds a field of a struct, or an entry of a list."""
        within = key + 1 if isinstance(key, int) else fields_of(type(part))[key].offset // WORD
        return self._places[id(part)] + within

    def _place(self, part: Any, shape: Any) -> int:
        if id(part) not in self._places:
            self._places[id(part)] = len(self._words)
            self.parts.append((part, len(self._words), shape))
            self._waiting.append(self.parts[-1])
            is_struct = isinstance(part, Movable)
            self._words += [0] * (len(fields_of(type(part))) if is_struct else len(part) + 1)
        return self._places[id(part)]

    def _write(self, part: Any, place: int, shape: Any) -> None:
        if isinstance(part, Movable):
            fields = fields_of(type(part)).items()
            entries = [(field.shape, getattr(part, name)) for name, field in fields]
        else:
            entries = [(int, len(part)), *((item_of(shape), entry) for entry in part)]
        for index, (inner, value) in enumerate(entries, place):
            if value is not None and moves_with_its_holder(inner):
                self._words[index] = WORD * (self._place(value, inner) - index)
            else:
                self._words[index] = fixed_word(inner, value, [])


def moves_with_its_holder(shape: Any) -> bool:
    """Whether a movable struct refers to a value of this shape by its distance."""
    cls = class_of(shape)
    return item_of(shape) is not None or (cls is not None and issubclass(cls, Movable))
