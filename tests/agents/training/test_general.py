"""Evolution strategies for the terminal model's general policy."""

import subprocess
import sys
from pathlib import Path

from ebus_gym.agents import AgentSpec
from tests.agents.training.test_algorithms import evaluations
from tests.support import short

SHIPPED = AgentSpec.resolve("general")


def test_es_starts_from_it_improves_resumes_and_is_the_same_on_any_workers(cli, short_file):
    command = ("train", "es", "--scenario", short_file, "--steps")
    cli(*command, 2_000_000, "--workers", 1, "--out", "run")
    cli(*command, 2_000_000, "--workers", 2, "--out", "other")
    first = evaluations()
    assert first == evaluations("other") and min(cost for _, cost in first) < first[0][1]
    cli(*command, 2_500_000, "--workers", 1, "--out", "run")
    assert evaluations()[: len(first)] == first and evaluations()[-1][0] >= 2_500_000
    tuned = AgentSpec.resolve("run")
    assert tuned.policy().recipe[:-1] == SHIPPED.policy().recipe
    assert (SHIPPED.fitted_to(), tuned.fitted_to()) == ([], [short().name])


def test_es_trains_on_generated_networks_without_torch():
    code = """
import sys
from ebus_gym.cli import main
if __name__ == "__main__":
    sys.modules["torch"] = sys.modules["stable_baselines3"] = None
    sys.argv = "ebus train es --generated 2 --steps 1 --workers 1 --out run".split()
    main()
"""
    Path("train.py").write_text(code)
    done = subprocess.run([sys.executable, "train.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "generated-100000" in Path("run/training.json").read_text() and not AgentSpec.resolve("run").fitted_to()
