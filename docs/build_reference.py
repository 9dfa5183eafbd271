"""Write docs/reference.md from the docstrings of the public names, which tests/fixtures/public.json lists."""

import ast
import importlib
import inspect
import json
import re
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from ebus_gym.utils import write_atomic

PAGE = Path(__file__).with_name("reference.md")
PUBLIC: dict[str, list[str]] = json.loads((PAGE.parents[1] / "tests/fixtures/public.json").read_text("utf-8"))
HEAD = """# API reference

`python docs/build_reference.py` writes this page from the docstrings. `ebus COMMAND --help` describes each command, and
`ebus scenario show NAME --toml` each key of a scenario."""


def markdown(docstring: str) -> str:
    """A section such as `Args:` becomes a label and a list, and a heading a label."""

    def section(found: re.Match[str]) -> str:
        label, body = found.groups()
        if label in ("Returns", "Yields"):
            return f"*{label}:* {inspect.cleandoc(body)}\n\n"
        items = [" ".join(item.split()) for item in re.split(r"^    (?=\S)", body, flags=re.M) if item]
        return f"*{label}:*\n\n" + "".join(re.sub(r"^([^:]+):", r"- `\1`:", item) + "\n" for item in items) + "\n"

    docstring = re.sub(r"^#+ (.*)\n", r"*\1:* ", docstring, flags=re.M)
    return re.sub(r"^(\w[\w ]+):\n((?:    .*\n?|\n(?=    ))+)\n?", section, docstring, flags=re.M).strip()


def call(name: str, function: Any) -> str:
    """The name with its parameters and their defaults, which annotations would bury."""
    parameters = [x.replace(annotation=x.empty) for x in inspect.signature(function).parameters.values()]
    text = name + str(inspect.Signature([x for x in parameters if x.name not in ("self", "cls")]))
    return re.sub(r"<(?:function|class) '?(?:\w+\.)*(\w+)[^>]*>", r"\1", text)


@cache
def texts_of_variables(owner: Any) -> dict[str, str]:
    """The docstrings that follow a module's constants or a class's fields. Python itself does not keep those."""
    body, texts = ast.parse(Path(inspect.getfile(owner)).read_text("utf-8")).body, dict[str, str]()
    if inspect.isclass(owner):
        body = next((x.body for x in body if isinstance(x, ast.ClassDef) and x.name == owner.__name__), [])
    for statement, after in pairwise(body):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and isinstance(after, ast.Expr):
            targets = ast.unparse(statement.targets[0] if isinstance(statement, ast.Assign) else statement.target)
            if isinstance(after.value, ast.Constant):
                texts |= dict.fromkeys(re.findall(r"\w+", targets), " ".join(str(after.value.value).split()))
    return texts


def constant(name: str, value: Any) -> str:
    modules = [module for path, module in sorted(sys.modules.items()) if path.startswith("ebus_gym")]
    texts = [texts_of_variables(module).get(name) for module in modules if vars(module).get(name) is value]
    return next(filter(None, texts), "") or (f"`{value!r}`" if name.isupper() else "")


def members(cls: Any) -> Iterator[str]:
    """The fields and methods that it does not inherit."""
    yield "\n".join(f"- `{name}`: {text}" for name, text in texts_of_variables(cls).items() if name[0] != "_")
    for name, member in vars(cls).items():
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        if (is_method or isinstance(member, property | cached_property)) and member.__doc__ and name[0] != "_":
            title = call(name, getattr(cls, name)) if is_method else name
            yield f"**`{title}`**: {markdown(inspect.cleandoc(member.__doc__))}"


def link(name: str) -> str:
    return f"[`{name}`](#{name.lower().replace('.', '')})"


def entry(name: str, value: Any, done: set[tuple[str, int]]) -> Iterator[str]:
    """The blocks on one name, and then those on the classes that it inherits from. Each stands once."""
    done.add((name, id(value)))
    yield f"### {name}"
    if not inspect.isclass(value):
        is_function = inspect.isfunction(inspect.unwrap(value))
        yield (
            f"`{call(name, value)}`\n\n{markdown(inspect.getdoc(value) or '')}"
            if is_function
            else constant(name, value)
        )
        return
    docstring = inspect.cleandoc(value.__doc__ or "")
    yield f"`{call(name, value)}`" if "Args:" in docstring else ""
    yield markdown(docstring)
    if issubclass(value, Enum):
        yield ", ".join(f"`{member}`" for member in value.__members__)
    bases = [base for base in value.__bases__ if base.__module__.startswith("ebus_gym")]
    yield f"It inherits from {' and '.join(link(base.__name__) for base in bases)}." if bases else ""
    yield from members(value)
    for base in (base for base in bases if (base.__name__, id(base)) not in done):
        yield from entry(base.__name__, base, done)


def page() -> str:
    blocks, done = [HEAD, "\n".join(f"- {link(path)}" for path in PUBLIC)], set[tuple[str, int]]()
    for path, names in PUBLIC.items():
        module = importlib.import_module(path)
        blocks += [f"## {path}", (inspect.getdoc(module) or "").partition("\n\n")[0]]
        values = {name: getattr(module, name) for name in names if name[0] != "_"}
        if above := [link(name) for name, value in values.items() if (name, id(value)) in done]:
            blocks.append(f"It also has {', '.join(above)}.")
        for name, value in values.items():
            blocks += [] if (name, id(value)) in done else entry(name, value, done)
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    write_atomic(PAGE, page(), overwrite=True)
