"""Two commands never write one folder."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "command",
    [("benchmark",), ("benchmark", "--suite"), ("sweep", "--vary", "terminal.plug_s=5"), ("train", "es"), ("run",)],
    ids=" ".join,
)
def test_a_folder_that_another_command_writes_is_refused(cli, command):
    holding = "from filelock import FileLock\nwith FileLock('out/.lock'): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "Another command is writing out" in cli(*command, "--out", "out", expect=2).err
        other.communicate(b"\n")
    assert [path for path in Path("out").iterdir() if path.name != ".lock"] == []
