"""Lets a kernel use a NumPy function of some whole numbers, by remembering what it gave."""

import contextlib
import ctypes
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from isframework.base.arrays import Array
from isframework.base.structs.layout import Fixed, Floats, Ints
from isframework.base.structs.lowering import call_back

_NUMBERS = 2**22


class CallbackError(RuntimeError):
    """The function raised. Its own error is in the memo's `errors`."""


class Memo(Fixed):
    """A cache in which each argument has one slot."""

    asked: Ints
    size: int
    keys: Ints
    values: Floats
    width: int
    mask: int
    slot: int
    callback: int

    def row(self) -> int:
        """Where in `values` the result for `asked` begins."""
        key = 1
        for index in range(self.size):
            key = (key ^ (key >> 29) ^ self.asked[index]) * 0x2545F4914F6CDD1D + 1
        self.slot = (key >> 33) & self.mask
        if self.keys[self.slot] != key:
            if call_back(self.callback):
                raise CallbackError
            self.keys[self.slot] = key
        return self.slot * self.width


class Remembered:
    """A `function` from one row of `size` whole numbers to `width` floats, with a memo a thread."""

    def __init__(self, function: Callable[[Array], Any], size: int, width: int) -> None:
        self._function, self._size, self._width = function, size, width
        self._spare: list[Memo] = []
        self.errors: list[BaseException] = []

    @contextlib.contextmanager
    def lent(self) -> Iterator[Memo]:
        try:
            memo = self._spare.pop()
        except IndexError:
            memo = self._new()
        try:
            yield memo
        except CallbackError:
            raise self.errors[-1] if self.errors else CallbackError from None
        finally:
            self._spare.append(memo)

    def _new(self) -> Memo:
        slots = 1 << (_NUMBERS // self._width).bit_length() - 1
        memo = Memo(
            asked=np.zeros(self._size, dtype=np.int64),
            size=self._size,
            keys=np.zeros(slots, dtype=np.int64),
            values=np.empty((slots, self._width)),
            width=self._width,
            mask=slots - 1,
        )

        def fill() -> int:
            try:
                memo.values[memo.slot] = self._function(memo.asked[None].copy())
            except BaseException as error:
                self.errors.append(error)
                return 1
            return 0

        vars(memo)["kept"] = callback = ctypes.CFUNCTYPE(ctypes.c_int64)(fill)
        memo.callback = ctypes.cast(callback, ctypes.c_void_p).value or 0
        return memo
