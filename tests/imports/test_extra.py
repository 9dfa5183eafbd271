"""Only reading a feed needs the `gtfs` extra. Without it all else loads, and an import says what to install."""

import subprocess
import sys

WITHOUT_THE_EXTRA = """
import sys

sys.modules.update(pandas=None, scipy=None)

import pytest

import ebus_gym.imports
from ebus_gym import MissingExtraError
from ebus_gym.cli import main
from ebus_gym.scenario import import_city, import_gtfs, list_terminals

for call in (
    lambda: import_city("feed"),
    lambda: import_gtfs("feed", ["T"]),
    lambda: list_terminals("feed"),
):
    with pytest.raises(MissingExtraError, match="from the 'gtfs' extra"):
        call()

for command, status in (
    ("--help", 0),
    ("scenario import-city --help", 0),
    ("scenario import-city feed -o town.toml", 2),
    ("scenario import-gtfs feed", 2),
):
    sys.argv = ["ebus", *command.split()]
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == status, command
"""


def test_without_the_extra_everything_loads_and_an_import_says_what_to_install():
    done = subprocess.run([sys.executable, "-c", WITHOUT_THE_EXTRA], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--battery-kwh" in done.stdout and done.stderr.count('pip install ".[gtfs]"') == 2
