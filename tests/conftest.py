import gc
import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # spinning threads crawl while other workers use the cores
os.environ["SDL_VIDEODRIVER"] = "dummy"

import pickle  # noqa: E402
import shutil  # noqa: E402
import sys  # noqa: E402
import warnings  # noqa: E402
from pathlib import Path  # noqa: E402
from types import SimpleNamespace  # noqa: E402

import pytest  # noqa: E402

from ebus_gym.cli import main  # noqa: E402
from ebus_gym.experiments import attempt  # noqa: E402
from ebus_gym.experiments import workers as _pool  # noqa: E402
from ebus_gym.scenario import save_scenario  # noqa: E402
from tests.support import ROOT, short  # noqa: E402


def pytest_collection_finish():
    gc.freeze()  # so many libraries are loaded that searching them makes each collection slow


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process. So does a lone worker, as starting one takes longer than most tests' days."""
    in_workers = _pool._run_locally

    def run_locally(tasks, count):
        if count > 1:
            yield from in_workers(tasks, count)
        else:
            yield from ((key, attempt(pickle.loads(pickle.dumps(task)))) for key, task in tasks.items())

    def run(*args, expect=0):
        monkeypatch.setattr(sys, "argv", ["ebus", *map(str, args)])
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings(), monkeypatch.context() as patch:
            patch.setattr(_pool, "_run_locally", run_locally)
            main()
        out, err = capsys.readouterr()
        assert stopped.value.code == expect, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def short_file(tmp_path):
    save_scenario(short(), tmp_path / "short.toml")
    return tmp_path / "short.toml"


@pytest.fixture
def shared_data():
    """Third-party files, which are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("no third-party data beside the checkout")
    return folder


@pytest.fixture
def browse():
    """Open a report on a laptop. The test fails if the page raises an error, opens a dialog or asks for any file."""
    from playwright.sync_api import sync_playwright

    browser_path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser_path is None:
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=["--disable-gpu", "--disable-quic"])
        page, trouble = browser.new_page(viewport={"width": 1366, "height": 768}), []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("dialog", lambda dialog: trouble.append(dialog))
        page.on("request", lambda request: request.url.endswith("report.html") or trouble.append(request.url))

        def show(path):
            page.goto(Path(path).resolve().as_uri())
            page.wait_for_function(
                "document.body.ariaBusy == 'false' && document.getElementById('clock')?.textContent != ''", timeout=90e3
            )
            return page

        yield show
    assert trouble == []


@pytest.fixture
def seeds_played(monkeypatch):
    """Those of all rows after each reset in this process."""
    from ebus_gym.envs import Batch

    reset, seen = Batch.reset, []

    def watched(batch, *args, **kwargs):
        out = reset(batch, *args, **kwargs)
        seen.extend(batch.model.arrays.days["seed"])
        return out

    monkeypatch.setattr(Batch, "reset", watched)
    return seen
