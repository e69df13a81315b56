"""`catalogue`: everything that is registered, with its options and its source."""

import inspect
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from isframework.base import files
from isframework.base.component import Component, parameters, plain
from isframework.base.registry import registered
from isframework.base.text import brief
from isframework.laws import Law
from isframework.loading.files import Source
from isframework.loading.paper import Paper
from isframework.loading.problems import load
from isframework.loading.schemes import objections
from isframework.loading.suite import Suite
from isframework.models.model import Model
from isframework.questions.event import Event
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.scheme import Scheme


@attrs.frozen
class Catalogue:
    """What is registered. It prints as `isf list` does.

    Attributes:
        problem: The tables of the problem against which the schemes were tried, if any.
        sections: For "models", "events", "laws", "schemes", "papers" and "suites", the name,
            summary, citation and options of each.
        examples: The names of the bundled problem files.
    """

    problem: Mapping[str, Any] | None
    sections: Mapping[str, Sequence[Mapping[str, Any]]]
    examples: Sequence[str]

    def to_json(self) -> dict[str, Any]:
        return document(problem=self.problem, **self.sections, examples=self.examples)

    def __str__(self) -> str:
        lines = []
        for title, entries in self.sections.items():
            if self.problem is None or title == "schemes":
                lines += [title.capitalize(), *(line for e in entries for line in _lines(e)), ""]
        if self.problem is None:
            lines += ["Examples", _wrap("", ", ".join(self.examples))]
        return "\n".join(lines).rstrip()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


def catalogue(problem: Problem | Source | None = None) -> Catalogue:
    """Return everything that is registered, with its options and its source.

    Args:
        problem: With one, each scheme also says whether it applies, and if not, why.

    Example:
        >>> schemes = isf.catalogue("example:tandem").sections["schemes"]
        >>> {scheme["name"]: scheme["applies"] for scheme in schemes}["mollified"]
        True
    """
    bases: list[Any] = [Model, Event, Law, Scheme, Paper, Suite]
    sections = {
        f"{base.__name__.lower()}s": [_describe(cls) for cls in registered(base).values()]
        for base in bases
    }
    problem = None if problem is None else load(problem)
    if problem is not None:
        for entry, why in zip(sections["schemes"], objections(problem).values(), strict=True):
            entry |= {"applies": why is None, "reason": why}
    examples = sorted(f"example:{path.stem}" for path in files.EXAMPLES.glob("*.toml"))
    return Catalogue(problem.to_table() if problem else None, sections, examples)


def _describe(cls: type[Component]) -> dict[str, Any]:
    docs = {f.alias: f.metadata.get("doc") for f in attrs.fields(cls)} if attrs.has(cls) else {}
    options = {
        name: {
            "required": parameter.default is parameter.empty,
            "default": None if parameter.default is parameter.empty else plain(parameter.default),
            "doc": docs.get(name) or "",
        }
        for name, parameter in parameters(cls).items()
    }
    return {
        "name": cls.name,
        "summary": " ".join(inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].split()),
        "citation": cls.citation if issubclass(cls, Scheme | Paper) else "",
        "options": options,
    }


def _lines(entry: Mapping[str, Any]) -> list[str]:
    paragraphs = [entry["summary"], entry["citation"] and f"Source: {entry['citation']}"]
    if "applies" in entry:
        paragraphs.insert(0, "Applies." if entry["applies"] else f"Declines: {entry['reason']}.")
    bare = []
    for name, option in entry["options"].items():
        key = name if option["default"] is None else f"{name} ({brief(option['default'])})"
        if option["doc"]:
            paragraphs.append(f"- {key}: {option['doc']}")
        else:
            bare.append(key)
    paragraphs = [text for text in [*paragraphs, bare and f"Keys: {', '.join(bare)}"] if text]
    first, *rest = paragraphs or ["No description."]
    return [_wrap(entry["name"], first), *(_wrap("", text) for text in rest)]


def _wrap(name: str, text: str) -> str:
    head, indent = f"  {name:<18} ", " " * 21
    return textwrap.fill(
        text, 100, initial_indent=head, subsequent_indent=indent, break_on_hyphens=False
    )
