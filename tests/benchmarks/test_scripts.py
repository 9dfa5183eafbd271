"""The scripts in benchmarks/."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


def script(name, *args):
    return subprocess.run([sys.executable, ROOT / "benchmarks" / name, *args], capture_output=True, text=True)


def test_the_simba_cases_pass_and_another_efficiency_does_not(shared_data):
    done = script("simba.py", *(path.parent for path in shared_data.glob("simba/*/params.json")))
    assert done.returncode == 0 and done.stdout.count("| Figure |") == 3, done.stdout
    params = Path(shutil.copytree(shared_data / "simba/plain", "case", copy_function=shutil.copyfile)) / "params.json"
    params.write_text(json.dumps(json.loads(params.read_text()) | {"efficiency": 1}))
    done = script("simba.py", "case")
    assert done.returncode == 1 and "BEYOND" in done.stdout


def test_boston_s_script_sets_the_simulated_share_beside_the_observed():
    """Every trip is ten minutes late at its end, and so takes twice its time."""
    rows = [
        f"1,out,{trip},{order},{stop},{kind},{3600 * trip + 600 * order},{3600 * trip + 1200 * order}"
        for trip in range(6, 20)
        for order, (stop, kind) in enumerate((("a", "Startpoint"), ("b", "Endpoint")))
    ]
    Path("day.csv").write_text("\n".join(["route,direction,trip,order,stop,kind,due_s,actual_s", *rows]))
    last = script("boston.py", "day.csv").stdout.splitlines()[-1]
    assert 45 < float(re.fullmatch(r"on time: simulated ([\d.]+)%, observed 50.0%", last)[1]) < 60


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/results/*.md")), ids=lambda path: path.stem)
def test_each_published_page_has_the_script_that_writes_it(path):
    assert f'publish("{path.stem}"' in (ROOT / "benchmarks" / f"{path.stem}.py").read_text("utf-8")
