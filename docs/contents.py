"""Makes the site's front page, its navigation, and the API reference from the docstrings."""

import importlib
import inspect
import pkgutil
import re
import textwrap
from pathlib import Path

import griffe
from mkdocs.structure.files import File

import isframework as isf
import isframework_plugins

README = Path(__file__).parent.parent / "README.md"

PAGES = {
    "Estimating and solving": ("api",),
    "Comparing and reporting": ("study", "report"),
    "Models": ("models", "laws"),
    "Questions": ("questions",),
    "Changes of measure": ("measures",),
    "Schemes and results": ("schemes",),
    "Paths and verdicts": ("engines", "estimation", "solver", "verification"),
    "Loading and plugins": ("loading",),
    "Errors and budgets": ("base",),
}
"""The folders whose public names each page of the reference holds."""
MODULES = "laws", "fields", "compiled", "guides", "testing"


class Examples(griffe.Extension):
    """Griffe sets a session of the interpreter as code only under the heading "Examples"."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")


def on_config(config):
    """The manual's pages come in the order in which the README links to them."""
    docs = Path(config.docs_dir)
    linked = re.findall(r"^\| \[.*?\]\(docs/([\w-]+\.md)", README.read_text("utf-8"), re.M)
    manual = dict.fromkeys([*linked, *sorted(page.name for page in docs.glob("*.md"))])
    folders = {}
    for page in sorted(docs.glob("*/*.md")):
        folders.setdefault(page.parent.name.title(), []).append(page.relative_to(docs).as_posix())
    config.nav = [
        {"Home": "index.md"},
        {"Manual": list(manual)},
        *({title: pages} for title, pages in folders.items()),
        {"API reference": [_address(title) for title in reference()]},
    ]


def on_files(files, config):
    front = README.read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=front))
    for title, text in reference().items():
        files.append(File.generated(config, _address(title), content=f"# {title}\n\n{text}"))


def reference():
    """The text of each page of the reference, by its title."""
    imports = re.findall(r"from (\.\S+) import (\w+)", Path(f"{isf.__file__}i").read_text("utf-8"))
    homes = {name: f"isframework{home}" for home, name in imports}
    titles = {folder: title for title, folders in PAGES.items() for folder in folders}
    pages = dict.fromkeys(PAGES, "These names are in `isframework`.\n\n")
    for name in sorted(homes, key=lambda name: (name[0].isupper(), name)):
        pages[titles[homes[name].split(".")[1]]] += _entry(homes[name], name)
    for name in MODULES:
        pages[f"isframework.{name}"] = _module(f"isframework.{name}")
    plugins = [found.name for found in pkgutil.iter_modules(isframework_plugins.__path__)]
    pages["Bundled plugins"] = "".join(
        _entry(f"isframework_plugins.{plugin}", name, f"{plugin}.")
        for plugin in plugins
        for name in getattr(importlib.import_module(f"isframework_plugins.{plugin}"), "__all__", ())
    )
    return pages


def _module(name):
    module = importlib.import_module(name)
    return f"{inspect.getdoc(module)}\n\n" + "".join(_entry(name, key) for key in module.__all__)


def _entry(home, name, prefix=""):
    """Griffe cannot see the constructors that attrs writes, so signatures come from `inspect`."""
    thing = getattr(importlib.import_module(home), name)
    try:
        signature = inspect.signature(getattr(thing, "py_func", thing))
    except (TypeError, ValueError):
        return f"## {prefix}{name}\n\n::: {home}.{name}\n\n"
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    call = textwrap.fill(f"{name}{inspect.Signature(bare)}", 80, subsequent_indent="    ")
    return f"## {prefix}{name}\n\n```python\n{call}\n```\n\n::: {home}.{name}\n\n"


def _address(title):
    return f"reference/{re.sub(r'[ .]', '-', title.lower())}.md"
