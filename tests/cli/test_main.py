"""The `ebus` command as a whole."""

import os
import subprocess
from pathlib import Path

import pytest

from ebus_gym import load_scenario
from tests.support import ebus_command


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_legacy_console_shows_any_name_and_gets_toml_as_utf_8(encoding):
    def ebus(*args):
        done = subprocess.run(ebus_command(*args), env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    Path("s.toml").write_text('extends = "paper"\nname = "Łódź"', "utf-8")
    Path("copy.toml").write_bytes(ebus("scenario", "show", "s.toml", "--toml"))
    assert load_scenario("copy.toml").name == "Łódź" and b"\\u0141" in ebus("scenario", "show", "s.toml")
