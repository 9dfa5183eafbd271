"""The examples, and the code in the README and the manual, run as they stand."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

from ebus_gym import city, load_scenario, sim
from ebus_gym.envs import CityFeature, Feature
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]

RESULTS = sorted(ROOT.glob("benchmarks/results/*.md"))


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


def brief(words):
    """The command on one day, with the least training, and on the made-up feed where it names a real one."""
    if "cairns.zip" in words:
        return ["scenario", "import-city", "examples/feed", *words[-2:]]
    less = {
        "benchmark": ["--seeds", 1],
        "sweep": ["--seeds", 15 if "town-year" in words else 1],  # a year needs a day of each month
        "train": ["--steps", 1],
        "collect": ["--episodes", 1, "--reference-days", 0],
    }
    first_values = [word.split(",")[0] if "=" in word else word for word in words]
    return [*first_values, *less[words[0]], "--workers", 1] if words[0] in less else words


@pytest.mark.slow
@pytest.mark.parametrize("page", [x for x in PAGES if "```sh" in x.read_text("utf-8")], ids=lambda page: page.name)
def test_shell_blocks_run(cli, page):
    shutil.copytree(ROOT / "examples", "examples")
    script = "".join(re.findall(r"```sh\n(.*?)```", page.read_text("utf-8"), re.S)).replace("\\\n", "")
    for program, *words in (shlex.split(line, comments=True) for line in script.splitlines()):
        if program == "ebus":
            cli(*brief(words))
        elif program == "make":  # these run the tests
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
        else:
            assert (ROOT / program).exists()


@pytest.mark.parametrize("code", blocks("toml"))
def test_toml_blocks_load(code):
    Path("block.toml").write_text(code)
    assert load_scenario("block.toml").name == "block"


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["custom_agent.py", "train_sb3.py 20000 --scenario town", "clone_dataset.py 2", "rollouts.py 1"]
)
def test_examples_run(command):
    script, *args = command.split()
    assert re.search(r"Cost.*: [-+]?\d", python(ROOT / "examples" / script, *args))


@pytest.mark.slow
def test_stock_ppo_saves_a_model_that_a_benchmark_plays(cli):
    python(ROOT / "examples" / "stock_ppo.py", "--env", "EBusDispatch-v0", "--steps", 1, "--out", "stock.zip")
    command = ("benchmark", "--env", "EBusDispatch-v0", "--agents", "stock.zip", "--seeds", 1, "--workers", 1)
    assert "stock.zip" in cli(*command).out


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=ROOT / "examples")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    printed = "".join(output.get("text", "") for output in outputs)
    assert re.findall(r"(\S+): [-+][\d.]+% ±", printed) == [
        name for own in ("two-way", "stock", "greedy") for name in ("milp", "general", own)
    ]
    assert re.findall(r"Cheapest for (\w+) \{", printed) == ["fcfs"]


def test_the_worked_extension_names_lines_that_are_there():
    places = re.findall(r"^   # (\S+\.py)\n    (.*)", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.M)
    assert places
    for path, line in places:
        assert (ROOT / path).read_text("utf-8").splitlines().count(line) == 1, (path, line)


@pytest.mark.parametrize(("diagram", "model"), [(0, sim), (1, city)])
def test_the_picture_of_a_model_shows_each_of_its_phases(diagram, model):
    picture = re.findall(r"```mermaid\n(.*?)```", (ROOT / "docs/architecture.md").read_text("utf-8"), re.S)[diagram]
    assert set(re.findall(r"\b[A-Z_]{4,}\b", picture)) == set(model.Phase.__members__)


def test_the_reference_is_what_the_docstrings_give():
    page = runpy.run_path(ROOT / "docs/build_reference.py")["page"]()
    assert page == (ROOT / "docs/reference.md").read_text("utf-8"), "Run python docs/build_reference.py"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", *RESULTS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


@pytest.mark.parametrize("features", [Feature, CityFeature])
def test_every_feature_is_documented_in_order(features):
    names = re.findall(r"^        (\w[^:]*):", features.__doc__, re.M)
    assert re.findall(r"\w+", " ".join(names)) == list(features.__members__)
