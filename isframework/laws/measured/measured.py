"""What the laws that are read from a file share: their keys, their digest and their identity."""

import copy
import hashlib
import os
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import attrs

from isframework.base import fields
from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.laws.law import Law


def read_file(name: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be the path of a file. Numbers go in `values`.")
    return str(value) if str(value).startswith("example:") else os.path.abspath(value)


def read_column(name: str, value: Any) -> str | int:
    return value if isinstance(value, str) else fields.whole(1)(name, value)


def read_separator(name: str, value: Any) -> str:
    if not (isinstance(value, str) and len(value) == 1) or value.isalnum() or value in '"\r\n':
        raise InputError(f'{name} must be one character, such as " ", ";" or "\\t", not {value!r}.')
    return value


def read_where(name: str, value: Any) -> dict[str, Any]:
    def read_cell(key: str, cell: Any) -> Any:
        if isinstance(cell, Mapping):
            raise InputError(f"{key} must be a value. Put a name that has a point in quotes.")
        if not isinstance(cell, str | int):
            return fields.number(key, cell)
        return cell

    if not isinstance(value, Mapping):
        raise InputError(f'{name} must be a table such as {{status = "200"}}, not {value!r}.')
    return {
        str(key): (fields.each(read_cell) if isinstance(cell, list | tuple) else read_cell)(
            f"{name}.{key}", cell
        )
        for key, cell in value.items()
    }


read_decimal = fields.one_of("comma", "point")


class Measured(Law):
    """A law that keeps its data, so that it can be sent to a machine with no copy of the file.

    It is known by the digest of that data, wherever the file lies.
    """

    file: str | None
    scale: float
    digest: str | None

    _LIGHT_KEYS: ClassVar[Mapping[str, fields.Reader[Any]]] = {"scale": fields.positive}
    """The keys that tell laws of the same data apart, and that change without reading it again."""

    def spelt_out(self) -> dict[str, Any]:
        return {"scale": self.scale}

    def with_key(self, key: str, value: Any) -> Self:
        if key not in self._LIGHT_KEYS:
            changes: dict[str, Any] = {"digest": None, key: value}
            return attrs.evolve(self, **changes)  # type: ignore[misc]
        law = copy.copy(self)
        vars(law)[key] = self._LIGHT_KEYS[key](key, value)
        return law

    def __getstate__(self) -> dict[str, Any]:
        """The data, without the tables that are worked out from it."""
        return {one.name: getattr(self, one.name) for one in attrs.fields(type(self))}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.digest, *(getattr(self, key) for key in self._LIGHT_KEYS)

    def _seal(self, data: Array) -> None:
        """Fill in the digest of the `data`, or check it against the one that was given."""
        digest = hashlib.sha256((data + 0.0).astype("<f8", order="C").data).hexdigest()
        if self.digest not in (None, digest):
            raise InputError(
                f"the times in {self.file or 'values'} have changed since their digest was taken. "
                "Restore them, or remove `digest` to use them as they are."
            )
        vars(self).update(digest=digest)
