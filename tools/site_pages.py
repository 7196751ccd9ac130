"""Write the pages that follow from the package: the reference, and each chapter's other source."""

import ast
import inspect
import json
import re
import shutil
import typing
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import selection_lab as sl

NOTEBOOKS = Path(__file__).resolve().parents[1] / "nbs"
PUBLIC = {name: getattr(sl, name) for name in sorted(sl.__all__, key=str.lower)}
CHAPTERS = {
    "lab": "Conclusions, data and replications",
    "classical": "Heckman and the classical models",
    "contraction": "The contraction and auctions",
    "returns": "Perceived returns",
    "factor": "The factor model",
    "independence": "Nonseparable regression",
    "entry": "Demand with endogenous entry",
    "core": "Tools for every model",
}


def names_in(tree: ast.AST, kind: type) -> set[str]:
    """The names that some code reads, or those that it sets, with its imports."""
    nodes = list(ast.walk(tree))
    found = {x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, kind)}
    imported = {x.asname or x.name for x in nodes if isinstance(x, ast.alias)}
    return found | imported if kind is ast.Store else found


def examples() -> dict[str, str]:
    """Each call's example, with what it needs to run alone."""
    script = Path(__file__).with_name("reference_examples.py").read_text(encoding="utf-8")
    _, *parts = re.split(r"\n# %% (\w+)\n", script)
    found, earlier = {}, list[tuple[ast.stmt, str]]()
    for name, code in zip(parts[::2], map(str.strip, parts[1::2]), strict=True):
        tree = ast.parse(code)
        needed, lines = names_in(tree, ast.Load) - names_in(tree, ast.Store), [code]
        for statement, text in reversed(earlier):
            if (defined := names_in(statement, ast.Store)) & needed:
                needed = needed - defined | names_in(statement, ast.Load)
                lines.insert(0, text + "\n" * (text == "import selection_lab as sl"))
        earlier += [(x, ast.get_source_segment(code, x) or "") for x in tree.body]
        found[name] = "\n".join(lines)
    return found


def prose(text: str) -> str:
    """Text in which nothing but code spans is Markdown."""
    parts = " ".join(text.split()).split("`")
    return "`".join(
        x if k % 2 else re.sub(r'([\\*_<$\[{~@"])', r"\\\1", x) for k, x in enumerate(parts)
    )


def call(name: str, thing: Any) -> str:
    """How it is called, without annotations."""
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values()
    ]
    return name + str(inspect.Signature([p for p in parameters if p.name != "self"]))


def describe(thing: object) -> str:
    """A docstring as paragraphs, with its list of arguments or attributes as bullets."""
    text, *lists = re.split(r"\n+\w+\n-{5,}\n", inspect.getdoc(thing) or "")
    items = [item.split(" : ", 1) for part in lists for item in re.split(r"\n(?=\S)", part)]
    bullets = "\n".join(f"- `{item[0]}`: {prose(item[-1])}" for item in items)
    return "\n\n".join(filter(None, [*map(prose, text.split("\n\n")), bullets]))


def is_ours(thing: object) -> bool:
    return isinstance(thing, type) and thing.__module__.startswith("selection_lab")


def returned(function: object) -> list[type]:
    """The classes of ours that a function returns."""
    hint = typing.get_type_hints(function).get("return") if inspect.isfunction(function) else None
    return list(filter(is_ours, typing.get_args(hint) or [hint]))


def members(kind: type) -> dict[str, Any]:
    """A class's public methods and properties, with those that it inherits from ours."""
    found = {k: x for base in filter(is_ours, kind.__mro__[::-1]) for k, x in vars(base).items()}
    return {k: x for k, x in sorted(found.items()) if k[0] != "_" and hasattr(x, "__get__")}


def listed(kind: type) -> Iterator[str]:
    """A class's attributes and members. Those that every result has are only named."""
    shared = members(sl.Result) if issubclass(kind, sl.Result) and kind is not sl.Result else {}
    bases = [
        x for x in kind.__mro__[1:] if is_ours(x) and not (shared and issubclass(sl.Result, x))
    ]
    yield from (describe(base) for base in bases if "Attributes\n" in (base.__doc__ or ""))
    for name, member in members(kind).items():
        if member is not shared.get(name):
            function = inspect.isfunction(member)
            yield f"#### {prose(name)} {{.unlisted}}"
            yield f"`{call(name, member)}`" if function else ""
            yield describe(getattr(kind, name) if function else member)
    if shared:
        fields = [name for name in inspect.get_annotations(sl.Result) if name[0] != "_"]
        names = ", ".join(f"`{name}`" for name in [*fields, *shared])
        yield "#### Members of every result {.unlisted}"
        yield f"[Result](Result.md) describes {names}."


def page(title: str, parts: Iterable[str], search: bool = True) -> str:
    head = f'---\ntitle: "{title}"\n' + "search: false\n" * (not search) + "---"
    return "\n\n".join(filter(None, [head, *parts])) + "\n"


def home_of(thing: Any) -> list[str]:
    return thing.__module__.split(".")[1:]


def reference_page(name: str, thing: Any, example: str | None) -> str:
    parts = [describe(thing)]
    if inspect.isfunction(thing) or example:
        parts.insert(0, f"`sl.{call(name, thing)}`")
    if example:
        parts += ["## Example", f"```python\n{example}\n```"]
    parts.append(f"[Its notebook](../{'/'.join(home_of(thing))}.ipynb) explains how it works.")
    if isinstance(thing, type) and members(thing):
        parts += ["## Members", *listed(thing)]
    for kind in returned(thing):
        parts += [f"## What it returns: {kind.__name__}", describe(kind), *listed(kind)]
    return page(f"sl.{name}", parts)


def other_results() -> str:
    """The classes that only a result's methods return."""
    direct = [kind for thing in PUBLIC.values() for kind in returned(thing)]
    known = [*direct, *filter(is_ours, PUBLIC.values())]
    count = len(known)
    for kind in known:  # the list grows as we go
        found = (x for member in members(kind).values() for x in returned(member))
        known += [x for x in dict.fromkeys(found) if x not in known]
    parts = ["The members below are public. Where the classes live is not."]
    for kind in sorted(known[count:], key=lambda kind: kind.__name__):
        parts += [f"## {kind.__name__}", describe(kind), *listed(kind)]
    return page("What the results' methods return", parts)


def reference_pages() -> dict[str, str]:
    """The text of each page of the reference, by its file's name."""
    code, index = examples(), ["Each public name has a page, with an example that runs by itself."]
    for chapter, title in CHAPTERS.items():
        own = {name: x for name, x in PUBLIC.items() if home_of(x)[0] == chapter}
        rows = (f"| [`{k}`]({k}.md) | {describe(x).splitlines()[0]} |" for k, x in own.items())
        index += [f"## {title}", "\n".join(["| Name | What it is |", "|---|---|", *rows])]
    index.append("Tests, reports and curves are among [what the methods return](other_results.md).")
    pages = {f"{k}.md": reference_page(k, x, code.get(k) or None) for k, x in PUBLIC.items()}
    return pages | {"index.md": page("Every call", index), "other_results.md": other_results()}


def unshown_source(notebook: Path) -> list[str]:
    """The exported cells that a notebook's own page leaves out, apart from its imports."""
    cells = ("".join(x["source"]) for x in json.loads(notebook.read_bytes())["cells"])
    code = (text.partition("\n")[2] for text in cells if text.startswith("#| export\n"))
    imports = ast.Import | ast.ImportFrom
    return [text for text in code if not all(isinstance(x, imports) for x in ast.parse(text).body)]


def source_pages() -> dict[str, str]:
    """For each chapter, a page with the source that its lessons leave out."""
    parts = defaultdict(list)
    for notebook in sorted(NOTEBOOKS.glob("*/**/*.ipynb")):
        if "checkpoint" not in notebook.name and (code := unshown_source(notebook)):
            path = notebook.relative_to(NOTEBOOKS).with_suffix("")
            parts[path.parts[0]] += [
                f"## {'.'.join(path.parts)} {{#{'-'.join(path.parts)}}}",
                f"This belongs to [its lesson](../{path.as_posix()}.ipynb).",
                *(f"```python\n{text}\n```" for text in code),
            ]
    return {f"{k}.md": page(f"Source: {CHAPTERS[k]}", x, search=False) for k, x in parts.items()}


def main() -> None:
    for name, pages in [("reference", reference_pages()), ("source", source_pages())]:
        shutil.rmtree(folder := NOTEBOOKS / name, ignore_errors=True)
        folder.mkdir()
        for file, text in pages.items():
            (folder / file).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
