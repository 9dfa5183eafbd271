"""What all commands share: their options, their errors and the lock on their folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from ebus_gym.cli.options import load_scenarios


@pytest.mark.parametrize(
    ("args", "message"),
    [
        ("benchmark --agents fcfs,mlip", "Did you mean 'milp'"),
        ("benchmark --agents ,", "names nothing"),
        ("benchmark --seeds 0", "--seeds"),
        ("benchmark --set milp.efort=3", "Did you mean 'effort'"),
        ("benchmark --set effort=3", "AGENT.KEY=VALUE"),
        ("benchmark --env CartPole-v1", "Unknown environment"),
        ("benchmark --agents milp-exact --set backend=gurobi", "allows 2000"),
        ("run --agent nowhere:Agent", "no module 'nowhere'"),
        ("run --agent json:Nothing", "no class 'Nothing'"),
        ("run --scenario missing.toml", "neither a file"),
        ("run --seed 9999999999999999999999", "A seed must"),
        ("report .", "benchmark.json"),
        ("collect no-version", "must look like"),
        ("train pop --out x", "Unknown algorithm"),
        ("train es --init fcfs --out x", "not a policy file"),
        ("scenario import-prices p.csv --date tomorrow -o x", "--date"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, args, message):
    done = cli(*args.split(), expect=2)
    assert message in done.err and "Traceback" not in done.err and done.out == ""


@pytest.mark.parametrize(
    "command",
    [
        "run --scenario town --agent ppo",
        "run --scenario town --env EBusChargingTerminal-v0",
        "benchmark --scenario paper --env EBusCity-v0",
        "benchmark --suite --env EBusCity-v0 --agents rule",
        "collect both-v0 --agent fcfs --scenario town --scenario paper",
        "train ppo --scenario town --init bc --out run",
    ],
)
def test_the_wrong_model_gets_a_clear_error(cli, command):
    assert re.search(
        r"(city|terminal) model, but .* is of the (terminal|city) model", cli(*command.split(), expect=2).err
    )


def test_generated_scenarios_are_of_the_model_of_the_others_or_of_the_environment():
    for names, env_id, expected in [
        (["town"], None, ["town", "generated-town-100000"]),
        (None, "EBusCity-v0", ["generated-town-100000"]),
        (None, None, ["generated-100000"]),
    ]:
        assert [scenario.name for scenario in load_scenarios(names, 1, env_id)] == expected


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
