"""`new_plugin`: a package with one scheme or one model, and its test, ready to install."""

import keyword
import os
import re
from pathlib import Path
from string import Template

from isframework.base import fields
from isframework.base.errors import InputError
from isframework.base.registry import registered
from isframework.models.model import Model
from isframework.schemes.scheme import Scheme

_TEMPLATES = Path(__file__).with_name("templates")


def new_plugin(name: str, directory: str | os.PathLike[str] = ".", *, model: bool = False) -> Path:
    """Write a package with one working scheme or model and its test, and return its folder.

    Args:
        name: Of the scheme or the model, and of the new folder: letters, digits and hyphens.
        directory: Where the folder goes.
        model: Start a model with clocks, in place of a scheme.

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
    kind = "model" if model else "scheme"
    if scheme in (registered(Model) if model else registered(Scheme)):  # type: ignore[type-abstract]
        raise InputError(f"a {kind} named {scheme} is already registered. Choose another name.")
    # A prefix keeps the package clear of names such as `random` or `numpy`.
    words = {
        "name": scheme,
        "kind": kind,
        "module": f"isf_{module}",
        "cls": module.title().replace("_", ""),
    }
    words["cls"] += kind.title() * keyword.iskeyword(words["cls"])
    root = Path(directory) / name.strip()
    targets = {
        "pyproject.toml": "pyproject.toml",
        "model-" * model + "README.md": "README.md",
        f"{kind}.py": f"{words['module']}.py",
        "model-" * model + "test.py": f"tests/test_{module}.py",
    } | ({"problem.toml": "problem.toml"} if model else {})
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
