"""Records, and that every field of both models' state says what it means and in what unit."""

import ast
import importlib
from itertools import pairwise
from typing import NamedTuple

import numba
import numpy as np
import pytest

from ebus_gym import load_scenario
from ebus_gym.engine import CACHE_LINE, by_reference, record, rows_of, scratch_like, table, with_room
from tests.support import ROOT

FILES = [path for package in ("engine", "sim", "city") for path in sorted((ROOT / "ebus_gym" / package).glob("*.py"))]
UNITS_BY_ENDING = {"_s": "s", "_kwh": "kWh", "_kw": "kW", "_km": "km", "_cost": "money"}
POINT = record(("time_s", np.float64, "s", "When"), ("bus", np.uint8, "index", "Who"))


def record_calls(source):
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    return [call for call in calls if ast.unparse(call.func) == "record"]


def badly_declared(source):
    """The fields of records that share a line, lack a meaning or a unit, or whose name ends in another unit."""
    for call in record_calls(source):
        lines = [field.lineno for field in call.args]
        for field in call.args:
            name, unit, meaning = (field.elts[part].value for part in (0, 2, 3))
            ending = "" if "per_" in name else "_" + name.rpartition("_")[2]
            if lines.count(field.lineno) > 1 or not (unit and meaning) or UNITS_BY_ENDING.get(ending, unit) != unit:
                yield name


def undescribed(source):
    """The fields of named tuples and dataclasses that have neither a docstring nor a comment on their line."""
    for kind in (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.ClassDef)):
        if any(ast.unparse(x).startswith(("NamedTuple", "dataclass")) for x in (*kind.bases, *kind.decorator_list)):
            for field, following in pairwise([*kind.body, None]):
                has_comment = "  # " in source.splitlines()[field.lineno - 1]
                if isinstance(field, ast.AnnAssign) and not (has_comment or isinstance(following, ast.Expr)):
                    yield field.target.id


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_every_field_is_described(path):
    source = path.read_text("utf-8")
    assert [*badly_declared(source), *undescribed(source)] == []


def test_a_field_with_no_description_is_found():
    source = """
record(
    ("good_s", float, "s", "When"),
    ("silent", float, "s", ""),
    ("no_unit", float, "", "What"),
    ("wrong_kwh", float, "kW", "What"),
    ("one", int, "count", "What"), ("other", int, "count", "What"),
)
class Pair(NamedTuple):
    commented: int  # what
    documented: int
    "What."
    bare: int
"""
    assert [*badly_declared(source), *undescribed(source)] == ["silent", "no_unit", "wrong_kwh", "one", "other", "bare"]


@pytest.mark.parametrize(("package", "scenario"), [("sim", "paper"), ("city", "town")])
def test_every_structured_type_of_a_model_is_a_record(package, scenario):
    """Otherwise its fields would escape the test above."""
    calls = [call for path in FILES for call in record_calls(path.read_text("utf-8"))]
    declared = {tuple(field.elts[0].value for field in call.args) for call in calls}
    modules = [importlib.import_module(f"ebus_gym.{package}.{x.stem}") for x in FILES if x.parent.name == package]
    arrays = importlib.import_module(f"ebus_gym.{package}.network").build_arrays(load_scenario(scenario), 1, True)
    kinds = [value for module in modules for value in vars(module).values() if isinstance(value, np.dtype)]
    kinds += [array.dtype for array in arrays if isinstance(array, np.ndarray)]
    assert {kind.names for kind in kinds} - declared <= {None}


def test_the_arrays_of_one_block_start_on_cache_lines_and_do_not_overlap():
    first, second = rows_of(3, first=(POINT, ()), second=(POINT, (5,))).values()
    assert (first.shape, second.shape) == ((3,), (3, 5))
    assert first.ctypes.data % CACHE_LINE == second.ctypes.data % CACHE_LINE == 0
    assert not np.shares_memory(first, second)


def test_a_log_grows_only_when_it_must_and_keeps_its_used_rows():
    log = table(POINT, 4, bus=[1, 2, 3, 4])
    longer = with_room(log, 3, 2)
    assert with_room(log, 3, 1) is log
    assert longer["bus"][:5].tolist() == [1, 2, 3, 0, 0]


def test_a_reference_reads_and_writes_the_arrays_of_each_slot():
    class Row(NamedTuple):
        points: np.ndarray
        step_s: float

    @numba.njit(_nrt=False)
    def delay(points):
        rows = scratch_like(by_reference(Row(points[0], 0.0), 0, 1), 2)
        for slot in range(2):
            rows[slot] = by_reference(Row(points[slot], slot + 1.0), slot, 2)
        for slot in range(2):
            for point in rows[slot].points[1:]:
                point.time_s += rows[slot].step_s
            rows[slot].points[0].bus = len(rows[slot].points)

    points = np.zeros((2, 3), POINT)
    delay(points)
    assert points["time_s"].tolist() == [[0, 1, 1], [0, 2, 2]] and points["bus"].tolist() == [[3, 0, 0]] * 2
