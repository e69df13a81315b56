"""Reads JSON with clear errors, and writes files whole or not at all."""

import contextlib
import json
import os
import secrets
from pathlib import Path
from typing import Any

from isframework.base.errors import InputError


def read_json(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Restore it from a copy.") from None
    if not isinstance(stored, dict):
        raise InputError(f"{path} does not hold isframework results. Check the path.")
    return stored


def write_whole(path: Path, content: bytes, replace: bool = True) -> None:
    """Write beside the file and rename, so that it is whole or as it was."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            # A link fails if a rival got there first. Not every file system has links.
            with contextlib.suppress(OSError):
                os.link(draft, path)
        if replace or not path.exists():
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
