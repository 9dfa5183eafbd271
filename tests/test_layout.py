"""The rules of docs/architecture.md that `make lint` cannot check."""

import ast
import importlib
import inspect
import json
import re
import tomllib

import pytest

from tests.support import FIXTURES, ROOT

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).replace("agents", "ebus_gym.agents", 1): path
    for folder in ("ebus_gym", "agents")
    for path in (ROOT / folder).rglob("*.py")
}
PACKAGES = {name.removesuffix(".__init__") for name in FILES if name.endswith(".__init__")}
PUBLIC = json.loads((FIXTURES / "public.json").read_text())


def package_of(module):
    return module.rpartition(".")[0]


def test_a_wheel_holds_every_package():
    assert (
        set(tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]) == PACKAGES
    )


def test_a_package_imports_another_only_through_its_init():
    """The modules of its own package, of those around it, and those that the manual shows are open to it."""
    reaching_in = []
    for name, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                modules = (named & FILES.keys()) - PUBLIC.keys()
                reaching_in += [(name, x) for x in modules if not name.startswith(package_of(x) + ".")]
    assert reaching_in == []


@pytest.mark.parametrize("module", PUBLIC)
def test_a_public_function_documents_its_parameters_and_its_result(module):
    lacking = []
    for name in PUBLIC[module]:
        if inspect.isfunction(function := inspect.unwrap(getattr(importlib.import_module(module), name))):
            text, signature = inspect.getdoc(function) or "", inspect.signature(function)
            described = " ".join(re.findall(r"^ +([*\w, ]+):", text, re.M))
            lacking += [(name, x) for x in signature.parameters if x not in re.findall(r"\w+", described)]
            if signature.return_annotation not in (None, "None") and "Returns:" not in text:
                lacking.append((name, "Returns"))
    assert lacking == []
