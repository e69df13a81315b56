"""`new_plugin`: a package with one scheme and its test, ready to install."""

import keyword
import os
import re
from pathlib import Path
from string import Template

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.base.registry import registered
from isframework.schemes.scheme import Scheme

_TEMPLATES = Path(__file__).with_name("templates")


def new_plugin(name: str, directory: str | os.PathLike[str] = ".") -> Path:
    """Write a package with one working scheme and its test, and return its folder.

    Args:
        name: Of the scheme and of the new folder: letters, digits and hyphens.
        directory: Where the folder goes.

    Example:
        >>> sorted(path.name for path in isf.new_plugin("my-scheme").iterdir())
        ['README.md', 'isf_my_scheme.py', 'pyproject.toml', 'tests']
    """
    scheme = fields.fold(name)
    module = scheme.replace("-", "_")
    if not re.fullmatch(r"[a-z][a-z0-9]*(-[a-z0-9]+)*", scheme):
        raise InputError(
            f"{name!r} cannot name a plugin. Use letters, digits and hyphens, as in my-scheme."
        )
    if scheme in registered(Scheme):
        raise InputError(f"a scheme named {scheme} is already registered. Choose another name.")
    # A prefix keeps the package clear of names such as `random` or `numpy`.
    words = {"scheme": scheme, "module": f"isf_{module}", "cls": module.title().replace("_", "")}
    words["cls"] += "Scheme" * keyword.iskeyword(words["cls"])
    root = Path(directory) / name.strip()
    targets = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        "scheme.py": f"{words['module']}.py",
        "test.py": f"tests/test_{module}.py",
    }
    try:
        if root.exists() and any(root.iterdir()):
            raise InputError(f"{root} already exists, and is left as it is. Choose another name.")
        (root / "tests").mkdir(parents=True)
        for source, target in targets.items():
            template = Template((_TEMPLATES / f"{source}.txt").read_text(encoding="utf-8"))
            (root / target).write_text(template.substitute(words), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {root}: {error.strerror}.") from None
    return root
