"""The examples, and the code in the README and the manual, run as they stand."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from support import ROOT

from ebus_gym import load_scenario
from ebus_gym.envs import FEATURES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{index}")
        for page in PAGES
        for index, code in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S))
    ]


def python(*args):
    done = subprocess.run([sys.executable, *map(str, args)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python"))
def test_python_blocks_run(code):
    Path("block.py").write_text(code)
    assert bool(python("block.py")) == ("print(" in code)


@pytest.mark.parametrize("code", blocks("toml"))
def test_toml_blocks_load(code):
    Path("block.toml").write_text(code)
    assert load_scenario("block.toml").name == "block"


@pytest.mark.slow
@pytest.mark.parametrize("command", ["custom_agent.py", "train_sb3.py 20000", "clone_dataset.py 2", "rollouts.py 1"])
def test_examples_run(command):
    script, *args = command.split()
    assert re.search(r"Cost.*: [-+]?\d", python(ROOT / "examples" / script, *args))


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT / "examples")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
    printed = "".join(output.get("text", "") for output in outputs)
    assert re.findall(r"(\S+): [-+][\d.]+% ±", printed) == ["milp", "general", "two-way", "trained"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_feature_is_documented_in_order():
    section = (ROOT / "docs/environments.md").read_text("utf-8").split("## Observations")[1].split("## Metrics")[0]
    first_cells = " ".join(row.split("|")[1] for row in section.splitlines() if row.startswith("| `"))
    assert tuple(re.findall(r"`(\w+)`", first_cells)) == FEATURES
