"""The JSON documents of results."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from isframework.base.component import plain
from isframework.base.errors import InputError

FORMAT_VERSION = 1


def document(**keys: Any) -> dict[str, Any]:
    """A JSON document with the keys that every one has."""
    return {"format_version": FORMAT_VERSION, "version": version("isframework"), **plain(keys)}


def require_format(stored: Mapping[str, Any]) -> None:
    """Refuse a document that this version cannot read."""
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"the results have format_version {stored.get('format_version')!r}, but this version "
            f"of isframework reads {FORMAT_VERSION}. Upgrade it."
        )
