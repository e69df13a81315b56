"""What a comparison is to run, from arguments or from the `[study]` table of a problem file."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.component import fold_keys, parameters, plain
from isframework.base.errors import InputError
from isframework.plugin.registry import find
from isframework.plugin.schemes import make_scheme
from isframework.questions.event import MAX_LEVEL
from isframework.schemes.documents import brief
from isframework.schemes.scheme import Scheme

DEFAULT_RUNS = 100_000

Contender = str | Scheme | Mapping[str, Any]


@attrs.frozen
class Entry:
    """One scheme with one set of options."""

    label: str
    scheme: Scheme


def _entries(name: str, contenders: Any) -> tuple[Entry, ...]:
    if isinstance(contenders, str | Scheme | Mapping):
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


@attrs.frozen(kw_only=True)
class Plan:
    """The keys of `[study]`."""

    schemes: tuple[Entry, ...] = fields.field(_entries)
    levels: tuple[int, ...] | None = fields.field(fields.each(fields.whole(1, MAX_LEVEL)), None)
    runs: int | None = fields.field(fields.whole(1), None)
    seconds: float | None = fields.field(fields.positive, None)
    max_seconds: float | None = fields.field(fields.positive, None)
    seed: int | None = fields.field(fields.whole(0), None)
    title: str | None = fields.field(lambda _, value: str(value), None)

    def __attrs_post_init__(self) -> None:
        if self.runs and self.seconds:
            raise InputError("runs and seconds are two ways to make cells equal. Give one of them.")

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of each cell's `estimate`."""
        if self.seconds:
            return {"seconds": self.seconds}
        limit = self.max_seconds or (None if self.runs else 60.0)
        return {"runs": self.runs or DEFAULT_RUNS, "max_seconds": limit}

    def to_table(self) -> dict[str, Any]:
        schemes = [{"label": entry.label, **plain(entry.scheme)} for entry in self.schemes]
        return {"title": self.title, "schemes": schemes, "levels": self.levels, **self.settings}


def _expand(contender: Contender) -> Iterator[Entry]:
    """An entry for each value of each option that is swept."""
    if isinstance(contender, type) and issubclass(contender, Scheme):
        contender = contender()
    if isinstance(contender, Scheme):
        usual = {name: p.default for name, p in parameters(type(contender)).items()}
        changed = {k: v for k, v in contender.to_table().items() if v != plain(usual[k])}
        yield Entry(_label(contender.name, changed), contender)
        return
    table = {"scheme": contender} if isinstance(contender, str) else contender
    options = fold_keys("an entry of schemes", table)
    if "scheme" not in options:
        raise InputError("an entry of schemes has no key 'scheme'. Add the scheme's name.")
    cls, label = find(Scheme, options.pop("scheme")), options.pop("label", None)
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
