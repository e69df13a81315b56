"""A study's folder. Every write is atomic, and one folder holds one study."""

import contextlib
import hashlib
import json
import os
import secrets
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar

from isframework.base.component import identity, plain
from isframework.base.errors import InputError
from isframework.base.storage import read_json, write_whole
from isframework.schemes.documents import document, require_format

T = TypeVar("T")

MANIFEST = "study.json"
DAMAGE = LookupError, TypeError, ValueError, AttributeError, ArithmeticError
"""What reading a document raises if it does not hold what it should."""
_OUTPUTS = ("*.csv", "*.tex", "*.pdf", "*.png", "results.json", "report.html", "cells")


class Publishable(Protocol):
    def to_json(self) -> dict[str, Any]: ...

    def files(self) -> Iterator[tuple[str, str | bytes]]: ...


class FolderError(InputError):
    """The folder cannot be written to."""


class Folder:
    """Saves each finished cell, so that the same study resumes. With no path it saves nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, study: Any, seed: int | None) -> None:
        """Claim the folder. With no seed, take that of the study being resumed, or draw one."""
        self.path = None if path is None else Path(path)
        self.seed = secrets.randbits(32) if seed is None else seed
        if self.path is None:
            return
        manifest = self.path / MANIFEST
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            clashes = [file for pattern in _OUTPUTS for file in self.path.glob(pattern)]
            if not clashes and not manifest.exists():
                write_whole(manifest, dumps(document(study=study, seed=self.seed)).encode(), False)
        except OSError as error:
            raise self._unwritable(error) from None
        if not manifest.exists():
            raise InputError(
                f"{self.path} already holds {clashes[0].name}, which is not from this study and "
                "might be overwritten. Choose another --out."
            )
        stored = read_json(manifest)
        if "study" not in stored or not isinstance(stored.get("seed"), int):
            raise InputError(f"{manifest} is damaged. Restore it, or choose another --out.")
        require_format(stored)
        if identity(stored["study"]) != identity(study) or seed not in (None, stored.get("seed")):
            raise InputError(
                f"{self.path} holds the results of another study (see its {MANIFEST}), which are "
                "never overwritten. Choose another --out, or repeat that study's command."
            )
        self.seed = stored["seed"]

    def cell(
        self, key: Any, compute: Callable[[], Mapping[str, Any]], read: Callable[[Any], T]
    ) -> T:
        """Return what `read` makes of the document for a `key`, saved earlier or else now.

        A cell that is missing or damaged comes from `compute`.
        """
        name = f"cells/{digest(key)[:20]}.json"
        if self.path is not None:
            with contextlib.suppress(*DAMAGE):
                stored = read_json(self.path / name)
                require_format(stored)
                if stored.pop("checksum", None) in (None, digest(stored)):
                    return read(stored)
        stored = json.loads(dumps(compute()))
        self.write(name, dumps(stored | {"checksum": digest(stored)}))
        return read(stored)

    def seed_for(self, key: Any) -> int:
        """A cell's own seed, so that cells are independent and their order does not matter."""
        return int(digest([self.seed, key])[:12], 16)

    def write(self, name: str, content: str | bytes) -> None:
        if self.path is None:
            return
        try:
            (self.path / name).parent.mkdir(exist_ok=True)
            write_whole(self.path / name, content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise self._unwritable(error) from None

    def publish(self, result: Publishable) -> None:
        """Write the `result` as JSON, and then the files of its report."""
        if self.path is not None:
            self.write("results.json", dumps(result.to_json()))
            for name, content in result.files():
                self.write(name, content)

    def _unwritable(self, error: OSError) -> FolderError:
        return FolderError(
            f"cannot write to {self.path}: {error.strerror}. What was saved is intact. Free some "
            "space or mend the folder, and repeat the command to resume, or choose another --out."
        )


def dumps(value: Any) -> str:
    """Strict JSON."""
    return json.dumps(plain(value), indent=1, allow_nan=False) + "\n"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(identity(value), sort_keys=True).encode()).hexdigest()
