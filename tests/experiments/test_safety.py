"""A full disk loses no day."""

import os
import subprocess

import pytest

from tests.support import ebus_command


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_a_full_disk_gives_one_line_and_the_same_command_goes_on(cli, short_file):
    command = ("collect", "a-v0", "--scenario", short_file, "--agent", "fcfs", "--episodes", 6, "--reference-days", 0)
    limited = ["bash", "-c", 'ulimit -f 600; exec "$@"', "-", *ebus_command(*command, "--workers", 1)]
    done = subprocess.run(limited, capture_output=True, text=True)
    (error,) = [line for line in done.stderr.splitlines() if not line.startswith(("Days", "ebus-gym: compiling"))]
    assert done.returncode == 2 and "Cannot write" in error and "the same command" in error
    assert "Days: 6/6" in cli(*command, "--workers", 1).err.splitlines()[0]
