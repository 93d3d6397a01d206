"""An MkDocs hook: the public names, and the types of the results that they lead to.

mkdocstrings would title and anchor each result type by its private module, so this writes from Griffe's reading.
"""

import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

import griffe

import infodemic

MARK = "<!-- generated: api -->"
_WIDTH = 80


def _public() -> Iterator[tuple[str, griffe.Object]]:
    package = griffe.load("infodemic", search_paths=[Path(infodemic.__file__).parents[1]])
    for module, source in (infodemic, package), (infodemic.posts, package["posts"]):
        for name in module.__all__:
            if source[name].is_alias:
                yield f"{module.__name__}.{name}", source[name].final_target


def _members(cls: griffe.Class) -> list[griffe.Object]:
    found = [each.final_target if isinstance(each, griffe.Alias) else each for each in cls.all_members.values()]
    return [member for member in found if not member.name.startswith("_")]


def _types(expression: str | griffe.Expr | None, scope: griffe.Object) -> Iterator[griffe.Class]:
    """This package's classes that an annotation names."""
    for part in expression.iterate(flat=True) if isinstance(expression, griffe.Expr) else ():
        if isinstance(part, griffe.ExprName) and part.canonical_path.startswith("infodemic."):
            named = scope.modules_collection[part.canonical_path]
            if named.is_class and not named.name.startswith("_"):
                yield named.final_target if named.is_alias else named


def _leads_to(entry: griffe.Object) -> Iterator[griffe.Class]:
    if isinstance(entry, griffe.Class):
        for base in entry.bases:
            if isinstance(base, griffe.ExprSubscript):
                yield from _types(base.slice, entry)
        for member in _members(entry):
            yield from _leads_to(member)
    elif isinstance(entry, griffe.Function | griffe.Attribute):
        yield from _types(entry.annotation, entry)


def _prose(entry: griffe.Object) -> str:
    """A docstring as Markdown: `Args:` becomes a list, and a doctest a block of code."""
    text, _, arguments = (entry.docstring.value if entry.docstring else "").partition("Args:\n")
    text, prompt, example = text.partition(">>> ")
    items = re.sub(r"^    (\w+(?:, \w+)*):", r"- `\1`:", arguments, flags=re.MULTILINE)
    return text + items + (f"```pycon\n{prompt}{example}\n```" if example else "")


def _signature(name: str, function: griffe.Function) -> str:
    pieces = []
    for parameter in function.parameters:
        if parameter.kind is griffe.ParameterKind.keyword_only and "*" not in pieces:
            pieces.append("*")
        if parameter.name not in ("self", "cls"):
            stars = "**" * (parameter.kind is griffe.ParameterKind.var_keyword)
            default = "" if stars or parameter.default is None else f" = {parameter.default}"
            pieces.append(f"{stars}{parameter.name}: {parameter.annotation}{default}")
    line = f"{name}({', '.join(pieces)}) -> {function.returns}"
    if len(line) > _WIDTH:
        line = "\n    ".join([f"{name}(", *(piece + "," for piece in pieces)]) + f"\n) -> {function.returns}"
    return f"```python\n{line}\n```"


def _linked(annotation: object, anchors: dict[str, str]) -> str:
    def link(word: re.Match[str]) -> str:
        return f'<a href="#{anchors[word[0]]}">{word[0]}</a>' if word[0] in anchors else word[0]

    linked = re.sub(r"(?<![.\w])\w+", link, escape(str(annotation)))
    return f"<code>{linked.replace('|', '&#124;').replace('[', '&#91;')}</code>"


def _section(title: str, entry: griffe.Object, anchors: dict[str, str]) -> str:
    anchor = title.replace("__", "")  # or Markdown would read emphasis
    parts = [f"### `{title.removeprefix('infodemic.')}` {{ #{anchor} }}"]
    if isinstance(entry, griffe.Function):
        parts += [_signature(title, entry), _prose(entry)]
        if any(_leads_to(entry)):
            parts.append(f"Returns {_linked(entry.returns, anchors)}.")
    elif isinstance(entry, griffe.Class):
        # Listing is a private sequence of a result's entries.
        bases = [str(base).replace("Listing", "Sequence") for base in entry.bases]
        parts += [f"A kind of {' and '.join(_linked(base, anchors) for base in bases)}." * bool(bases), _prose(entry)]
        members = _members(entry)
        rows = [
            f"| `{each.name}` | {_linked(each.annotation, anchors)} {' '.join(_prose(each).split())} |"
            for each in members
            if isinstance(each, griffe.Attribute) and each.annotation
        ]
        parts.append("\n".join(["| Attribute | Type |", "|---|---|", *rows]) * bool(rows))
        for method in members:
            if isinstance(method, griffe.Function):
                parts += [_signature(f"{entry.name}.{method.name}", method), _prose(method)]
    else:
        parts.append("The package's version, as text.")
    return "\n\n".join(filter(None, parts))


def _reference() -> str:
    public = dict(_public())
    reached = list(public.values())
    for entry in reached:  # grows as it goes
        reached += [cls for cls in dict.fromkeys(_leads_to(entry)) if cls not in reached]
    results = {cls.name: cls for cls in sorted(reached[len(public) :], key=lambda cls: cls.name)}
    anchors = {entry.name: title for title, entry in (public | results).items() if entry.is_class}
    own = {title: entry for title, entry in public.items() if not title.startswith("infodemic.posts.")}
    groups = {
        "## Functions": {title: entry for title, entry in own.items() if entry.is_function},
        "## Classes and constants": {title: entry for title, entry in own.items() if not entry.is_function},
        "## Posts": {title: entry for title, entry in public.items() if title not in own},
        "## Results and their parts\n\nFunctions return these, and you need not import them.": results,
    }
    return "\n\n".join(
        text
        for heading, entries in groups.items()
        for text in (heading, *(_section(title, entry, anchors) for title, entry in entries.items()))
    )


def on_page_markdown(markdown: str, **_: object) -> str:
    return markdown.replace(MARK, _reference()) if MARK in markdown else markdown
