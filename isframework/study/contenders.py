"""The schemes of a study, each with its options and its label."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.component import fold_keys, parameters, plain
from isframework.base.errors import InputError
from isframework.base.registry import find
from isframework.base.storage import read_json
from isframework.base.text import brief
from isframework.loading.saved import is_saved
from isframework.loading.schemes import make_scheme
from isframework.schemes.scheme import Scheme

Contender = str | os.PathLike[str] | Scheme | Mapping[str, Any]


@attrs.frozen
class Entry:
    """One scheme with one set of options, or the file that it was saved in."""

    label: str
    scheme: Scheme | Path

    @property
    def name(self) -> str:
        if isinstance(self.scheme, Scheme):
            return self.scheme.name
        return str(read_json(self.scheme).get("scheme"))

    def to_table(self) -> dict[str, Any]:
        if isinstance(self.scheme, Scheme):
            return {"label": self.label, **plain(self.scheme)}
        return {"label": self.label, "scheme": self.name, "file": self.scheme.name}


def read_entries(name: str, contenders: Any) -> tuple[Entry, ...]:
    """Return an entry for each of the `contenders`, and for each value that one of them sweeps."""
    if isinstance(contenders, str | os.PathLike | Scheme | Mapping):
        contenders = [contenders]
    found: list[Entry] = []
    for group in fields.each(lambda _, one: list(_expand(one)))(name, contenders):
        for entry in group:
            if any(entry.label == other.label for other in found):
                raise InputError(
                    f"schemes has {entry.label!r} twice. Give one other options, or another label."
                )
            found.append(entry)
    return tuple(found)


def _expand(contender: Contender) -> Iterator[Entry]:
    if isinstance(contender, type) and issubclass(contender, Scheme):
        contender = contender()
    if isinstance(contender, Scheme):
        defaults = {name: p.default for name, p in parameters(type(contender)).items()}
        changed = {k: v for k, v in contender.to_table().items() if v != plain(defaults.get(k))}
        yield Entry(_label(contender.name, changed), contender)
        return
    table = {"scheme": contender} if isinstance(contender, str | os.PathLike) else contender
    options = fold_keys("an entry of schemes", table)
    if "scheme" not in options:
        raise InputError("an entry of schemes has no key 'scheme'. Add the scheme's name.")
    given, label = options.pop("scheme"), options.pop("label", None)
    if is_saved(given):
        if options:
            raise InputError(f"{given} is already tuned, so it takes no option but a label.")
        yield Entry(str(label or Path(given).name), Path(given))
        return
    if isinstance(given, Scheme):
        yield Entry(str(label or given.name), make_scheme(given, options))
        return
    cls = find(Scheme, given)
    swept = {key: value for key, value in options.items() if _is_sweep(cls, options, key)}
    for values in itertools.product(*swept.values()):
        point = dict(zip(swept, values, strict=True))
        name = _label(cls.name, options | point) if label is None else _label(str(label), point)
        yield Entry(name, make_scheme(cls.name, options | point))


def _is_sweep(cls: type[Scheme], options: Mapping[str, Any], key: str) -> bool:
    """Whether an option that takes one value was given a list of them."""
    values = options[key]
    if isinstance(values, str) or not isinstance(values, Sequence) or not values:
        return False
    defaults = {fields.fold(name): p.default for name, p in parameters(cls).items()}
    if isinstance(defaults.get(key), Real | str):
        return True
    try:
        cls.from_table({key: values})
    except InputError:
        try:
            cls.from_table({key: values[0]})
        except InputError:
            return False
        return True
    return False


def _label(name: str, options: Mapping[str, Any]) -> str:
    words = (f"{key.replace('-', '_')}={brief(plain(value), 12)}" for key, value in options.items())
    return " ".join([name, *words])
