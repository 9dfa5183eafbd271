import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["SDL_VIDEODRIVER"] = "dummy"

import sys  # noqa: E402
import warnings  # noqa: E402
from types import SimpleNamespace  # noqa: E402

import pytest  # noqa: E402
from support import ROOT, short  # noqa: E402

from ebus_gym.cli import main  # noqa: E402
from ebus_gym.scenario import save_scenario  # noqa: E402


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "minari"))
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process."""

    def run(*args, expect=0):
        monkeypatch.setattr(sys, "argv", ["ebus", *map(str, args)])
        with pytest.raises(SystemExit) as stopped, warnings.catch_warnings():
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
